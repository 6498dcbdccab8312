"""An observable, an order, a proposal and an expansion that dagc does not have, written as an outsider
would."""

import numpy as np

from dagc.expansions.sampled import SampledExpansion
from dagc.model.orders.base import Order
from dagc.montecarlo.configurations import Configurations, Weighted
from dagc.montecarlo.integrand import Costs, Integrand
from dagc.montecarlo.proposals.base import Proposal, Proposed
from dagc.montecarlo.term import Term
from dagc.observables.base import Need, Sampled


class Polarisation(Sampled):
    """``<n_0 - n_1>`` per site."""

    key, needs = "polarisation", Need.BY_MU

    def estimate(self, samples):
        return (samples.by_mu[0] - samples.by_mu[1]) / self.system.beta

    def free(self, gas):
        return (gas.density[0] - gas.density[1]).mean()

    def first_order(self, first):
        return first.by_mu[1] - first.by_mu[0]


class OneTime(Proposal):
    """One point at a time ``t`` in [0, 1], with the density ``2 t``."""

    def propose(self, count, rng):
        times = np.sqrt(1 - rng.random((count, 1)))
        point = Configurations(np.zeros((count, 1, 4), np.int32), times)
        return Proposed([Weighted(point, 1 / (2 * times[:, 0]))], np.zeros((count, 1), int))


class Power(Integrand):
    """``-(-U)^n t^(n-1)`` as ln Z, whose integral is term n of ``ln(1 + U xi)``."""

    def __init__(self, order, u, norm):
        super().__init__(order, "power", Costs(draw=1e-8, exact=1e-7), norm, entries=1)
        self.u = u

    def __call__(self, configurations, well_conditioned=None):
        values = np.zeros((len(configurations.times), self.width))
        values[:, 0] = -((-self.u) ** self.order) * configurations.times[:, 0] ** (self.order - 1)
        return values


class Logarithm(SampledExpansion):
    """The series ``ln Z = ln(1 + U xi)``."""

    def exact_terms(self):
        terms, errors = np.zeros((2, 2, self.observables.width))
        terms[1, 0] = self.problem.interaction.strongest
        return terms, errors

    def terms(self, device, announce):
        for order in self.orders:
            yield Term(Power(order, self.problem.interaction.strongest, self.observables.norm), OneTime())


class Ferromagnet(Order):
    """``O = sum_i (n[i, 0] - n[i, 1])``, on every site alike."""

    favoured_by = 1

    @staticmethod
    def period(flavors):
        return 1

    def on_sites(self, colours):
        return np.tile(np.diag([1.0, -1.0]), (len(colours), 1, 1))
