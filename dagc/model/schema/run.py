"""The section ``[run]``: how a model is sampled, and for how long."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from dagc.catalog import DEFAULT_EXPANSION, EXPANSIONS, MAX_ORDER
from dagc.model.schema.types import Positive, Section, Whole, among

MAX_CHAINS = 2**18


class RunSection(Section):
    """The section ``[run]``."""

    max_order: Annotated[Whole, Field(ge=1, le=MAX_ORDER)] = 8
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

    @model_validator(mode="before")
    @classmethod
    def _default_order(cls, keys: object) -> object:
        if isinstance(keys, dict) and (entry := EXPANSIONS.get(str(keys.get("expansion")))):
            return {"max_order": entry.default_order} | keys
        return keys
