"""A model with its shifts made definite, and the spectrum of its free part K(0)."""

import numpy as np

from dagc.arrays import Array, Floats
from dagc.hubbard import hartree, hartree_orbitals
from dagc.hubbard.cells import CELLS
from dagc.hubbard.lattice import Lattice
from dagc.hubbard.room import check_bands
from dagc.hubbard.sections import Sections


class System:
    """Only the ``active`` orbitals take vertices and shifts: those that interact, or all if none does.

    ``U`` is the strongest coupling, and ``strengths`` are those of the active orbitals as parts of it.
    """

    def __init__(self, model: Sections, stored_alpha: Floats | None = None) -> None:
        """A Hartree shift that an earlier run stored is kept, if it solves this model too."""
        check_bands(model)
        self.sections, self.settings = model, model.run
        self.flavors, self.beta = model.model.flavors, model.model.beta
        self.lattice, self.couplings = Lattice(model.hoppings, model.lattice.size), model.couplings
        self.U, self.complex = float(max(self.couplings, key=abs)), self.lattice.hoppings.is_complex
        self._is_active = (self.couplings != 0) | (self.U == 0)
        self.active = np.flatnonzero(self._is_active)
        self.strengths = self.couplings[self.active] / self.U if self.U else np.ones(len(self.active))
        self.mu = np.array(model.per_flavor(model.model.mu))
        self.delta = np.array(model.per_flavor(model.shift.delta))
        self._stagger = (-1.0) ** np.arange(self.lattice.orbitals) * self._is_active
        self.hopping, self._bands = self.lattice.hopping(), dict[bytes, tuple[Array, Array]]()
        self.warnings: list[str] = []
        alpha = model.shift.alpha
        given = self._hartree(stored_alpha) if isinstance(alpha, str) else np.array(alpha, float)
        self.alpha = given if given.ndim else np.full(self.flavors, given)
        """By flavour, and perhaps by orbital."""
        self.shifts = self.alpha.reshape(self.flavors, -1) * self._is_active + np.outer(
            self.delta, self._stagger
        )
        """``h[flavor, orbital]``"""

    def _diagonalised(self, shifts: Floats) -> tuple[Array, Array]:
        """A shift that all orbitals share only moves the bands, and needs no new diagonalisation."""
        uneven = shifts - shifts[0] + 0.0
        if uneven.tobytes() not in self._bands:
            self._bands[uneven.tobytes()] = np.linalg.eigh(self.hopping + np.diag(uneven))
        energies, states = self._bands[uneven.tobytes()]
        return energies + shifts[0], states

    def _solutions(self) -> hartree.Solutions:
        """The sublattices of a staggered shift share one alpha, as do orbitals that are alike."""
        staggered = np.outer(self.delta, self._stagger)
        if not np.ptp(self.couplings) and (self.lattice.orbitals == 1 or self.sections.staggered):
            classes = np.zeros(self.lattice.orbitals, int)
        else:
            classes = hartree_orbitals.classes(self.hopping, self.couplings, staggered, self.beta)
        if classes.any():
            field = hartree_orbitals.MeanField(
                self.hopping, staggered - self.mu[:, None], self.couplings, classes, self.beta
            )
            return field.solve()
        return hartree.solve(
            lambda delta: self._diagonalised(delta * self._stagger)[0], self.mu, self.delta, self.U, self.beta
        )

    def _hartree(self, stored: Floats | None) -> Floats:
        if not self.interacting:
            return np.zeros(self.flavors)
        solutions = self._solutions()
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
        return max(self.lattice.hoppings.strongest, 1 / self.beta)

    @property
    def types(self) -> int:
        """How many orbitals each vertex is summed over."""
        return len(self.active) if self.settings.sublattice == "summed" else 1

    @property
    def alike(self) -> bool:
        """Whether all flavours have the same matrix."""
        return not self.sections.unequal

    @property
    def diagonal(self) -> Floats:
        """``[flavor, active orbital]``: the shifts ``-h / U``, folded to add to the diagonal of g."""
        shift = np.ascontiguousarray(-self.shifts[:, self.active] / self.couplings[self.active])
        return shift.sum(axis=0) / (self.flavors - 1) - shift

    @property
    def interacting(self) -> bool:
        return self.U != 0 and self.flavors > 1

    def spectrum(self, flavor: int) -> tuple[Array, Array]:
        """Energies ``[*k, band]`` measured from mu, and states ``[*k, orbital, band]``."""
        return self._diagonalised(self.shifts[flavor] - self.mu[flavor])

    def largest_energy(self) -> float:
        return max(np.abs(self.spectrum(f)[0]).max() for f in range(self.flavors))

    def kinds(self) -> tuple[Array, Array]:
        """Flavours with one spectrum are of one kind: the first flavour of each kind, and each one's kind."""
        _, first, kind = np.unique(
            self.mu[:, None] - self.shifts, axis=0, return_index=True, return_inverse=True
        )
        return first, kind.ravel()

    def describe(self) -> dict[str, object]:
        """All that the series depends on, in one form however the model was written."""
        shape = self.sections.lattice
        bonds = {"t": shape.t, "t_prime": shape.t_prime}
        by_orbital = self.alpha.ndim == 2 and np.ptp(self.alpha, axis=1).any()
        return {
            "kind": shape.kind,
            "size": shape.size,
            **(bonds if shape.kind in CELLS else {"hoppings": shape.hoppings.digest}),
            "flavors": self.flavors,
            "U": self.couplings.tolist() if np.ptp(self.couplings) else self.U,
            "beta": self.beta,
            "mu": self.mu.tolist(),
            "alpha": (self.alpha if by_orbital else self.alpha.reshape(self.flavors, -1)[:, 0]).tolist(),
            "delta": self.delta.tolist(),
        }
