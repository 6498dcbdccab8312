"""The estimators of arrays, for general vertices."""

from typing import Protocol

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.cdet import block_irreducible, two_ended
from dagc.cdet.timing import SECONDS_PER_OPERATION
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.estimators import Reading
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.native.grid import separation
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints
from dagc.native.staging import Variable, loop, when
from dagc.observables.estimators.base import Diagrams
from dagc.observables.estimators.density_correlator import STEP, DensityCorrelator, operators_of, roaming
from dagc.observables.estimators.self_energy import SelfEnergyHistogram
from dagc.observables.request import Request
from dagc.reference.correlators import local_operator, spin_matrices
from dagc.reference.layouts.folding import NO_MODE
from dagc.reference.layouts.general import VertexLines
from dagc.reference.layouts.general_tables import leg
from dagc.reference.layouts.on_site_matrices import SECONDS_PER_ENTRY
from dagc.reference.system import ReferenceSystem
from dagc.reference.vertices import IN, OUT


class GeneralDiagrams(Diagrams, Protocol):
    """Diagrams whose vertices each have two rows in one matrix."""

    system: ReferenceSystem
    lines: VertexLines

    def by_common_mu(self, by_g: Array, quantities: Floats, legs: Integers) -> Floats:
        """The derivative by mu, from those by the entries of g."""


@Kernel
def _gather(
    sigma: Buffer,
    legs: Ints,
    turns: Buffer,
    size: Ints,
    batches: Ints,
    out: Buffer,
    classes: Ints,
    rows: Ints,
) -> None:
    """Add the samples into ``out[cell, batch, class, frequency, a, b]``. ``rows`` has the place there of each
    index into the tables, and an end's turn is ``exp(i pi tau / beta)``."""
    for sample in loop(sigma.length):
        for i in loop(sigma.shape[1]):
            end = leg(legs.at(sample, i, OUT))
            for j in loop(sigma.shape[1]):
                start = leg(legs.at(sample, j, IN))
                first = turns[sample, i] * turns[sample, j].conjugate()
                with when(end.sector.equals(start.sector)):
                    cell = separation(end.site, start.site, size.items(3))
                    target = out.at(cell, batches[sample], classes[end.sector])
                    value = Variable(first.widened(sigma[sample, i, j]) * first)
                    for w in loop(target.length):
                        target[w, rows[end.site.orbital], rows[start.site.orbital]] += value.value
                        value.value *= first * first


class GeneralSelfEnergy(SelfEnergyHistogram[GeneralDiagrams]):
    """Finds the irreducible diagrams between each two ends of a configuration."""

    def __init__(
        self, diagrams: GeneralDiagrams, request: Request, keys: list[str], extra_points: ProposalDensity
    ) -> None:
        super().__init__(diagrams, request, keys, extra_points)
        system = diagrams.system
        self._irreducible = block_irreducible.BlockIrreducible(self.order)
        modes = system.hamiltonian.modes
        first, self._classes = system.classes
        active = modes.rows_of(system.interaction.active)
        tabulated = modes.rows_of(diagrams.lines.table.orbitals)
        self._rows = np.tile(np.searchsorted(active, tabulated), len(first))
        self._shares = np.append(1 / np.bincount(self._classes)[self._classes], [0, 0])
        """The sectors of a class are averaged, and an end that a vertex lacks counts for nothing."""
        self._set_shape(len(active), system.copies > 1 or system.hamiltonian.problem.hides_flavors)

    @classmethod
    def seconds(
        cls, system: ReferenceSystem, request: Request, keys: list[str], order: int
    ) -> tuple[float, float]:
        entries = 4 * order**2 * (SECONDS_PER_ENTRY + 2e-9 * len(request.axes["frequency"]))
        return SECONDS_PER_OPERATION["dyson"] * block_irreducible.operations(order) + entries, 0.0

    @classmethod
    def memory_bytes(cls, system: ReferenceSystem, order: int) -> int:
        return block_irreducible.memory_bytes(order)

    def read(
        self, configurations: Configurations, factors: Floats, uniform: Floats, well_conditioned: Array
    ) -> Reading:
        legs = self.diagrams.lines.legs(configurations)
        sigma = self._irreducible(self.diagrams.lines.matrices(configurations, legs, derivatives=False)[0])
        outs, ins = legs[:, :, None, OUT, -1], legs[:, None, :, IN, -1]
        sigma *= (
            (factors * self.diagrams.couplings(configurations))[:, None, None]
            * self._shares[outs]
            * (outs == ins)
        )
        return self._reading(sigma, legs, np.tile(configurations.times, 2))

    def _gather(self, *arguments: Array) -> None:
        _gather(*arguments, self._classes, self._rows)


class GeneralCorrelator(DensityCorrelator[GeneralDiagrams]):
    """An extra point has an end for each flavour, and an operator is a matrix between those."""

    def __init__(
        self, diagrams: GeneralDiagrams, request: Request, keys: list[str], extra_points: ProposalDensity
    ) -> None:
        super().__init__(diagrams, request, keys, extra_points, diagrams.lines.table.orbitals)
        self._sums = [two_ended.WickCdet(self.order, precision) for precision in ("double-double", "double")]
        self._matrices = {name: local_operator(diagrams.system, name) for name in self._operators}
        spins = spin_matrices(diagrams.system) if "site_spin" in keys else ()
        self._at_first = np.array([local_operator(diagrams.system, "charge"), *spins])
        ins = diagrams.lines.kinds.legs[:, :, IN]
        self._sites = np.where(ins[..., 3:] == NO_MODE, ins[:, :1], ins) // [1, 1, 1, self.system.flavors]

    @classmethod
    def seconds(
        cls, system: ReferenceSystem, request: Request, keys: list[str], order: int
    ) -> tuple[float, float]:
        count = max(2 * len(operators_of(keys)), 1) * two_ended.operations(order)
        points = 1 + roaming(keys, order) + len(request.axes.get("distance", ())) * system.lattice.orbitals
        lines = (
            SECONDS_PER_ENTRY
            * (1 + len(operators_of(keys)))
            * 2
            * order
            * (2 * order + system.flavors * points)
        )
        exact, quick = (count * SECONDS_PER_OPERATION[precision] for precision in ("double-double", "double"))
        return lines + exact, exact - quick

    def _hosts(self, configurations: Configurations) -> Configurations:
        sites = configurations.sites[:, :, None] * [1, 1, 1, 0] + self._sites[configurations.sites[..., 3]]
        sites[..., :3] %= self.system.lattice.size
        times = configurations.times.repeat(2, axis=1)
        return Configurations(sites.reshape(*times.shape, 4).astype(np.int32), times)

    def _gradient(self, g: Array, well_conditioned: Array) -> Array:
        gradient = np.empty_like(g)
        for quickly, sums in enumerate(self._sums):
            chosen = well_conditioned == quickly
            gradient[chosen] = sums.unchecked(g[chosen], gradient=True)[1]
        return gradient

    def _response(self, g: Array, to: Array, back: Array, well_conditioned: Array) -> tuple[Array, Array]:
        """The gradient of the connected sum, and minus its change as the lines lose ``to @ back``."""
        source = to @ back
        step = STEP / np.abs(source).max(axis=(1, 2), keepdims=True).clip(1e-200)
        above, below = (self._gradient(g + way * step * source, well_conditioned) for way in (1, -1))
        return (above + below) / 2, (above - below) / (2 * step)

    def _correlations(
        self,
        configurations: Configurations,
        first: Configurations,
        second: Configurations,
        well_conditioned: Array,
    ) -> tuple[Floats, Floats, list[Array]]:
        lines = self.diagrams.lines
        flavors = self.system.flavors
        ends = 2 * self.order
        legs = lines.legs(configurations)
        point = lines.table.legs_of_points(first)
        g, quantities = lines.matrices(configurations, legs, True)
        times = np.tile(configurations.times, 2)
        to, back = lines.table.both_ways((legs, times), point)
        to = to.swapaxes(1, 2)
        hosts = (np.hstack([legs, point[0]]), np.hstack([times, point[1]]))
        there, home = lines.table.both_ways(hosts, lines.table.legs_of_points(second))
        gradient = g if self._operators else self._gradient(g, well_conditioned)
        pairs = []
        for name in self._operators:
            # The derivatives of the operator at the first point, by the lines among the ends and that point.
            matrix = self._matrices[name]
            response = np.zeros((len(g), ends + flavors, ends + flavors), g.dtype)
            gradient, response[:, :ends, :ends] = self._response(g, to @ matrix, back, well_conditioned)
            response[:, ends:, :ends] = (to @ matrix).swapaxes(1, 2) @ gradient
            response[:, :ends, ends:] = gradient @ (matrix @ back).swapaxes(1, 2)
            shape = (len(g), second.times.shape[1], flavors, ends + flavors)
            correlation = np.einsum(
                "spfj,spfj->sp", matrix @ (there @ response).reshape(shape), home.reshape(shape)
            )
            pairs.append(correlation if name == "pair" else correlation.real)
        by_flavors = -(to.swapaxes(1, 2) @ gradient @ back.swapaxes(1, 2))
        at_first = np.einsum("sfg,cfg->sc", by_flavors, self._at_first).real
        return self.diagrams.by_common_mu(gradient, quantities, legs), at_first, pairs
