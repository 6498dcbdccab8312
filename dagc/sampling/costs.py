"""What a sample costs by each algorithm, and so which to use."""

import math

from dagc import compiler
from dagc.cdet.kernel import operations
from dagc.errors import DagcError
from dagc.frontends import FRONTENDS
from dagc.hubbard.propagators import table_shape
from dagc.hubbard.system import System
from dagc.native.memory import require_memory

# Seconds of one core for a value with its gradient. Only their ratios decide anything but block sizes.
_PER_EDGE = 0.4e-9
_PER_OPERATION = {"double-double": 3.5e-9, "double": 1.3e-9}
_PER_SAMPLE, _PER_PAIR, _PER_ENTRY = 200e-9, 30e-9, 20e-9
_BRANCH_BYTES = 32 * 32  # for each pair of sites and each order
_SLOWEST = 0.2  # beyond this, a warm-up alone takes minutes, in which no signal is answered


def cost(system: System, algo: str, order: int) -> float:
    types, flavors = system.types, system.flavors
    outside = _PER_SAMPLE + order**2 * (_PER_PAIR + _PER_ENTRY * types**2 * (1 if algo == "cos" else flavors))
    if algo == "cdet":
        return outside + _PER_OPERATION[system.settings.precision] * operations(order, flavors, types)
    return outside + _PER_EDGE * FRONTENDS[algo](order, flavors, types, 1).estimate_edges()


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
    return min((algo for algo in applies if applies[algo]), key=lambda algo: cost(system, algo, order))


def check_size(system: System, algo: str, order: int) -> None:
    if algo != "cdet":
        try:
            compiler.check_request(algo, order, system.flavors, system.types, 1)
        except DagcError as error:
            raise DagcError(f"{str(error).split(';')[0]}; lower run.max_order") from None
    if (seconds := cost(system, algo, order)) > _SLOWEST:
        raise DagcError(
            f"one sample of order {order} would take about {seconds:.2g} s with {algo}, "
            f"and the limit is {_SLOWEST} s; lower run.max_order"
        )


def check_tables(system: System) -> None:
    lattice, kinds = system.lattice, len(system.kinds()[0])
    pairs = lattice.cells * lattice.orbitals**2
    size = 8.0 * math.prod(table_shape(system)) + _BRANCH_BYTES * pairs * (system.settings.max_order + 4)
    what = f"a lattice of {lattice.cells:,} cells and {lattice.cells * lattice.orbitals:,} sites"
    causes = "make lattice.size smaller" + ", or the flavors alike" * (kinds > 1)
    require_memory(size, what, f"its tables grow with the cells and only slowly with beta, so {causes}")
