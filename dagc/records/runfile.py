"""A run's file, and what every reader of it checks. docs/sampling.md lists its keys."""

from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import write_text
from dagc.files.text import read_json
from dagc.records import nested
from dagc.records.migrations import migrate
from dagc.records.packing import unpacked
from dagc.series.tail import ORDERS, Rings

FORMAT = "dagc-run"
VERSION = 4
MAX_BYTES = 2 << 30
WORDS = ("kind", "hoppings", "interactions", "expansion", "order", "pattern")
"""The keys of a run's system that are not numbers. The second and third are digests."""

UNORDERED: dict[str, Any] = {"order": "none", "gap": 0.0, "pattern": None}
"""The keys that the systems of versions 1 and 2 lack."""

LABELLED = ("momentum", "frequency", "distance")
"""The axes whose points a run lists. The others count flavours and orbitals."""

STAGES = ("search", "below", "above", "main")
"""Of a run at a fixed density."""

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


class Checkpoint(TypedDict):
    """The states of a run's samplers, and the digest that guards them."""

    orders: list[dict[str, Any]]  # each sampler's numbers and packed arrays, by name
    sha256: str


class Try(TypedDict):
    """One try in the search for mu."""

    mu: float
    density: float
    error: float
    slope: float
    slope_error: float


class FixedDensity(TypedDict):
    """How far the search for mu has come. The rest of the run is that of its present stage."""

    stage: str
    mu: float
    step: float  # to either side of it
    started: float  # the seconds before this stage
    planned: float  # the budget, in seconds or samples, that the sides were sampled for
    tries: list[Try]
    below: dict[str, list[object]]  # packed means and errors, as is the next
    slopes: dict[str, list[object]]
    alpha_less_mu: NotRequired[list[float]]  # by orbital, if the shift follows mu and is not solved for
    moved: NotRequired[float]  # how far mu has moved since the sides were sampled
    by_flavor: NotRequired["ByFlavor"]


class ByFlavor(TypedDict):
    """The search for a chemical potential of each class of flavours. Lists run over the classes, and each
    class has its own stages below and above."""

    classes: list[int]  # of each flavour
    mu: list[float]
    misses: list[list[float]]  # of the densities, in each try
    last_change: list[float]  # of mu
    jacobian: list[list[float]]  # the derivatives of the densities by mu, as far as the tries tell
    slopes: list[dict[str, list[object]]]  # of the classes whose sides are done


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
    size_effect: NotRequired[dict[str, Any]]
    summation: NotRequired[dict[str, Any]]
    hoppings: NotRequired[dict[str, object]]


def is_ground_state(system: Parameters) -> bool:
    """Whether a run with these parameters stands at zero temperature, where its beta is null."""
    return system.get("temperature") == 0


def stands_in_gap(system: Parameters) -> bool:
    """Whether the density of a run with these parameters holds over a whole range of mu."""
    return is_ground_state(system) and system.get("order") != "pairing"


def stiffness(system: Parameters) -> float:
    """One over the change of mu in which the slope of a density may change by its own size. That is beta,
    unless a superfluid's gap is larger than the temperature."""
    temperature = 0.0 if is_ground_state(system) else 1 / system["beta"]
    return float(
        1 / system["gap"]
        if system.get("order") == "pairing" and system["gap"] > temperature
        else system["beta"]
    )


def _numbers(values: object) -> bool:
    return isinstance(values, list) and all(type(x) in (int, float) and abs(x) < 1e300 for x in values)


def _is_whole(terms: Terms, orders: int, axes: dict[str, list[Any]]) -> bool:
    """An array's lists are replaced by NumPy's."""
    if "axes" not in terms:
        return (
            _numbers(terms["mean"])
            and _numbers(terms["error"])
            and 0 < len(terms["mean"]) == len(terms["error"]) <= orders
        )
    mean, error = terms["mean"], terms["error"] = (
        nested.as_array(terms["mean"]),
        nested.as_array(terms["error"]),
    )
    sides = zip(terms["axes"], mean.shape[1:], strict=True)
    fits = all(len(nested.as_array(axes[axis])) == side for axis, side in sides if axis in LABELLED)
    return (
        fits
        and mean.shape == error.shape
        and mean.dtype == error.dtype
        and 0 < len(mean) <= orders
        and mean.size > 0
    )


def _search_is_whole(run: Any) -> bool:
    search = run["fixed_density"]
    numbers = [
        *np.ravel(run["model"]["model"]["density"]).tolist(),
        *(search[key] for key in ("mu", "step", "started", "planned")),
    ]
    if stands_in_gap(run["system"]):  # it has no slopes
        return _numbers([*numbers, run["system"]["mu"][0]]) and search["stage"] == "main"
    numbers += [run["system"]["mu"][0], stiffness(run["system"])]
    numbers += [search.get("moved", 0), *search.get("alpha_less_mu", [])]
    numbers += [one[key] for one in search["tries"] for key in Try.__annotations__]
    stored = [search["below"]] if search["stage"] == "above" else []
    if own := search.get("by_flavor"):
        count = len(own["mu"])
        stored = stored + own["slopes"]
        numbers += [*own["mu"], *own["last_change"], *np.reshape(own["jacobian"], count**2).tolist()]
        is_due = len(own["slopes"]) == count if search["stage"] == "main" else len(own["slopes"]) < count
        if (
            not is_due
            or set(own["classes"]) != set(range(count))
            or len(own["classes"]) != run["system"]["flavors"]
        ):
            return False
    elif search["stage"] == "main":
        stored.append(search["slopes"])
    return (
        _numbers(numbers)
        and search["stage"] in STAGES
        and "alpha" in run["model"]["shift"]
        and "density" in run["series"]
        and all(
            np.asarray(unpacked(one[key][k])).shape[1:] == np.shape(terms["mean"])[1:]
            for one in stored
            for key, terms in run["series"].items()
            for k in range(2)
        )
    )


def _summation_is_whole(stored: Any) -> bool:
    rings = Rings(**stored["rings"]) if stored["rings"] else None
    return (
        isinstance(stored["forbidden"], str | None)
        and all(lag in (0, 1) for lag in stored["lags"].values())
        and (rings is None or all(_numbers([*x, *rings[3:]]) and len(x) == len(ORDERS) for x in rings[:3]))
    )


def _size_effect_is_whole(stored: Any, orders: int) -> bool:
    return (
        _numbers([stored["density"], stored["energy"], *stored["orders"]]) and len(stored["orders"]) >= orders
    )


def check_run(run: object, path: PathLike) -> Record:
    """Refuse what is not a whole run of a known version, and return it otherwise."""
    if not isinstance(run, dict) or run.get("format") != FORMAT:
        raise DagcError(f"{path} is not a run from `dagc sample`")
    if type(run.get("version")) is not int or run["version"] > VERSION:
        raise DagcError(
            f"{path} has format version {run.get('version')}, and this dagc reads up to {VERSION}; "
            "upgrade dagc"
        )
    try:
        migrate(run)
        settings = run["model"]["run"]
        whole = (
            _numbers(run["samples"])
            and run["series"]
            and all(_is_whole(s, len(run["samples"]), run.get("axes", {})) for s in run["series"].values())
            and all(
                isinstance(x, str)
                for x in (
                    *run["warnings"],
                    *run["doubts"].values(),
                    run["status"],
                    settings["sampler"],
                    settings["sublattice"],
                )
            )
            and isinstance(settings["seed"], int)
            and run["system"]["flavors"] >= 1
            and ("density" in run["model"]["model"]) == ("fixed_density" in run)
            and ("size_effect" not in run or _size_effect_is_whole(run["size_effect"], len(run["samples"])))
            and ("summation" not in run or _summation_is_whole(run["summation"]))
            and ("fixed_density" not in run or _search_is_whole(run))
            and all(
                _numbers(np.ravel(x).tolist())
                for key, x in run["system"].items()
                if key not in (*WORDS, "beta")
            )
            and (is_ground_state(run["system"]) or _numbers([run["system"]["beta"]]))
        )
    except (KeyError, TypeError, AttributeError, ValueError, IndexError, ZeroDivisionError):
        whole = False
    if not whole:
        raise DagcError(f"{path} is a damaged run: a key is missing, or holds the wrong kind of value")
    return cast(Record, run)


def read_run(path: PathLike) -> Record:
    """Read a run of any released version."""
    return check_run(read_json(path, MAX_BYTES), path)


def write_run(run: Record, path: PathLike) -> None:
    """Write a run atomically, with a line for each key."""
    lines = (f" {nested.dumps(key)}: {nested.dumps(value)}" for key, value in run.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def differences(a: Parameters, b: Parameters) -> list[str]:
    """The parameters in which two systems differ.

    A Hartree shift or a gap may vary in its last digits. Those follow the other parameters, so they are
    listed last.
    """

    a = UNORDERED | a
    b = UNORDERED | b
    slack = 1e-9 * max(np.abs(a.get(key, 0.0)).max() for key in ("U", "V", "alpha"))

    def same(key: str) -> bool:
        x = a.get(key, [])
        y = b.get(key, [])
        return x == y or (
            key in ("alpha", "potential", "gap")
            and np.shape(x) == np.shape(y)
            and np.allclose(x, y, rtol=1e-9, atol=slack)
        )

    return sorted(
        (key for key in {**a, **b} if not same(key)),
        key=lambda key: (key == "potential", key == "alpha", key == "gap"),
    )
