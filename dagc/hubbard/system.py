"""A model with its shifts made definite, and the spectrum of its free part K(0)."""

from typing import Any

import numpy as np
from scipy import optimize, special

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.hubbard.lattice import Lattice
from dagc.hubbard.model import Model

_SWEEPS = 200


class System:
    def __init__(self, model: Model) -> None:
        shape, physics = model.lattice, model.model
        self.model, self.flavors, self.U, self.beta = model, physics.flavors, physics.U, physics.beta
        self.lattice = Lattice(
            shape.kind, shape.size, {"t": shape.t, "t_prime": shape.t_prime}, model.staggered
        )
        self.mu, self.delta = (
            np.array(model.per_flavor(physics.mu)),
            np.array(model.per_flavor(model.shift.delta)),
        )
        signs = np.array([1, -1])[: self.lattice.orbitals]
        # alpha and mu only move the bands, so one diagonalisation for each delta serves them all.
        hopping = self.lattice.hopping()
        self._bands = {delta: np.linalg.eigh(hopping + np.diag(delta * signs)) for delta in set(self.delta)}
        alpha = model.shift.alpha
        self.alpha = self._hartree() if isinstance(alpha, str) else np.array(model.per_flavor(alpha))
        self.shifts = self.alpha[:, None] + self.delta[:, None] * signs  # h[flavor, orbital]

    @property
    def interacting(self) -> bool:
        return self.U != 0 and self.flavors > 1

    def spectrum(self, flavor: int) -> tuple[Array, Array]:
        """Energies ``[*k, band]`` measured from mu, and states ``[*k, orbital, band]``."""
        energies, states = self._bands[self.delta[flavor]]
        return energies + self.alpha[flavor] - self.mu[flavor], states

    def largest_energy(self) -> float:
        return max(np.abs(self.spectrum(f)[0]).max() for f in range(self.flavors))

    def kinds(self) -> tuple[Array, Array]:
        """Flavours with one spectrum are of one kind: the first flavour of each kind, and each one's kind."""
        spectra = np.column_stack([self.mu - self.alpha, self.delta])
        _, first, kind = np.unique(spectra, axis=0, return_index=True, return_inverse=True)
        return first, kind.ravel()

    def describe(self) -> dict[str, Any]:
        """All that the series depends on, in one form however the model was written."""
        lists = {"mu": self.mu.tolist(), "alpha": self.alpha.tolist(), "delta": self.delta.tolist()}
        return {
            **self.model.lattice.model_dump(),
            "flavors": self.flavors,
            "U": self.U,
            "beta": self.beta,
            **lists,
        }

    def _hartree(self) -> Array:
        """Solve ``alpha[f] = U * (density of the other flavours)``, averaged over sites.

        Flavours that the model does not tell apart are kept equal, even where a solution that breaks
        their symmetry exists. Solving for one kind at a time always has a bracketed root.
        """
        if not self.interacting:
            return np.zeros(self.flavors)
        # Two sublattices can be swapped, so the sign of delta does not change the density.
        pairs = np.column_stack([self.mu, np.abs(self.delta)])
        _, first, kind, count = np.unique(
            pairs, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        energies = [self._bands[self.delta[f]][0] - self.mu[f] for f in first]

        def residual(alpha: Array) -> Array:
            density = np.array([special.expit(-self.beta * (e + a)).mean() for e, a in zip(energies, alpha)])
            return alpha - self.U * (count @ density - density)

        def own_residual(value: float, k: int) -> float:
            alpha[k] = value
            return residual(alpha)[k]

        full = self.U * (self.flavors - 1)
        alpha, reach = np.full(len(first), full / 2), 0.51 * abs(full)
        for _ in range(_SWEEPS):
            for k in range(len(alpha)):
                alpha[k] = optimize.brentq(
                    own_residual,
                    full / 2 - reach,
                    full / 2 + reach,
                    (k,),
                    xtol=max(1e-17 * reach, 5e-324),
                    disp=False,
                )
            error = np.abs(residual(alpha)).max() / reach
            solution = optimize.root(residual, alpha, tol=1e-14).x if 1e-12 < error < 1e-2 else alpha
            if np.abs(residual(solution)).max() <= 1e-10 * reach:
                return solution[kind.ravel()]
        raise DagcError("the Hartree shift does not converge for this model; give shift.alpha as numbers")
