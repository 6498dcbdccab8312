"""What an observable is: a `Sampled` class, a `Combination` of those, or an array, which is `Resolved`."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.montecarlo.estimates import ArrayEstimate
from dagc.observables.estimators.base import DiagramEstimator
from dagc.observables.request import Request
from dagc.reference.low_orders import FirstOrder, FreeGas
from dagc.reference.system import ReferenceSystem
from dagc.series.terms import Series


class Need(enum.Flag):
    """The fields of `Samples` that an observable reads. Any but the value costs the gradient of the
    connected sum.
    """

    VALUE = enum.auto()
    BY_MU = enum.auto()
    BY_BETA = enum.auto()
    BY_U = enum.auto()
    BY_MU_TWICE = enum.auto()
    BY_FIELD = enum.auto()
    BY_LOG_U = enum.auto()


class Samples(NamedTuple):
    """One order's integrand of ln Z on some configurations, and its derivatives.

    Those that nothing needs are not filled in.
    """

    order: int
    value: Floats
    by_mu: Floats  # [flavor, sample]
    by_beta: Floats  # through the matrix g alone, at fixed tau / beta
    by_u: Floats  # by an amount that is added to the U of every orbital that has one
    by_mu_twice: Floats  # by a common mu
    by_field: Floats = np.empty(0)  # by a field h that adds -h O to the Hamiltonian
    by_log_u: Floats = np.empty(0)  # by the logarithm of a factor on the interaction


Orders = Sequence[Mapping[str, ArrayEstimate]]
"""What was measured at each order from 2 on."""


class Observable(ABC):
    """A series in xi for K(xi), per site, at fixed shifts."""

    key: ClassVar[str]
    lag: ClassVar[int] = 0
    """Order n of the diagrams gives term ``n - lag``."""
    dimension: ClassVar[int] = 0
    """The power of energy that is its unit."""

    def __init__(self, system: ReferenceSystem, request: Request) -> None:
        self.system, self.request = system, request

    @classmethod
    def variant(cls, problem: Problem) -> "type[Observable] | None":
        """The class that measures it in a model with a definite order, or None if that model lacks it."""
        return cls

    @property
    def keys(self) -> list[str]:
        """The key of each of its numbers."""
        return [self.key]

    @property
    def unit(self) -> float:
        """The factor that makes its error an energy, so that a run can minimise all together; or 0."""
        return 0.0


class Sampled(Observable):
    """A number that is estimated from each sample. Each method gives an item for each of `keys`, or just
    the item if there is one key.
    """

    needs: ClassVar[Need]
    rounding: ClassVar[float] = 1e-10
    """The relative error that no number of samples removes; here, that of the tables of propagators."""

    @abstractmethod
    def estimate(self, samples: Samples) -> Floats:
        """The observable's integrand on each configuration."""

    @abstractmethod
    def free(self, gas: FreeGas) -> complex | Array:
        """The observable's value with no interaction, times ``xi ** lag``. At ``xi = 0`` that is order 0."""

    @abstractmethod
    def first_order(self, first: FirstOrder) -> float | Floats:
        """The observable's exact term from the diagrams of order 1."""


class Combination(Observable):
    """A weighted sum of sampled observables."""

    @property
    @abstractmethod
    def weights(self) -> dict[str, float]:
        """The weight of each key in the sum."""


class Derived(Observable):
    """An array that follows from the series of single numbers."""

    @abstractmethod
    def series(self, scalars: Mapping[str, Series]) -> Series:
        """The array's series from order 0."""


class Resolved(Observable):
    """An array, by orbital or in space and time."""

    estimator: ClassVar[type[DiagramEstimator]]
    """What measures its orders from 2 on."""
    general_estimator: ClassVar[type[DiagramEstimator]]
    """The same for general vertices."""

    @abstractmethod
    def series(self, orders: Orders) -> Series:
        """The array's series from order 0. If it is complex, each part of the error belongs to that part
        of the mean.
        """
