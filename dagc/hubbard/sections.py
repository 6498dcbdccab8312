"""The sections of a model file, and what makes them valid together."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from dagc.errors import DagcError
from dagc.hubbard.lattice import CELLS

MAX_CELLS = 2**16
MAX_ORDER = 14
MAX_FLAVORS = 64
MAX_BETA = 1e4
DEFAULT_SECONDS = 60.0


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value  # such as 1e6


Whole = Annotated[int, BeforeValidator(_whole)]
Energy = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(gt=0, le=1e9)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class LatticeSection(_Section):
    kind: Literal["chain", "square", "cubic", "triangular", "honeycomb"]
    size: list[Annotated[Whole, Field(ge=1)]]
    t: Energy = 1.0
    t_prime: Energy = 0.0


class PhysicsSection(_Section):
    flavors: Annotated[Whole, Field(ge=1, le=MAX_FLAVORS)] = 2
    U: Energy
    mu: Energy | list[Energy]
    beta: Annotated[float, Field(gt=0, le=MAX_BETA)]


class ShiftSection(_Section):
    alpha: Energy | list[Energy] | Literal["hartree"] = "hartree"
    delta: Energy | list[Energy] = 0.0


class RunSection(_Section):
    max_order: Annotated[Whole, Field(ge=1, le=MAX_ORDER)] = 8
    algo: Literal["auto", "cos", "su2", "sbcos", "cdet"] = "auto"
    sublattice: Literal["sampled", "summed"] = "sampled"
    sampler: Literal["tree", "mcmc"] = "tree"
    precision: Literal["double-double", "double"] = "double-double"
    backend: Literal["cpu", "cuda"] = "cpu"
    seconds: Positive | None = None
    samples: Annotated[Whole, Field(ge=32, le=10**15)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    chains: Annotated[Whole, Field(ge=64, le=2**18)] | None = None
    checkpoint_seconds: Positive = 5.0
    target: dict[str, Positive] | None = None

    @property
    def budget(self) -> float:
        """Seconds for the whole run; unlimited if it is to stop at a count of samples."""
        return math.inf if self.samples else self.seconds or DEFAULT_SECONDS


class Sections(_Section):
    lattice: LatticeSection
    model: PhysicsSection
    shift: ShiftSection = ShiftSection()
    run: RunSection = RunSection()

    def given(self) -> dict[str, dict[str, object]]:
        """The keys that are not left to their defaults."""
        return self.model_dump(exclude_defaults=True)

    def per_flavor(self, value: float | list[float]) -> list[float]:
        return value if isinstance(value, list) else [value] * self.model.flavors

    @property
    def staggered(self) -> bool:
        return any(self.per_flavor(self.shift.delta))

    @property
    def unequal(self) -> list[str]:
        """The keys in which the flavours differ."""
        return [key for key, values in self._lists().items() if len(set(values)) > 1]

    def _lists(self) -> dict[str, list[float]]:
        given = {"model.mu": self.model.mu, "shift.alpha": self.shift.alpha, "shift.delta": self.shift.delta}
        return {key: value for key, value in given.items() if isinstance(value, list)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, values in self._lists().items():
            if len(values) != self.model.flavors:
                raise DagcError(
                    f"{key} lists {len(values)} values, but there are {self.model.flavors} flavors; "
                    "give one number, or one for each flavor"
                )
        self._check_lattice()
        self._check_run()
        return self

    def _check_lattice(self) -> None:
        kind, size = self.lattice.kind, self.lattice.size
        cell = CELLS[kind]
        if len(size) != cell.dimensions:
            example = [8] * cell.dimensions
            raise DagcError(
                f"lattice.size is {size}, but a {kind} lattice takes {cell.dimensions}, such as {example}"
            )
        if math.prod(size) > MAX_CELLS:
            raise DagcError(f"lattice.size has {math.prod(size):,} cells, and the limit is {MAX_CELLS:,}")
        if self.lattice.t_prime and kind != "square":
            raise DagcError(f"lattice.t_prime applies only to the square lattice; remove it for {kind}")
        if self.staggered and not cell.bipartite:
            raise DagcError(
                f"a {kind} lattice has no two sublattices to carry a staggered shift; set shift.delta = 0"
            )
        if self.staggered and cell.orbitals == 1 and any(side % 2 for side in size):
            raise DagcError(
                f"a staggered shift needs even sides, and lattice.size is {size}; change it, "
                "or set shift.delta = 0"
            )

    def _check_run(self) -> None:
        run = self.run
        if run.seconds and run.samples:
            raise DagcError("run.seconds and run.samples are both set; keep one of them")
        if run.algo == "cos" and self.unequal:
            raise DagcError(
                f'run.algo = "cos" needs equal flavors, but they differ in {self.unequal[0]}; '
                'use "sbcos" or "auto"'
            )
        if run.algo == "su2" and self.model.flavors != 2:
            raise DagcError(
                f'run.algo = "su2" needs two flavors, not {self.model.flavors}; use "sbcos" or "auto"'
            )
        if run.algo == "cdet" and run.backend == "cuda":
            raise DagcError(
                'run.algo = "cdet" runs only on the CPU; use run.backend = "cpu", or another algo'
            )
