"""A model with its shifts made definite, and the spectrum of its free part K(0)."""

import numpy as np

from dagc.arrays import Array, Floats
from dagc.hubbard import hartree
from dagc.hubbard.lattice import Lattice
from dagc.hubbard.sections import Sections


class System:
    def __init__(self, model: Sections, stored_alpha: Floats | None = None) -> None:
        """A Hartree shift that an earlier run stored is kept, if it solves this model too."""
        shape, physics = model.lattice, model.model
        self.sections, self.settings = model, model.run
        self.flavors, self.U, self.beta = physics.flavors, physics.U, physics.beta
        self.lattice = Lattice(
            shape.kind, shape.size, {"t": shape.t, "t_prime": shape.t_prime}, model.staggered
        )
        self.mu, self.delta = (
            np.array(model.per_flavor(physics.mu)),
            np.array(model.per_flavor(model.shift.delta)),
        )
        signs = np.array([1, -1])[: self.lattice.orbitals]
        # alpha and mu only move the bands, so one diagonalisation for each delta serves them all.
        self.hopping = self.lattice.hopping()
        self._bands = {
            delta: np.linalg.eigh(self.hopping + np.diag(delta * signs)) for delta in set(self.delta)
        }
        alpha = model.shift.alpha
        self.warnings: list[str] = []
        self.alpha = (
            self._hartree(stored_alpha) if isinstance(alpha, str) else np.array(model.per_flavor(alpha))
        )
        self.shifts = self.alpha[:, None] + self.delta[:, None] * signs  # h[flavor, orbital]

    def _hartree(self, stored: Floats | None) -> Floats:
        if not self.interacting:
            return np.zeros(self.flavors)
        solutions = hartree.solve(lambda delta: self._bands[delta][0], self.mu, self.delta, self.U, self.beta)
        alpha = solutions.chosen
        if stored is not None and stored.shape == alpha.shape:
            solves = any(
                np.allclose(stored, one, 0, 1e-4 * abs(self.U)) for one in (alpha, *solutions.others)
            )
            alpha = stored if solves else alpha
        if warning := hartree.warning(solutions, alpha):
            self.warnings.append(warning)
        return alpha

    @property
    def energy_scale(self) -> float:
        """The hopping, or the temperature if that is larger."""
        return max(abs(self.sections.lattice.t), 1 / self.beta)

    @property
    def types(self) -> int:
        """How many orbitals each vertex is summed over."""
        return self.lattice.orbitals if self.settings.sublattice == "summed" else 1

    complex = False

    @property
    def alike(self) -> bool:
        """Whether all flavours have the same matrix."""
        return not self.sections.unequal

    @property
    def diagonal(self) -> Floats:
        """``[flavor, orbital]``: the shifts ``-h / U``, folded so that they add to the diagonal of g."""
        shift = -self.shifts / self.U
        return shift.sum(axis=0) / (self.flavors - 1) - shift

    @property
    def interacting(self) -> bool:
        return self.U != 0 and self.flavors > 1

    def spectrum(self, flavor: int) -> tuple[Array, Array]:
        """Energies ``[*k, band]`` measured from mu, and states ``[*k, orbital, band]``."""
        energies, states = self._bands[self.delta[flavor]]
        return energies + self.alpha[flavor] - self.mu[flavor], states

    def distances(self) -> Floats:
        return self.lattice.distances()

    def largest_energy(self) -> float:
        return max(np.abs(self.spectrum(f)[0]).max() for f in range(self.flavors))

    def kinds(self) -> tuple[Array, Array]:
        """Flavours with one spectrum are of one kind: the first flavour of each kind, and each one's kind."""
        spectra = np.column_stack([self.mu - self.alpha, self.delta])
        _, first, kind = np.unique(spectra, axis=0, return_index=True, return_inverse=True)
        return first, kind.ravel()

    def describe(self) -> dict[str, object]:
        """All that the series depends on, in one form however the model was written."""
        lists = {"mu": self.mu.tolist(), "alpha": self.alpha.tolist(), "delta": self.delta.tolist()}
        return {
            **self.sections.lattice.model_dump(),
            "flavors": self.flavors,
            "U": self.U,
            "beta": self.beta,
            **lists,
        }
