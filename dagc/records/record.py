"""The record of a run, which is both its result and its checkpoint. docs/sampling.md lists its keys."""

import hashlib
import json
from typing import Any, NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from dagc.arrays import Array
from dagc.catalog import UNRESTRICTED, is_paired
from dagc.files import PathLike

FORMAT = "dagc-run"
VERSION = 4
WORDS = ("kind", "hoppings", "interactions", "expansion", "order", "pattern", "layout", "mean_field")
"""The keys of a run's system that are not numbers. The second and third are digests."""
FOUND = ("potential", "start", "start_mu", "sites", "mean_field")
"""Those that tell of the start at length, and that follow from the others."""
LABELLED = ("momentum", "frequency", "distance")
"""The axes whose points a run lists. The others count flavours and orbitals."""
FIXED_SETTINGS = ("sublattice", "sampler", "algo", "precision", "seed", "chains")
"""What the samples gathered so far depend on. The other keys of ``[run]`` may change on a resume."""

Parameters = dict[str, Any]
"""Keys of a model, with their numbers, lists and words."""


class Terms(TypedDict):
    """One series of a run."""

    mean: list[float] | Array
    error: list[float] | Array
    axes: NotRequired[list[str]]  # of an array, after the order


class Covariance(TypedDict):
    """The covariances between a run's single numbers, order by order."""

    keys: list[str]
    by_order: list[list[list[float]]]
    from_zero: NotRequired[list[float]]
    """The errors of the energy as measured from the model's zero, if that is not 0. They are widened by its
    own correlations between orders, which the matrices do not tell."""


class Checkpoint(TypedDict):
    """The states of a run's orders, and the digest that guards them."""

    orders: list[dict[str, Any]]  # each one's numbers and packed arrays, by name
    sha256: str


class Try(TypedDict):
    """One try in the search for mu. Its lists run over the classes of flavours."""

    mu: list[float]
    densities: list[float]
    error: float  # the largest of theirs
    jacobian: list[list[float]]  # their derivatives by mu
    slope: float  # its least eigenvalue
    slope_error: float


class FixedDensity(TypedDict):
    """How far the search for mu has come. The rest of the run is that of its present stage."""

    stage: str  # "search", "below", "above" or "main"
    classes: list[int]  # of each flavour, which share a mu; -1 for one whose mu is not sought
    mu: list[float]  # by flavour
    step: float  # to either side of it
    moved: float  # how far mu has moved since the sides were sampled
    started: float  # the seconds before this stage
    planned: float  # the budget, in seconds or samples, that the sides were sampled for
    tries: list[Try]
    below: dict[str, list[object]]  # packed means and errors, as is the next
    slopes: list[dict[str, list[object]]]  # by the mu of each class whose sides are done
    alpha_less_mu: NotRequired[list[list[float]]]  # if the shift follows mu, and is not solved for


class SizeEffect(TypedDict):
    """What the diagrams that wind around the lattice may add."""

    density: float
    energy: float
    orders: list[float]  # their share of each order


class Bounds(TypedDict):
    """What mean fields say of a run's free energy, per site."""

    grand_potential: float  # the lowest of any of them at the run's mu, which the true one cannot exceed
    excess: float  # by how much that of a cold start may lie above the state that it should have had


class StoredHoppings(TypedDict):
    """What a Wannier90 file held. The first two are packed arrays."""

    steps: object
    blocks: object
    digest: str
    wsvec: NotRequired[str]
    vectors: NotRequired[list[list[float]]]


class Record(TypedDict):
    """A run as its file holds it."""

    format: str
    version: int
    status: str
    versions: dict[str, str]
    model: dict[str, Parameters]
    system: Parameters
    seconds: float
    samples: list[int]
    series: dict[str, Terms]
    warnings: list[str]
    doubts: dict[str, str]  # those of the warnings that change the results, by their kind
    diagnostics: list[dict[str, float | str]]
    covariance: Covariance
    checkpoint: Checkpoint
    axes: NotRequired[dict[str, list[Any]]]
    fixed_density: NotRequired[FixedDensity]
    size_effect: NotRequired[SizeEffect]
    bounds: NotRequired[Bounds]
    summation: NotRequired[dict[str, Any]]
    hoppings: NotRequired[StoredHoppings]
    clusters: NotRequired[dict[str, Any]]  # the record of those that go with the series, as `nested` makes it


_SHARED = ("format", "version", "versions", "model", "hoppings")


def nested(clusters: Record) -> dict[str, Any]:
    """A record of clusters without the keys that it shares with the run that holds it."""
    return {key: value for key, value in clusters.items() if key not in _SHARED}


def cluster_run(run: Record) -> Record:
    """The clusters that a run holds, as a run of their own."""
    return cast(Record, {key: value for key, value in run.items() if key in _SHARED} | run["clusters"])


class NamedRun(NamedTuple):
    """A record with the path or the name by which messages call it."""

    name: PathLike
    record: Record


def digest(run: Record) -> str:
    """What guards a checkpoint against later edits."""
    guarded = [
        run["system"],
        {key: run["model"]["run"].get(key) for key in FIXED_SETTINGS},
        run["seconds"],
        run["checkpoint"]["orders"],
        *([run["fixed_density"]] if "fixed_density" in run else []),
    ]
    return hashlib.sha256(json.dumps(guarded, sort_keys=True).encode()).hexdigest()


def is_ground_state(system: Parameters) -> bool:
    """Whether a run with these parameters stands at zero temperature, where its beta is null."""
    return system.get("temperature") == 0


def stiffness(system: Parameters) -> float:
    """One over the change of mu in which the slope of a density may change by its own size. That is beta,
    unless a superfluid's gap is larger than the temperature."""
    temperature = 0.0 if is_ground_state(system) else 1 / system["beta"]
    return float(1 / system["gap"] if is_paired(system) and system["gap"] > temperature else system["beta"])


def differences(a: Parameters, b: Parameters) -> list[str]:
    """The parameters in which two systems differ.

    A Hartree shift or a gap may vary in its last digits. Those follow the other parameters, so they are
    listed last.
    """
    precision = 1e-6 if a.get("order") == UNRESTRICTED else 1e-9  # a soft mode leaves a start so much freedom
    slack = precision * max(np.abs(a.get(key, 0.0)).max() for key in ("U", "V", "alpha"))

    def same(key: str) -> bool:
        x = a.get(key, [])
        y = b.get(key, [])
        if x == y or key in ("mean_field", "sites"):
            return True
        is_solved = key in ("alpha", "gap", *FOUND) and np.shape(x) == np.shape(y)
        return is_solved and np.allclose(x, y, rtol=precision, atol=slack)

    return sorted(
        (key for key in {**a, **b} if not same(key)),
        key=lambda key: (key in FOUND, key == "alpha", key == "gap"),
    )
