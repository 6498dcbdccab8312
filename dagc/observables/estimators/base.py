"""What an estimator of arrays may ask of the series in the coupling, and what that asks of it."""

from typing import Any, ClassVar, Generic, Protocol

from typing_extensions import TypeVar

from dagc.arrays import Array, Floats
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.estimators import Estimator
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.observables.request import Request
from dagc.reference.layouts.on_site import Propagators
from dagc.reference.system import ReferenceSystem


class Diagrams(Protocol):
    """The diagrams of one order, as functions of a configuration of their vertices."""

    order: int

    @property
    def system(self) -> ReferenceSystem:
        """The system whose lines they have."""

    def couplings(self, configurations: Configurations) -> Floats:
        """The product of minus the couplings of the vertices, divided by ``n!``."""


class OnSiteDiagrams(Diagrams, Protocol):
    """Diagrams whose vertices each have one row in the matrix of each flavour."""

    lines: Propagators

    def matrices(self, configurations: Configurations, derivatives: bool = False) -> tuple[Array, Array]:
        """The matrices g as ``[sample, flavor, row, column]``, and the derivatives of their entries."""


Some = TypeVar("Some", bound=Diagrams, default=Any)


class DiagramEstimator(Estimator, Generic[Some]):
    """An estimator for one order. An array names its class as ``estimator``, and may share it with others."""

    every_orbital: ClassVar[bool] = False
    """Whether it needs lines and extra points on the orbitals that do not interact, too."""

    def __init__(
        self, diagrams: Some, request: Request, keys: list[str], extra_points: ProposalDensity
    ) -> None:
        """``keys`` are those of its arrays. ``extra_points`` proposes a point near a vertex."""
        self.diagrams = diagrams
        self.order = diagrams.order
        self.system = diagrams.system
        self.request, self.keys, self.extra_points = request, keys, extra_points

    @classmethod
    def seconds(
        cls, system: ReferenceSystem, request: Request, keys: list[str], order: int
    ) -> tuple[float, float]:
        """About how long a configuration takes, and how much of that a well conditioned one saves."""
        return 0.0, 0.0

    @classmethod
    def memory_bytes(cls, system: ReferenceSystem, order: int) -> int:
        """The working memory of one thread, with real numbers."""
        return 0
