"""The section ``[run]``: how a model is sampled, and for how long."""

from typing import Annotated, Literal

from pydantic import Field

from dagc.catalog import BOTH, CLUSTERS, DEFAULT_EXPANSION, EXPANSIONS, MAX_ORDER
from dagc.model.schema.types import Positive, Section, Whole, among
from dagc.model.settings import Settings

MAX_CHAINS = 2**18


class RunSection(Section):
    """The section ``[run]``."""

    max_order: Annotated[Whole, Field(ge=1, le=MAX_ORDER)] | None = None
    algo: Literal["auto", "cos", "su2", "sbcos", "cdet", "wick", "cos2"] = "auto"
    sublattice: Literal["sampled", "summed"] = "sampled"
    sampler: Literal["tree", "mcmc"] = "tree"
    precision: Literal["double-double", "double"] = "double-double"
    backend: Literal["cpu", "cuda"] = "cpu"
    seconds: Positive | None = None
    samples: Annotated[Whole, Field(ge=32, le=10**15)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    chains: Annotated[Whole, Field(ge=64, le=MAX_CHAINS)] | None = None
    checkpoint_seconds: Positive = 5.0
    target: dict[str, Positive] | None = None
    mpi: bool = True
    expansion: Annotated[str, among(EXPANSIONS.keys)] = DEFAULT_EXPANSION

    def resolved(self) -> Settings:
        """The settings, with the expansion's own default for ``max_order``."""
        keys = dict(self)
        keys["max_order"] = self.max_order or EXPANSIONS[self.expansion].default_order
        return Settings(**keys, caps_order=self.max_order is not None)

    def stored(self) -> dict[str, object]:
        """The keys with their defaults filled in. Clusters have no default order: they go as far as they
        can."""
        order = {} if self.expansion in (CLUSTERS, BOTH) else {"max_order": self.resolved().max_order}
        return order | self.model_dump(exclude_none=True)
