"""Arrays of states, each packed into the bits of one integer."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.errors import DagcError

Fields = Mapping[str, int | Sequence[int]]
Each = int | Array
"""One number for all the states, or one for each."""
State = dict[str, Any]
"""The fields of one state: numbers, and lists of them."""


class _Field(NamedTuple):
    shift: int
    bits: int
    values: int
    length: int | None  # None for a single value


class States:
    """Many states at once. Methods return new states, and take numbers or one number per state."""

    def __init__(self, layout: dict[str, _Field], keys: Array, origin: Array) -> None:
        self._layout = layout
        self._keys = keys
        self._origin = origin  # the node of the level that each state was derived from

    @classmethod
    def _blank(cls, fields: Fields) -> "States":
        layout, shift = {}, 0
        for name, size in fields.items():
            values, length = (max(size), len(size)) if isinstance(size, Sequence) else (size, None)
            layout[name] = _Field(shift, int(values - 1).bit_length(), values, length)
            shift += layout[name].bits * (length or 1)
        if shift > 63:
            raise DagcError(f"a state would take {shift} bits, and the limit is 63; use a lower order")
        return cls(layout, np.zeros(1, np.int64), np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self._keys)

    def _place(self, field: str | tuple[str, Each]) -> tuple[_Field, Each]:
        name, index = (field, 0) if isinstance(field, str) else field
        spec = self._layout[one_of("field", name, self._layout)]
        if len(self) and not 0 <= np.min(index) <= np.max(index) < (spec.length or 1):
            raise DagcError(f"an index into the field {name!r} is out of range")
        return spec, spec.shift + spec.bits * np.asarray(index, np.int64)

    def __getitem__(self, field: str | tuple[str, Each]) -> Array:
        """``s["head"]`` or ``s["visits", i]``; ``s["visits"]`` has one column for each ``i``."""
        spec, shift = self._place(field)
        mask = (1 << spec.bits) - 1
        if isinstance(field, str) and spec.length is not None:
            return (self._keys[:, None] >> (shift + spec.bits * np.arange(spec.length))) & mask
        return (self._keys >> shift) & mask

    def where(self, condition: Array | np.bool) -> "States":
        """The states for which ``condition`` holds."""
        return States(self._layout, self._keys[condition], self._origin[condition])

    def put(self, name: str, index: Each, value: Each) -> "States":
        """The states with item ``index`` of a list field replaced."""
        spec, shift = self._place((name, index))
        value = np.asarray(value, np.int64)
        if len(self) and not 0 <= value.min() <= value.max() < spec.values:
            raise DagcError(f"the field {name!r} was given a value outside 0 to {spec.values - 1}")
        keys = self._keys & ~(((1 << spec.bits) - 1) << shift) | (value << shift)
        return States(self._layout, keys, self._origin)

    def set(self, **values: Each) -> "States":
        """The states with single fields replaced."""
        states = self
        for name, value in values.items():
            states = states.put(name, 0, value)
        return states
