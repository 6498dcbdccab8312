"""What a run measures. Each observable is one class in one file, and is listed here."""

from dagc.observables.base import Observable
from dagc.observables.compressibility import Compressibility
from dagc.observables.correlations import (
    ChargeCorrelation,
    ChargeSusceptibility,
    SpinCorrelation,
    SpinSusceptibility,
)
from dagc.observables.density import Density
from dagc.observables.dlog_z_dbeta import LogZByBeta
from dagc.observables.double_occupancy import DoubleOccupancy
from dagc.observables.energy import Energy
from dagc.observables.entropy import Entropy
from dagc.observables.flavor_density import FlavorDensity
from dagc.observables.green import Green
from dagc.observables.log_z import LogZ
from dagc.observables.orbital_density import OrbitalDensity
from dagc.observables.self_energy import SelfEnergy

# Checkpoints hold the sampled ones in this order, with ln Z first.
OBSERVABLES: tuple[type[Observable], ...] = (
    LogZ,
    LogZByBeta,
    Density,
    DoubleOccupancy,
    Energy,
    FlavorDensity,
    Entropy,
    Compressibility,
    OrbitalDensity,
    SpinCorrelation,
    ChargeCorrelation,
    SpinSusceptibility,
    ChargeSusceptibility,
    Green,
    SelfEnergy,
)
