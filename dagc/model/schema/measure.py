"""The section ``[measure]``: what is asked for beyond thermodynamics, and where."""

from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from dagc.arguments.scalars import suggestion
from dagc.catalog import OBSERVABLES, optional_observables
from dagc.errors import DagcError
from dagc.model.measurement import Measurement
from dagc.model.momenta import as_number, tidy_path
from dagc.model.schema.types import Energy, Section, Step, Whole

MAX_FREQUENCIES = 1024
_KEY_OF = {"momentum": "momenta", "frequency": "frequencies", "distance": "distances"}


class MeasureSection(Section):
    """The section ``[measure]``."""

    observables: list[str] | None = None
    momenta: list[list[Annotated[Energy, BeforeValidator(as_number)]]] | str | None = None
    frequencies: Annotated[Whole, Field(ge=1, le=MAX_FREQUENCIES)] | None = None
    distances: list[list[Step]] | None = None

    @field_validator("momenta")
    @classmethod
    def _tidy(cls, momenta: object) -> object:
        return tidy_path(momenta) if isinstance(momenta, str) and momenta != "all" else momenta

    def _lacks(self, key: str, flavors: int) -> str | None:
        """What the model would need in order to measure ``key``, or None if it has all that."""
        if flavors < (least := OBSERVABLES[key].least_flavors):
            return f"at least {'two' if least == 2 else least} flavors"
        if key == "site_spin" and flavors != 2:
            return "two flavors"
        keys = (_KEY_OF[axis] for axis in OBSERVABLES[key].axes if axis in _KEY_OF)
        return next((f"measure.{name}" for name in keys if not getattr(self, name)), None)

    def resolved(self, flavors: int) -> Measurement:
        """What is asked for, with its keys in the order of the catalog."""
        for key in self.observables or ():
            if key not in OBSERVABLES:
                raise DagcError(
                    f"measure.observables has the unknown {key!r}{suggestion(key, OBSERVABLES)}; "
                    f"choose from {', '.join(optional_observables())}"
                )
            if lacking := self._lacks(key, flavors):
                raise DagcError(f"{key} needs {lacking}")
        if self.frequencies and not self.momenta:
            raise DagcError('measure.frequencies needs measure.momenta: a list of them, a path, or "all"')
        usual = [key for key in optional_observables() if not OBSERVABLES[key].on_request]
        wanted = usual if self.observables is None else self.observables
        keys = tuple(key for key in optional_observables() if key in wanted and not self._lacks(key, flavors))
        momenta = () if self.momenta is None else self.momenta
        return Measurement(keys, momenta, self.frequencies or 0, self.distances or ())
