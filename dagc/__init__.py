"""dagc compiles sums of connected Feynman diagrams into graphs of multiply-adds, and runs them.

The public interface is what this module exports, `dagc.cdet`, `dagc.embed`, `dagc.jax` and `dagc.torch`. The
rest is private.
"""

import importlib
from typing import TYPE_CHECKING

from dagc._version import __version__
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.compiler import compile, optimize, taylor
from dagc.errors import DagcError, DagcWarning
from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import States
from dagc.ir import Graph, Input, Level
from dagc.ir.graph import load
from dagc.records.reading import resum_files
from dagc.series.resum import Approximant, Resummation, resum

if TYPE_CHECKING:
    from dagc.model.model import Model
    from dagc.runs.results import Run, load_run
    from dagc.runs.scan_results import Scan
    from dagc.runs.scans import scan
    from dagc.runs.simulate import sample
    from dagc.thermodynamics.state import EquationOfState, equation_of_state
    from dagc.thermodynamics.trap import TrapFit

# These load pydantic, which those who only want graphs need not wait for.
_ON_DEMAND = {
    "EquationOfState": "thermodynamics.state",
    "TrapFit": "thermodynamics.trap",
    "equation_of_state": "thermodynamics.state",
    "Model": "model.model",
    "Run": "runs.results",
    "Scan": "runs.scan_results",
    "load_run": "runs.results",
    "sample": "runs.simulate",
    "scan": "runs.scans",
}

__all__ = [
    "Approximant",
    "DagcError",
    "DagcWarning",
    "EquationOfState",
    "Evaluator",
    "Frontend",
    "Graph",
    "Input",
    "Level",
    "Model",
    "Move",
    "Resummation",
    "Run",
    "Scan",
    "States",
    "TrapFit",
    "__version__",
    "compile",
    "equation_of_state",
    "evaluator",
    "load",
    "load_run",
    "optimize",
    "resum",
    "resum_files",
    "sample",
    "scan",
    "taylor",
]


def __getattr__(name: str) -> object:
    if name in ("jax", "torch"):
        return importlib.import_module(f"dagc.{name}")
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'dagc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dagc.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
