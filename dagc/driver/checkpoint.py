"""The part of a run's file that lets it go on: the state of each order, and a digest that guards them."""

from collections.abc import Iterable, Mapping

from dagc.catalog import optional_observables
from dagc.errors import DagcError
from dagc.expansions.base import Expansion
from dagc.expansions.exact import ExactExpansion
from dagc.files import PathLike
from dagc.model.problem import Problem
from dagc.montecarlo.samplers.stored import Stored
from dagc.records.packing import packed, unpacked
from dagc.records.record import FIXED_SETTINGS, Checkpoint, Record, differences, digest


def of(states: Iterable[Mapping[str, object]]) -> Checkpoint:
    """The checkpoint with this state of each order, which `sealed` has yet to guard."""
    orders = [{name: packed(value) for name, value in state.items()} for state in states]
    return {"orders": orders, "sha256": ""}


def sealed(run: Record) -> Record:
    """Put the digest into a finished record, so that a resume notices any later edit."""
    run["checkpoint"]["sha256"] = digest(run)
    return run


def another_model(path: PathLike, key: str, old: object, new: object) -> DagcError:
    """The refusal to resume a run whose ``key`` differs from the model's."""
    return DagcError(
        f"{path} is a run of another model: {key} was {old!s:.200}, and is now {new!s:.200}; "
        "restore it, or write to another file"
    )


def require_same_density(run: Record, path: PathLike, problem: Problem) -> None:
    """Refuse to resume a run at another density, or one that has a fixed mu instead."""
    density = problem.densities or problem.density
    if (before := run["model"]["model"].get("density")) != density:
        raise another_model(path, "density", before, density)


def _require_same_series(run: Record, path: PathLike, expansion: Expansion) -> None:
    problem = expansion.problem
    old = run["system"] | {f"run.{key}": run["model"]["run"].get(key) for key in FIXED_SETTINGS}
    new = expansion.parameters | {f"run.{key}": getattr(problem.run, key) for key in FIXED_SETTINGS}
    old["measure.observables"] = [key for key in optional_observables() if key in run["series"]]
    new["measure.observables"] = list(problem.measure.keys)
    old |= {f"the {axis} of [measure]": points for axis, points in run.get("axes", {}).items()}
    new |= {f"the {axis} of [measure]": points for axis, points in expansion.axes.items()}
    if key := next(iter(differences(old, new)), None):
        raise another_model(path, key, old.get(key), new.get(key))
    is_open = isinstance(expansion, ExactExpansion) and not problem.run.caps_order
    if (reached := len(run["samples"]) - 1) > problem.run.max_order and not is_open:
        raise DagcError(f"{path} already reaches order {reached}, which a lower run.max_order would lose")


def read(run: Record, path: PathLike, expansion: Expansion) -> list[Stored]:
    """The state of each order. A run of another model, or one that was edited, is refused."""
    _require_same_series(run, path, expansion)
    try:
        if digest(run) == run["checkpoint"]["sha256"]:
            return [{name: unpacked(x) for name, x in state.items()} for state in run["checkpoint"]["orders"]]
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise DagcError(f"{path} cannot be resumed: its checkpoint is damaged or was edited")
