"""How a problem is sampled, and for how long."""

import dataclasses
import math

DEFAULT_SECONDS = 60.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of ``[run]``, which docs/models.md describes."""

    max_order: int
    algo: str
    sublattice: str
    sampler: str
    precision: str
    backend: str
    seconds: float | None
    samples: int | None
    seed: int
    threads: int | None
    chains: int | None
    checkpoint_seconds: float
    target: dict[str, float] | None
    mpi: bool
    expansion: str
    caps_order: bool = dataclasses.field(default=True, compare=False)  # whether max_order was given

    @property
    def budget(self) -> float:
        """Seconds for the whole run; unlimited if it is to stop at a count of samples."""
        return math.inf if self.samples else self.seconds or DEFAULT_SECONDS
