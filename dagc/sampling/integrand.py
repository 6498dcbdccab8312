"""One order of the series as a function of where and when its vertices are."""

import math
from typing import Any, NamedTuple

import numpy as np

from dagc import compiler
from dagc.arrays import Array
from dagc.backends import evaluator
from dagc.cdet.batched import Cdet
from dagc.cdet.kernel import operations
from dagc.errors import DagcError
from dagc.frontends import FRONTENDS
from dagc.hubbard.free import BY_BETA, DENSITIES, LOG_Z, PAIRS, observables
from dagc.hubbard.matrices import fill_matrices
from dagc.hubbard.propagators import Propagators
from dagc.hubbard.system import System
from dagc.native.kernels import Kernel
from dagc.native.pointers import Ints, Reals
from dagc.native.staging import Variable, loop
from dagc.native.vectors import Real, real

# Seconds of one core for a value with its gradient. Only their ratios decide anything but block sizes.
_PER_EDGE = 0.4e-9
_PER_OPERATION = {"double-double": 3.5e-9, "double": 1.3e-9}
_PER_SAMPLE, _PER_PAIR, _PER_ENTRY = 200e-9, 30e-9, 20e-9
_SLOWEST = 0.2  # beyond this, a warm-up alone takes minutes, in which no signal is answered
_ROUNDING = 1e-10  # of the tables of propagators


class Points(NamedTuple):
    """Configurations: ``sites[sample, vertex]`` is three cell coordinates and an orbital."""

    sites: Array
    times: Array


def summed_types(system: System) -> int:
    return system.lattice.orbitals if system.settings.sublattice == "summed" else 1


def cost(system: System, algo: str, order: int) -> float:
    types, flavors = summed_types(system), system.flavors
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
            compiler.check_request(algo, order, system.flavors, summed_types(system), 1)
        except DagcError as error:
            raise DagcError(f"{str(error).split(';')[0]}; lower run.max_order") from None
    if (seconds := cost(system, algo, order)) > _SLOWEST:
        raise DagcError(
            f"one sample of order {order} would take about {seconds:.2g} s with {algo}, "
            f"and the limit is {_SLOWEST} s; lower run.max_order"
        )


class Integrand:
    """Integrated over all vertices but one, and summed over that one's orbital, it gives the order's
    primary observables (see `dagc.hubbard.free`)."""

    def __init__(
        self, system: System, lines: Propagators, order: int, algo: str, device: int | None = None
    ) -> None:
        self.system, self.order, self.algo = system, order, algo
        self.cost = cost(system, algo, order)
        self._lines, run, types = lines, system.settings, summed_types(system)
        self._shape = (1 if algo == "cos" else system.flavors, order * types, order * types)
        self._sum: Any
        if algo == "cdet":
            self._sum = Cdet(order, system.flavors, types, run.precision, threads=1)
        else:
            self._sum = evaluator(
                compiler.compile(algo, order, system.flavors, types), run.backend, threads=1, device=device
            )
        # Every algorithm takes the shifts -h / U folded into the diagonal.
        shift = -system.shifts / system.U
        self._diagonal = shift.sum(axis=0) / (system.flavors - 1) - shift
        coupling = -system.U if algo == "su2" else -system.U / 2
        self.factor = coupling**order / math.factorial(order) * system.beta / system.lattice.orbitals

        rows, scale = observables(system), max(abs(system.sections.lattice.t), 1 / system.beta)
        units = {"log_z": 1 / system.beta, "energy": 1, "double_occupancy": system.U, "density": scale}
        self.in_energy_units = np.array([rows[key] * unit for key, unit in units.items()])
        """Combinations whose errors, summed in quadrature, are the one that a run minimises."""

    def matrices(self, points: Points, slopes: bool = False) -> tuple[Array, Array]:
        count = len(points.times)
        g = np.empty((count, *self._shape))
        derivatives = np.empty((count if slopes else 1, len(self._lines.table), *self._shape[1:], 2))
        fill_matrices(
            self._lines, *points, self._diagonal, g, derivatives, types=self._shape[1] // self.order
        )
        return g[:, 0] if self.algo == "cos" else g, derivatives

    def log_z(self, points: Points) -> Array:
        return self.factor * self._sum(self.matrices(points)[0])

    def __call__(self, points: Points) -> Array:
        g, slopes = self.matrices(points, slopes=True)
        values, gradients = self._sum.gradient(g)
        system, by_g = self.system, np.ascontiguousarray(gradients["g"]).reshape(len(g), *self._shape)
        out = np.empty((len(g), DENSITIES + system.flavors))
        _contract(
            values,
            by_g,
            slopes,
            self._lines.kind,
            points.sites,
            self._diagonal,
            system.beta,
            system.U,
            self.factor,
            out,
        )
        return out

    def sizes(self, weights: Array) -> Array:
        """One magnitude for each sample, over all the observables that matter."""
        energies = self.in_energy_units @ weights.T
        return np.sqrt(np.einsum("ks,ks->s", energies, energies))

    def rounding(self, typical: Array) -> Array:
        """The error that no number of samples removes, given each observable's mean magnitude."""
        return _ROUNDING * (typical + np.linalg.norm(self.in_energy_units @ typical))

    def close(self) -> None:
        if self.algo != "cdet":
            self._sum.close()


@Kernel
def _contract(
    values: Reals,
    by_g: Reals,
    slopes: Reals,
    kind: Ints,
    sites: Ints,
    diagonal: Reals,
    beta: Real,
    u: Real,
    factor: Real,
    out: Reals,
) -> None:
    """The chain rule. Times scale with beta, and U is both in the factor and under the shifts."""
    order, (_, matrices, rows, _) = sites.shape[1], by_g.shape
    types, flavors = rows // order, out.shape[1] - DENSITIES
    for sample in loop(values.length):
        by_u = Variable(real(order) * values[sample])
        by_beta = Variable(by_u.value / beta)
        for f in loop(matrices):
            gradient, by_mu = by_g.at(sample, f), Variable(real(0))
            slope = slopes.at(sample, kind[f]).reshaped(rows * rows, 2)
            for i in loop(order):
                for s in loop(types):
                    by_u.value -= (
                        gradient[i * types + s, i * types + s] * diagonal[f, sites[sample, i, 3] + s]
                    )
            for at in loop(rows * rows):
                by_mu.value += gradient.start[at] * slope[at, 0]
                by_beta.value += gradient.start[at] * slope[at, 1]
            share = factor * by_mu.value * real(matrices) / (beta * real(flavors))
            for flavor in loop(f, matrices.equals(1).select(flavors, f + 1)):  # one matrix may stand for all
                out[sample, DENSITIES + flavor] = share
        out[sample, LOG_Z] = factor * values[sample]
        out[sample, BY_BETA] = factor * by_beta.value
        out[sample, PAIRS] = -factor * by_u.value / (beta * u)
