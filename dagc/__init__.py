"""dagc compiles sums of connected Feynman diagrams into graphs of multiply-adds, and runs them.

The public interface is what this module exports, `dagc.cdet` and `dagc.embed`. The rest is private.
"""

from dagc._version import __version__
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.compiler import compile
from dagc.errors import DagcError
from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import States
from dagc.ir import Graph, Input, Level
from dagc.ir.codec import load
from dagc.series.resum import Approximant, Resummation, resum
from dagc.series.sources import resum_files

__all__ = [
    "Approximant",
    "DagcError",
    "Evaluator",
    "Frontend",
    "Graph",
    "Input",
    "Level",
    "Move",
    "Resummation",
    "States",
    "__version__",
    "compile",
    "evaluator",
    "load",
    "resum",
    "resum_files",
]
