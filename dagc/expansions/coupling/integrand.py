"""One order of the series in U as a function of where and when its vertices are."""

import math

import numpy as np

from dagc import compiler
from dagc.arrays import Array, Floats
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.cdet.batched import Cdet
from dagc.cdet.equal import SampledEqualCdet, SingleEqualCdet
from dagc.cdet.timing import MOST_FLAVORS_IN_DOUBLE
from dagc.expansions.coupling.costs import costs, takes_one_power, takes_single
from dagc.expansions.coupling.diagrams import SECOND_DIFFERENCE, DiagramIntegrand
from dagc.expansions.coupling.setup import Setup
from dagc.montecarlo.configurations import Configurations
from dagc.native.grid import site
from dagc.native.kernels import Kernel
from dagc.native.pointers import Ints, Reals
from dagc.native.staging import Variable, loop
from dagc.native.vectors import real
from dagc.observables.base import Need, Samples
from dagc.reference.layouts.on_site import Propagators, diagonal_of_shifts
from dagc.reference.layouts.on_site_matrices import fill_matrices

_BY_LINES = Need.BY_MU | Need.BY_BETA | Need.BY_MU_TWICE | Need.BY_FIELD


class CouplingIntegrand(DiagramIntegrand):
    """The integrand of one order, for an on-site interaction."""

    def __init__(
        self,
        setup: Setup,
        lines: Propagators,
        order: int,
        algo: str,
        device: int | None = None,
        progress: compiler.Progress | None = None,
        field_lines: Propagators | None = None,
    ) -> None:
        """``field_lines`` has the derivative by the order's field, if ``lines`` has no lane left for that."""
        self._field_lines = field_lines or lines
        system, run, types = setup.system, setup.run, setup.types
        self.system, self.lines, self._types = system, lines, types
        # The power needs one matrix and its gradient, however many flavours there are.
        entries = (2 if algo == "cdet" and takes_one_power(setup) else system.flavors) * order**2
        super().__init__(setup.observables, order, algo, costs(setup, algo, order), entries)
        self._interaction = system.interaction
        strengths = system.interaction.vertices.strengths
        self._strengths = strengths
        self._one_matrix = algo == "cos" or (algo == "cdet" and system.alike)
        self._shape = (1 if self._one_matrix else system.flavors, order * types, order * types)
        self._set_chunks(math.prod(self._shape), run.backend == "cuda")
        self._has_quick_sum = algo == "cdet" and system.flavors <= MOST_FLAVORS_IN_DOUBLE
        self._uneven = bool(np.ptp(strengths))
        # A vertex has two lines in its row, so a root on the row weighs each orbital that is summed over.
        self._roots = (
            np.tile(np.emath.sqrt(strengths), order)[:, None] if self._uneven and types > 1 else None
        )
        self._sum: Cdet | SampledEqualCdet | Evaluator
        self._quick: Cdet | SampledEqualCdet
        if algo == "cdet" and takes_one_power(setup):
            precision = "adaptive" if run.precision == "double-double" else "double"
            kind = SingleEqualCdet if takes_single(setup, order) else SampledEqualCdet
            self._sum = self._quick = kind(
                order, system.flavors, precision, complex if system.complex else float
            )
            self._has_quick_sum = False  # it judges each sample itself
        elif algo == "cdet":
            self._sum = Cdet(order, system.flavors, types, run.precision, threads=1, alike=system.alike)
            self._quick = Cdet(order, system.flavors, types, "double", threads=1, alike=system.alike)
        else:
            graph = compiler.reusable(algo, order, system.flavors, types, progress)
            dtype = complex if system.complex or (types > 1 and strengths.min() < 0) else float
            self._sum = evaluator(graph, run.backend, dtype, threads=1, device=device)
        self._diagonal = diagonal_of_shifts(system)
        self._inverse_u = 1 / system.interaction.couplings[system.interaction.active]
        coupling = -system.interaction.strongest if algo == "su2" else -system.interaction.strongest / 2
        self.factor = coupling**order / math.factorial(order) * system.beta / system.lattice.orbitals

    def matrices(self, configurations: Configurations, derivatives: bool = False) -> tuple[Array, Array]:
        """The matrices g as ``[sample, matrix, row, column]``, and the derivatives of each kind's entries."""
        return self._looked_up(self.lines, configurations, derivatives)

    def _looked_up(
        self, lines: Propagators, configurations: Configurations, derivatives: bool
    ) -> tuple[Array, Array]:
        count = len(configurations.times)
        dtype = lines.local.dtype
        g = np.empty((count, *self._shape), dtype)
        each = 3 if self.observables.needs & (Need.BY_MU_TWICE | Need.BY_FIELD) else 2
        changes = np.empty((count if derivatives else 1, len(lines.table), *self._shape[1:], each), dtype)
        fill_matrices(lines, *configurations, self._diagonal, g, changes, types=self._types, per_entry=each)
        return g, changes

    def connected_sums(self, g: Array, gradient: bool, quickly: bool = False) -> tuple[Array, Array]:
        """The connected sum of each sample, and its derivatives by g if ``gradient``. Summed orbitals are
        weighted by their strengths.
        """
        scaled = g if self._roots is None else g * self._roots
        by_g = g[:0]
        if not isinstance(self._sum, Evaluator):
            values, by_g = (self._quick if quickly else self._sum).unchecked(scaled, gradient)
        elif gradient:
            sums, gradients = self._sum.gradient(scaled[:, 0] if self.algo == "cos" else scaled)
            values = np.asarray(sums)
            by_g = np.ascontiguousarray(gradients["g"]).reshape(g.shape)
        else:
            values = np.asarray(self._sum(scaled[:, 0] if self.algo == "cos" else scaled))
        if gradient and self._roots is not None:
            by_g = by_g * self._roots
            by_g = by_g if self.system.complex else by_g.real.copy()
        return values, by_g

    def factors(self, configurations: Configurations) -> float | Floats:
        """The factor that turns each connected sum into the integrand of ln Z."""
        if not self._uneven or self._roots is not None:
            return self.factor
        return self.factor * self._strengths[configurations.sites[..., 3]].prod(axis=1)

    def couplings(self, configurations: Configurations) -> Floats:
        """The product of ``-U`` over the vertices, divided by ``n!``."""
        strengths = self._strengths[configurations.sites[..., 3]].prod(axis=1)
        return strengths * ((-self._interaction.strongest) ** self.order / math.factorial(self.order))

    def _by_couplings(self, configurations: Configurations, g: Array, values: Floats, by_g: Array) -> Floats:
        """The derivative through the vertices' factors of U. Euler's theorem gives a row's part."""
        if self._roots is not None:
            return np.einsum("sfrc,sfrc->sr", g, by_g).real @ np.tile(self._inverse_u / 2, self.order)
        if self._uneven:
            return values * self._inverse_u[configurations.sites[..., 3]].sum(axis=1)
        return values * (self.order / self._interaction.strongest)

    def _by_mu_twice(self, g: Array, derivatives: Array, values: Floats, quickly: bool) -> Floats:
        step = SECOND_DIFFERENCE / self.system.beta
        by_flavor = derivatives[:, self.lines.kind[: g.shape[1]]]
        middle = g + step**2 / 2 * by_flavor[..., 2]
        change = step * by_flavor[..., 0]
        above, below = (self.connected_sums(middle + way * change, False, quickly)[0].real for way in (1, -1))
        return (above + below - 2 * values) / step**2

    def _by_field(self, configurations: Configurations, derivatives: Array, by_g: Array) -> Floats:
        if self._field_lines is not self.lines:
            derivatives = self._looked_up(self._field_lines, configurations, True)[1]
        each = zip(by_g.swapaxes(0, 1), self.lines.kind)
        return np.sum(
            [np.einsum("sij,sij->s", gradient, derivatives[:, kind, :, :, 2]) for gradient, kind in each],
            axis=0,
        ).real

    def _through_diagonal(self, configurations: Configurations, by_g: Array) -> Floats:
        """The derivative by the logarithm of a factor on the shifts that the diagonal holds."""
        orbitals = (configurations.sites[..., 3, None] + np.arange(self._types)).reshape(
            len(by_g), by_g.shape[-1]
        )
        return np.einsum("sfrr,fsr->s", by_g, self._diagonal[: by_g.shape[1], orbitals]).real

    def samples(self, configurations: Configurations, needs: Need, quickly: bool = False) -> Samples:
        g, derivatives = self.matrices(configurations, bool(needs & _BY_LINES))
        values, by_g = self.connected_sums(g, needs != Need.VALUE, quickly)
        quantities = np.zeros((6 + self._shape[0], len(g)))
        quantities[0] = values.real
        if needs != Need.VALUE:
            by_u = -self._diagonal * self._inverse_u
            results = (quantities[1], quantities[2], quantities[6:])
            each = derivatives.shape[-1]
            _chain_rule(
                by_g, derivatives, self.lines.kind, configurations.sites, by_u, *results, per_entry=each
            )
            quantities[2] += self._by_couplings(configurations, g, quantities[0], by_g)
        if Need.BY_MU_TWICE in needs:
            quantities[3] = self._by_mu_twice(g, derivatives, quantities[0], quickly)
        if Need.BY_FIELD in needs:
            quantities[4] = self._by_field(configurations, derivatives, by_g)
        if Need.BY_LOG_U in needs:
            quantities[5] = self.order * quantities[0] - self._through_diagonal(configurations, by_g)
        quantities *= self.factors(configurations)
        flavors = self.system.flavors
        by_mu = quantities[6:]
        if self._one_matrix:  # which stands for all flavours
            by_mu = np.broadcast_to(by_mu / flavors, (flavors, len(g)))
        return Samples(self.order, quantities[0], by_mu, *quantities[1:6])


@Kernel
def _chain_rule(
    by_g: Reals,
    derivatives: Reals,
    kind: Ints,
    sites: Ints,
    diagonal_by_u: Reals,
    by_beta: Reals,
    by_u: Reals,
    by_mu: Reals,
    *,
    per_entry: int,
) -> None:
    """Write the derivatives that `Samples` names, from those by the entries of g and the entries' own."""
    count, matrices, rows, _ = by_g.shape
    types = rows // sites.shape[1]
    for sample in loop(count):
        beta_sum, shift_sum = Variable(real(0)), Variable(real(0))
        for f in loop(matrices):
            gradient = by_g.at(sample, f)
            mu_sum = Variable(real(0))
            slope = derivatives.at(sample.at_most(derivatives.length - 1), kind[f]).reshaped(
                rows * rows, per_entry
            )
            for vertex in loop(sites.shape[1]):
                for s in loop(types):
                    row = vertex * types + s
                    orbital = site(sites.at(sample), vertex).orbital + s
                    shift_sum.value += gradient[row, row].leading() * diagonal_by_u[f, orbital]
            for k in loop(rows * rows):
                mu_sum.value += (gradient.start[k] * slope[k, 0]).leading()
                beta_sum.value += (gradient.start[k] * slope[k, 1]).leading()
            by_mu[f, sample] = mu_sum.value
        by_beta[sample] = beta_sum.value
        by_u[sample] = shift_sum.value
