"""What a sample costs by each algorithm, and so which to use."""

import math
from typing import NamedTuple

from dagc import compiler
from dagc.cdet import rough
from dagc.cdet.kernel import operations
from dagc.errors import DagcError
from dagc.frontends import FRONTENDS
from dagc.hubbard.propagators import table_shape
from dagc.hubbard.system import System
from dagc.native.memory import require_memory

# Seconds of one core for a value with its gradient. Only their ratios decide anything but block sizes.
_PER_EDGE = 0.4e-9
_PER_OPERATION = {"double-double": 1.6e-9, "double": 0.6e-9, "rough": 0.17e-9}
_PER_SAMPLE, _PER_BRANCH, _PER_ENTRY, _PER_LINK = 100e-9, 50e-9, 18e-9, 15e-9
_BRANCH_BYTES = 32 * 100  # for each pair of sites, at the peak; the rough lines of a matrix add a third
_SLOWEST = 0.2  # beyond this, a warm-up alone takes minutes, in which no signal is answered


class Costs(NamedTuple):
    draw: float
    exact: float  # the integrand with its derivatives
    rough: float
    copy: float  # of a split configuration: a sweep of rough moves, and the integrand


def costs(system: System, algo: str, order: int) -> Costs:
    types, flavors, matrices = system.types, system.flavors, 1 if system.alike else system.flavors
    exact = _PER_SAMPLE + _PER_ENTRY * (order * types) ** 2 * (
        matrices if algo in ("cos", "cdet") else flavors
    )
    saved = 0.0
    if algo == "cdet":
        count, each = (
            operations(order, flavors, types, system.alike),
            _PER_OPERATION[system.settings.precision],
        )
        exact, saved = exact + count * each, count * (each - _PER_OPERATION["double"]) * (flavors <= 3)
    else:
        exact += _PER_EDGE * FRONTENDS[algo](order, flavors, types, 1).estimate_edges()
    links = _PER_LINK * order * (order - 1) / 2
    size = _PER_OPERATION["rough"] * rough.operations(order, min(flavors, 3), system.alike)
    sweep = 1.2 * (order + 1) * size + 3 * links + 2 * order * _PER_BRANCH
    return Costs(order * _PER_BRANCH, exact + links / 2, links + size, sweep + exact - saved)


def may_split(system: System, order: int) -> bool:
    return system.settings.sampler == "tree" and system.types == 1 and order >= rough.LEAST_ORDER


def choose_algo(system: System, order: int) -> str:
    """The fastest that applies and is stable.

    CDet's rounding errors do not shrink as vertices move apart, while the sampling density does. In
    double precision a rare sample can then outweigh all others, so only double-double is a candidate.
    """
    run = system.settings
    if run.algo != "auto":
        return run.algo
    applies = {
        "cos": not system.sections.unequal,
        "su2": system.flavors == 2,
        "sbcos": True,
        "cdet": run.backend == "cpu" and run.precision == "double-double",
    }
    return min((algo for algo in applies if applies[algo]), key=lambda algo: costs(system, algo, order).exact)


def check_size(system: System, algo: str, order: int) -> None:
    if algo != "cdet":
        try:
            compiler.check_request(algo, order, system.flavors, system.types, 1)
        except DagcError as error:
            raise DagcError(f"{str(error).split(';')[0]}; lower run.max_order") from None
    if (seconds := costs(system, algo, order).exact) > _SLOWEST:
        raise DagcError(
            f"one sample of order {order} would take about {seconds:.2g} s with {algo}, "
            f"and the limit is {_SLOWEST} s; lower run.max_order"
        )


def check_tables(system: System) -> None:
    lattice, kinds = system.lattice, len(system.kinds()[0])
    pairs = lattice.cells * lattice.orbitals**2
    size = 8.0 * math.prod(table_shape(system)) + _BRANCH_BYTES * pairs * (
        1 + min(kinds, 3) * (1 + system.complex) / 3
    )
    what = f"a lattice of {lattice.cells:,} cells and {lattice.cells * lattice.orbitals:,} sites"
    causes = "make lattice.size smaller" + ", or the flavors alike" * (kinds > 1)
    require_memory(size, what, f"its tables grow with the cells and only slowly with beta, so {causes}")
