"""One order of the series as a function of where and when its vertices are, and of their kinds."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from dagc import compiler
from dagc.arrays import Array, Floats, Integers
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.cdet.two_ended import WickCdet
from dagc.expansions.coupling.diagrams import SECOND_DIFFERENCE, DiagramIntegrand
from dagc.expansions.coupling.general.costs import costs, frontend, takes_single
from dagc.expansions.coupling.setup import Setup
from dagc.montecarlo.configurations import Configurations
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Reals
from dagc.native.staging import Variable, loop, when
from dagc.native.vectors import Vector
from dagc.observables.base import Need, Samples
from dagc.reference.layouts.general import VertexLines
from dagc.reference.layouts.general_tables import LEG
from dagc.reference.propagator import By
from dagc.reference.system import Quantity
from dagc.reference.vertices import IN

_BY_LINES = (Need.BY_MU, Need.BY_BETA, Need.BY_FIELD, Need.BY_MU_TWICE)


def line_derivatives(setup: Setup) -> dict[Need, list[Quantity]]:
    """The derivatives of the lines that a run needs, in the order of the table's lanes."""
    system = setup.system
    needs = setup.observables.needs
    if Need.BY_MU_TWICE in needs or any(estimator.every_orbital for estimator in setup.estimators):
        needs |= Need.BY_MU
    makers: list[Callable[[], list[Quantity]]] = [
        system.by_each_mu,
        lambda: [system.lines(By.BETA)],
        lambda: [system.by_source(system.operator)],
        lambda: [system.lines(By.MU_TWICE)],
    ]
    return {need: make() for need, make in zip(_BY_LINES, makers) if need in needs}


@Kernel
def _chain_rule(by_g: Buffer, quantities: Reals, legs: Ints, out: Reals, *, lanes: int) -> None:
    """Add the real parts of the derivatives through the lines into ``out[sample, sector, quantity]``."""
    count, ends, _ = by_g.shape
    like = Vector.zero(float, lanes)
    parts = len(by_g.start.like.words)
    lines = quantities.reshaped(count, ends, ends, parts, lanes).vectors(like)
    for sample in loop(count):
        for row in loop(ends):
            total = Variable(like)
            sector = legs[sample, row, IN, LEG - 1]
            for column in loop(ends):
                for part, word in enumerate(by_g[sample, row, column].conjugate().words):
                    total.value = lines[sample, row, column, part].mul_add(Vector(word), total.value)
            with when(sector >= 0):
                out.vectors(like)[sample, sector] += total.value


@Kernel
def _through_blocks(by_g: Buffer, counterterms: Buffer, sites: Ints, out: Reals, *, ends: int) -> None:
    """Write ``out[sample, vertex]``: the real part of all diagrams in which the vertex stands for the
    shift."""
    count, order = out.shape
    for sample in loop(count):
        for i in loop(order):
            block = counterterms.at(sites[sample, i, 3])
            total = by_g.start.like.constant(0)
            for e, f in np.ndindex(ends, ends):
                total = by_g[sample, i + e * order, i + f * order].mul_add(block[e, f], total)
            out[sample, i] = total.leading()


class GeneralIntegrand(DiagramIntegrand):
    """The integrand of one order, for general vertices."""

    def __init__(
        self,
        setup: Setup,
        lines: VertexLines,
        lanes: Mapping[Need, slice],
        order: int,
        algo: str,
        device: int | None = None,
        progress: compiler.Progress | None = None,
    ) -> None:
        """``lanes`` says where each derivative is, among the quantities of a line."""
        self._lanes = lanes
        system = setup.system
        run = setup.run
        entries = (lines.ends * order) ** 2
        super().__init__(setup.observables, order, algo, costs(setup, algo, order), entries)
        self.system = system
        self.lines = lines
        self._has_quick_sum = algo == "cdet"
        self._set_chunks(entries * lines.table.width // 2, run.backend == "cuda")
        self._sum: WickCdet | Evaluator
        if algo == "cdet":
            self._sum, self._quick = WickCdet(order, run.precision), WickCdet(order, "double")
        else:
            kind, labels = frontend(setup, algo)
            graph = compiler.reusable(kind, order, system.flavors, labels, progress)
            single = np.complex64 if system.complex else np.float32
            dtype = single if takes_single(setup, algo, order) else lines.table.dtype
            self._sum = evaluator(graph, run.backend, dtype, threads=1, device=device)
        self._by_log_coupling = lines.kinds.by_u / lines.kinds.couplings
        which = system.classes[1]
        self._sharing = (which[:, None] == which) / np.bincount(which)[which]
        """Sectors that are alike share the mean of their derivatives."""

    def couplings(self, configurations: Configurations) -> Floats:
        """The product of minus the couplings of the vertices, divided by ``n!``."""
        return (-self.lines.kinds.couplings)[configurations.sites[..., 3]].prod(axis=1) / math.factorial(
            self.order
        )

    def connected_sums(self, g: Array, gradient: bool, quickly: bool = False) -> tuple[Array, Array]:
        """The connected sum of each sample, and its derivatives by g if ``gradient``."""
        if isinstance(self._sum, WickCdet):
            return (self._quick if quickly else self._sum).unchecked(g, gradient)
        if not gradient:
            return np.asarray(self._sum(g), g.dtype), g[:0]
        values, gradients = self._sum.gradient(g)
        return np.asarray(values, g.dtype), np.ascontiguousarray(gradients["g"], g.dtype)

    def _through_lines(self, by_g: Array, quantities: Floats, legs: Integers) -> dict[Need, Floats]:
        """The derivatives that those of the lines give. That by mu is ``[flavor, sample]``."""
        table = self.lines.table
        sums = np.zeros((len(by_g), len(self._sharing), table.width))
        _chain_rule(by_g, quantities, legs, sums, lanes=table.width)
        results = {need: sums[:, :, lanes.start].sum(axis=1) for need, lanes in self._lanes.items()}
        if Need.BY_MU in results:
            by_sector = self._sharing @ sums[:, :, self._lanes[Need.BY_MU]].T
            results[Need.BY_MU] = by_sector.reshape(self.system.flavors, len(by_g))
        return results

    def by_common_mu(self, by_g: Array, quantities: Floats, legs: Integers) -> Floats:
        """The derivative by mu, from those by the entries of g."""
        return self._through_lines(by_g, quantities, legs)[Need.BY_MU].sum(axis=0)

    def _by_mu_twice(self, g: Array, quantities: Floats, values: Floats, quickly: bool) -> Floats:
        step = SECOND_DIFFERENCE / self.system.beta
        lanes = self._lanes
        parts = np.array([1, 1j]) if self.system.complex else np.ones(1)
        first, second = (
            quantities[..., lanes[need]].sum(axis=-1) @ parts for need in (Need.BY_MU, Need.BY_MU_TWICE)
        )
        sides = (g + step**2 / 2 * second + way * step * first for way in (1, -1))
        above, below = (self.connected_sums(side, False, quickly)[0].real for side in sides)
        return (above + below - 2 * values) / step**2

    def samples(self, configurations: Configurations, needs: Need, quickly: bool = False) -> Samples:
        legs = self.lines.legs(configurations)
        by_lines = any(need in needs for need in _BY_LINES)
        g, quantities = self.lines.matrices(configurations, legs, by_lines)
        sums, by_g = self.connected_sums(g, needs != Need.VALUE, quickly)
        results = dict.fromkeys(Need, np.zeros(len(g))) | {Need.VALUE: sums.real}
        results[Need.BY_MU] = np.zeros((self.system.flavors, len(g)))
        results |= self._through_lines(by_g, quantities, legs) if by_lines else {}
        if Need.BY_MU_TWICE in needs:
            results[Need.BY_MU_TWICE] = self._by_mu_twice(g, quantities, sums.real, quickly)
        if needs != Need.VALUE:
            kinds = configurations.sites[..., 3]
            shifts = np.empty(configurations.times.shape)
            _through_blocks(by_g, self.lines.counterterms, configurations.sites, shifts, ends=self.lines.ends)
            for need, rates in (
                (Need.BY_U, self._by_log_coupling),
                (Need.BY_LOG_U, self.lines.kinds.is_interaction),
            ):
                results[need] = np.einsum("sv,sv->s", sums.real[:, None] - shifts, rates[kinds])
        factors = self.couplings(configurations) * (self.system.beta / self.system.lattice.orbitals)
        return Samples(self.order, *(results[need] * factors for need in Need))
