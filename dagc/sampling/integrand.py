"""One order of the series as a function of where and when its vertices are."""

import math
from typing import NamedTuple

import numpy as np

from dagc import compiler
from dagc.arrays import Floats, Integers
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.cdet.batched import Cdet
from dagc.hubbard.grid import site
from dagc.hubbard.matrices import fill_matrices
from dagc.hubbard.propagators import Propagators
from dagc.hubbard.system import System
from dagc.native.kernels import Kernel
from dagc.native.pointers import Ints, Reals
from dagc.native.staging import Variable, loop
from dagc.native.vectors import real
from dagc.observables.base import Need, Samples
from dagc.observables.vector import Observables
from dagc.sampling.costs import cost

_ROUNDING = 1e-10  # of the tables of propagators


class Points(NamedTuple):
    """Configurations: ``sites[sample, vertex]`` is three cell coordinates and an orbital."""

    sites: Integers
    times: Floats


class Integrand:
    """Integrated over all vertices but one, and summed over that one's orbital, it gives the order's
    vector of `Observables`."""

    def __init__(
        self,
        system: System,
        lines: Propagators,
        order: int,
        algo: str,
        device: int | None = None,
        progress: compiler.Progress | None = None,
    ) -> None:
        self.system, self.order, self.algo = system, order, algo
        self.cost, self.observables = cost(system, algo, order), Observables(system)
        self._lines, run, types = lines, system.settings, system.types
        self._shape = (1 if algo == "cos" else system.flavors, order * types, order * types)
        self._sum: Cdet | Evaluator
        if algo == "cdet":
            self._sum = Cdet(order, system.flavors, types, run.precision, threads=1)
        else:
            graph = compiler.compile(algo, order, system.flavors, types, progress=progress)
            self._sum = evaluator(graph, run.backend, threads=1, device=device)
        # Every algorithm takes the shifts -h / U folded into the diagonal.
        shift = -system.shifts / system.U
        self._diagonal = shift.sum(axis=0) / (system.flavors - 1) - shift
        coupling = -system.U if algo == "su2" else -system.U / 2
        self.factor = coupling**order / math.factorial(order) * system.beta / system.lattice.orbitals

    def matrices(self, points: Points, slopes: bool = False) -> tuple[Floats, Floats]:
        count = len(points.times)
        g = np.empty((count, *self._shape))
        derivatives = np.empty((count if slopes else 1, len(self._lines.table), *self._shape[1:], 2))
        fill_matrices(self._lines, *points, self._diagonal, g, derivatives, types=self.system.types)
        return g[:, 0] if self.algo == "cos" else g, derivatives

    def samples(self, points: Points, needs: Need) -> Samples:
        g, slopes = self.matrices(points, slopes=bool(needs & (Need.BY_MU | Need.BY_BETA)))
        found = np.zeros((3 + self._shape[0], len(g)))
        if needs == Need.VALUE:
            found[0] = self._sum(g)
        else:
            found[0], gradients = self._sum.gradient(g)
            by_g = np.ascontiguousarray(gradients["g"]).reshape(len(g), *self._shape)
            _chain_rule(
                by_g, slopes, self._lines.kind, points.sites, self._diagonal, found[1], found[2], found[3:]
            )
        found *= self.factor
        flavors = self.system.flavors  # one matrix may stand for all
        by_mu = np.broadcast_to(found[3] / flavors, (flavors, len(g))) if self.algo == "cos" else found[3:]
        return Samples(self.order, found[0], by_mu, found[1], found[2])

    def __call__(self, points: Points) -> Floats:
        return self.observables.estimate(self.samples(points, self.observables.needs))

    def sizes(self, weights: Floats) -> Floats:
        """One magnitude for each sample, over all the observables that matter."""
        energies = np.einsum("kj,sj->ks", self.observables.in_energy_units, weights)
        return np.sqrt(np.einsum("ks,ks->s", energies, energies))

    def rounding(self, typical: Floats) -> Floats:
        """The error that no number of samples removes, given each observable's mean magnitude."""
        return _ROUNDING * (typical + np.linalg.norm(self.observables.in_energy_units @ typical))

    def close(self) -> None:
        if isinstance(self._sum, Evaluator):
            self._sum.close()


@Kernel
def _chain_rule(
    by_g: Reals,
    slopes: Reals,
    kind: Ints,
    sites: Ints,
    diagonal: Reals,
    by_beta: Reals,
    by_shifts: Reals,
    by_mu: Reals,
) -> None:
    """From the derivatives by the entries of g, and the entries' own, those that `Samples` names."""
    count, matrices, rows, _ = by_g.shape
    types = rows // sites.shape[1]
    for sample in loop(count):
        beta_sum, shift_sum = Variable(real(0)), Variable(real(0))
        for f in loop(matrices):
            gradient, mu_sum = by_g.at(sample, f), Variable(real(0))
            slope = slopes.at(sample.at_most(slopes.length - 1), kind[f]).reshaped(rows * rows, 2)
            for vertex in loop(sites.shape[1]):
                for s in loop(types):
                    row, orbital = vertex * types + s, site(sites.at(sample), vertex).orbital + s
                    shift_sum.value += gradient[row, row] * diagonal[f, orbital]
            for k in loop(rows * rows):
                mu_sum.value += gradient.start[k] * slope[k, 0]
                beta_sum.value += gradient.start[k] * slope[k, 1]
            by_mu[f, sample] = mu_sum.value
        by_beta[sample], by_shifts[sample] = beta_sum.value, shift_sum.value
