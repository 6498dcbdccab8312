"""An entry of an array, in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from dagc.arrays import Array
from dagc.display.tables import concise


def entry_label(axes: Mapping[str, Array], index: Sequence[int]) -> str:
    """Such as ``flavor 0, k = (0.5, 0), j = 1``. A lone orbital or flavour is not named."""
    words = []
    for (name, points), k in zip(axes.items(), index):
        if name in ("momentum", "distance"):
            words.append(
                f"{'k' if name == 'momentum' else 'R'} = ({', '.join(f'{x:z.4g}' for x in points[k])})"
            )
        elif name == "frequency":
            words.append(f"j = {k}")
        elif len(points) > 1:
            words.append(f"{name} = {k}" if name in "ab" else f"{name} {k}")
    return ", ".join(words)


def entry_value(value: complex, error: complex) -> str:
    if np.isnan(value):
        return "no answer"
    real, imag = concise(value.real, error.real), concise(abs(value.imag), error.imag)
    is_zero = abs(value.imag) <= error.imag <= 1e-6 * abs(value)
    return real if is_zero else f"{real} {'-' if value.imag < 0 else '+'} {imag}i"
