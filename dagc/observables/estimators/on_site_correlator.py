"""The estimator of densities and their correlations, for an on-site interaction."""

import numpy as np

from dagc.arrays import Array, Floats
from dagc.cdet import kernel
from dagc.cdet.batched import Cdet
from dagc.cdet.timing import MOST_FLAVORS_IN_DOUBLE, SECONDS_PER_OPERATION
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.observables.estimators.base import OnSiteDiagrams
from dagc.observables.estimators.density_correlator import (
    STEP,
    DensityCorrelator,
    joined,
    operators_of,
    roaming,
)
from dagc.observables.request import Request
from dagc.reference.correlators import local_operator
from dagc.reference.layouts.on_site_matrices import SECONDS_PER_ENTRY, fill_extra_lines
from dagc.reference.system import ReferenceSystem


class OnSiteCorrelator(DensityCorrelator[OnSiteDiagrams]):
    """Takes its gradients from CDet, with a matrix for each flavour."""

    def __init__(
        self, diagrams: OnSiteDiagrams, request: Request, keys: list[str], extra_points: ProposalDensity
    ) -> None:
        super().__init__(
            diagrams, request, keys, extra_points, diagrams.system.interaction.everywhere.orbitals
        )
        self._sums = {
            (quickly, alike): Cdet(self.order, self.system.flavors, 1, precision, threads=1, alike=alike)
            for quickly, precision in enumerate(("double-double", "double"))
            for alike in (False, True)
        }

    @classmethod
    def seconds(
        cls, system: ReferenceSystem, request: Request, keys: list[str], order: int
    ) -> tuple[float, float]:
        operators = operators_of(keys)
        gradients = 2 * operators or ["density"]
        count = sum(
            kernel.operations(order, system.flavors, 1, system.alike and name != "spin") for name in gradients
        )
        second_points = roaming(keys, order) + len(request.axes.get("distance", ())) * system.lattice.orbitals
        lines = SECONDS_PER_ENTRY * (1 + len(operators)) * (order + 2) * (10 + 2 * order + 2 * second_points)
        exact, quick = (count * SECONDS_PER_OPERATION[precision] for precision in ("double-double", "double"))
        return lines + exact, (exact - quick) * (system.flavors <= MOST_FLAVORS_IN_DOUBLE)

    @classmethod
    def memory_bytes(cls, system: ReferenceSystem, order: int) -> int:
        return 2 * kernel.memory_bytes(order, system.flavors, 1)

    def _lines(self, configurations: Configurations, extra: Configurations) -> Array:
        """The lines between extra points and a configuration, as ``[way, sample, flavor, point, vertex]``."""
        lines = self.diagrams.lines
        shape = (
            len(configurations.times),
            len(lines.table),
            2,
            extra.times.shape[1],
            configurations.times.shape[1],
        )
        values = np.empty(shape, lines.local.dtype)
        fill_extra_lines(lines, tuple(configurations), tuple(extra), values)
        return np.moveaxis(values if len(lines.table) == 1 else values[:, lines.kind], 2, 0)

    def _gradient(self, g: Array, well_conditioned: Array) -> Array:
        """The derivatives of the connected sum by one flavour's g, even where one matrix stands for all."""
        alike = g.shape[1] == 1
        gradient = np.empty(g.shape, g.dtype)
        for quickly in (False, True):
            chosen = (well_conditioned & (self.system.flavors <= MOST_FLAVORS_IN_DOUBLE)) == quickly
            gradient[chosen] = self._sums[quickly, alike].unchecked(g[chosen], gradient=True)[1]
        return gradient / (2**self.order * self.system.flavors**alike)

    def _response(
        self, g: Array, to: Array, back: Array, name: str, well_conditioned: Array
    ) -> tuple[Array, Array]:
        """The gradient of the connected sum; and that of the operator at the first point, by the lines
        among the vertices and that point, weighted for the same operator at a second point.
        """
        weights = local_operator(self.system, name).diagonal()[
            : 1 if name == "charge" and g.shape[1] == 1 else None
        ]
        weights = weights[:, None, None]
        source = to.swapaxes(2, 3) * back
        step = STEP / np.abs(source).max(axis=(1, 2, 3), keepdims=True).clip(1e-200)
        above, below = (
            self._gradient(g + way * step * weights * source, well_conditioned) for way in (1, -1)
        )
        gradient = (above + below) / 2
        n = self.order
        response = np.zeros((*gradient.shape[:2], n + 1, n + 1), g.dtype)
        response[..., :n, :n] = weights * (above - below) / (2 * step)
        response[..., n:, :n] = weights**2 * (to @ gradient)
        response[..., :n, n:] = weights**2 * (gradient @ back.swapaxes(2, 3))
        return gradient, response * (self.system.flavors // len(weights))

    def _correlations(
        self,
        configurations: Configurations,
        first: Configurations,
        second: Configurations,
        well_conditioned: Array,
    ) -> tuple[Floats, Floats, list[Array]]:
        g, derivatives = self.diagrams.matrices(configurations, derivatives=True)
        to, back = self._lines(configurations, first)
        there, home = self._lines(joined([configurations, first]), second)
        gradient = g if self._operators else self._gradient(g, well_conditioned)
        pairs = []
        for name in self._operators:
            gradient, response = self._response(g, to, back, name, well_conditioned)
            pairs.append(np.einsum("sfpj,sfpj->sp", there @ response, home).real)
        gradient = gradient * (self.system.flavors // gradient.shape[1])
        by_mu = derivatives[..., 0][:, self.diagrams.lines.kind[: g.shape[1]]]
        by_flavor = -((to @ gradient) * back).sum(axis=(2, 3)).real
        at_first = by_flavor.sum(axis=1, keepdims=True)
        if "site_spin" in self.keys:  # no line turns a spin
            at_first = np.hstack([at_first, np.outer(by_flavor[:, 0] - by_flavor[:, -1], [0, 0, 0.5])])
        return (gradient * by_mu).sum(axis=(1, 2, 3)).real, at_first, pairs
