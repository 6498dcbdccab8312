"""The self-consistent shift by orbital: ``alpha[f, a] = U[a] * (the other flavours' density on a)``.

Flavours that the model does not tell apart are one kind, and such orbitals are one class. They are kept
equal, so that a cell that is written twice as large has the same shift.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.reference.hartree import DISTINCT, Solutions, choose

_STEPS = 300
_ENTRIES = 1 << 20  # in hand at once


def classes(hopping: Array, couplings: Floats, staggered: Floats, beta: float) -> Integers:
    """Sort the orbitals into classes that the model does not tell apart.

    Orbitals with one U are one class until their local spectra differ, at arbitrary shifts by class.
    """
    labels = np.unique(np.column_stack([couplings, *staggered]), axis=0, return_inverse=True)[1].ravel()
    scale = np.abs(hopping).max() + 1 / beta
    while labels.max() + 1 < len(labels):
        energies, states = np.linalg.eigh(hopping + np.diag(scale * np.sin(1.0 + labels) * labels.any()))
        poles = energies.mean() + scale * np.array([0.31 + 0.1j, -0.83 + 0.1j])
        local = (np.abs(states) ** 2 @ (scale / (energies[..., None] - poles))).mean(axis=(0, 1, 2))
        alike = (np.abs(local[:, None] - local).max(axis=2) < 1e-10) & (labels[:, None] == labels)
        before = labels
        labels = np.unique(alike.argmax(axis=1), return_inverse=True)[1]
        if labels.max() <= before.max():
            break
    return labels


class _State(NamedTuple):
    """A trial shift with its consequences. Its arrays are ``[kind, class]``."""

    alpha: Floats
    density: Floats
    residual: Floats  # what alpha lacks
    free_energy: float
    bands: list[tuple[Floats, Array]]


class HartreeEquations:
    """The equations for one shift for each kind of flavour and each class of orbital."""

    def __init__(
        self,
        hopping: Array,
        levels: Floats,
        couplings: Floats,
        classes: Integers,
        beta: float,
        fields: Floats | None = None,
    ) -> None:
        """``levels[flavor, orbital]`` is all that adds to the diagonal, but for alpha and an order's
        ``fields``.

        Those do not tell flavours apart: a kind's density is the mean over its flavours.
        """
        self._classes, self._beta = classes, beta
        self._levels, kind, self._count = np.unique(levels, axis=0, return_inverse=True, return_counts=True)
        self._members = np.eye(classes.max() + 1)[classes]
        self._kind = kind.ravel()
        flat = hopping.reshape(-1, *hopping.shape[-2:])
        self._hoppings = [
            flat
            if fields is None
            else np.concatenate([flat + np.diag(own) for own in fields[self._kind == k]])
            for k in range(len(self._count))
        ]
        self._repeats = self._count if fields is None else np.ones_like(self._count)
        self._sizes = self._members.sum(axis=0)
        self._u = couplings @ self._members / self._sizes
        self._full = np.tile(self._u * (len(levels) - 1), (len(self._count), 1))
        self._reach = np.abs(self._full).max() / 2
        self._weights = np.outer(self._count, self._sizes)

    def _at(self, alpha: Floats) -> _State:
        diagonals = self._levels + alpha[:, self._classes]
        bands = [np.linalg.eigh(hopping + np.diag(own)) for hopping, own in zip(self._hoppings, diagonals)]
        filled = [
            np.einsum("kas,ks->a", np.abs(v) ** 2, scipy.special.expit(-self._beta * e)) for e, v in bands
        ]
        density = np.array(filled) @ self._members / np.outer(list(map(len, self._hoppings)), self._sizes)
        potential = self._u * (self._count @ density - density)
        free = [-np.logaddexp(0, -self._beta * e).sum(axis=1).mean() / self._beta for e, _ in bands]
        energy = self._count @ free + (self._weights * density * (potential / 2 - alpha)).sum()
        return _State(alpha, density, potential - alpha, energy, list(bands))

    def _response(self, energies: Floats, states: Array) -> Floats:
        """The derivatives of the classes' densities by their shifts."""
        total = np.zeros((len(self._sizes),) * 2)
        step = max(_ENTRIES // len(self._classes) ** 3, 1)
        for first in range(0, len(energies), step):
            e = self._beta * energies[first : first + step]
            v = states[first : first + step]
            low = np.minimum(e[:, :, None], e[:, None])
            high = np.maximum(e[:, :, None], e[:, None])
            slope = (
                self._beta
                * scipy.special.expit(-low)
                * scipy.special.expit(high)
                * scipy.special.exprel(low - high)
            )
            pairs = np.tensordot(self._members, v[..., None] * v[:, :, None].conj(), (0, 1)) * np.sqrt(slope)
            pairs = pairs.reshape(len(total), -1)
            total -= (pairs @ pairs.conj().T).real
        return total / (len(energies) * self._sizes[:, None])

    def _direction(self, state: _State) -> Floats:
        """Newton's, if the free energy falls along it. It always does along the residual."""
        responses = np.array([self._response(*one) for one in state.bands])
        others = self._count - np.eye(len(self._count))
        size = state.alpha.size
        jacobian = np.einsum("c,kj,jcd->kcjd", self._u, others, responses).reshape(size, size)
        step = np.linalg.lstsq(np.eye(size) - jacobian, state.residual.ravel())[0].reshape(state.alpha.shape)
        falls = np.einsum("kc,kcd,kd->", self._weights * state.residual, responses, step) < 0
        return step if falls else state.residual

    def _descended(self, alpha: Floats) -> _State | None:
        state = self._at(alpha)
        for _ in range(_STEPS):
            if np.abs(state.residual).max() <= 1e-12 * self._reach:
                break
            step = self._direction(state)
            slack = 1e-13 * (abs(state.free_energy) + self._reach)
            step = step * min(1, 2 * self._reach / np.abs(step).max())
            while (trial := self._at(state.alpha + step)).free_energy > state.free_energy + slack:
                step = step / 2
            state = trial
        return state if np.abs(state.residual).max() <= 1e-9 * self._reach else None

    def _starts(self) -> Iterator[Floats]:
        """Half filled, empty and full; with every other kind full; and with every other class."""
        kinds, members = np.indices(self._full.shape) % 2
        yield self._full / 2
        for part in np.unique([0 * kinds, kinds, members * (np.count_nonzero(self._u) > 1)], axis=0):
            yield from (self._full * part, self._full * (1 - part))

    def _is_symmetric(self, state: _State) -> bool:
        """Whether every orbital is half filled, by bands that mirror each other about mu and not by a gap."""
        halves = np.abs(self._count @ state.density / self._count.sum() - 0.5)
        bands = [np.tile(e.ravel(), n) for (e, _), n in zip(self._at(state.alpha).bands, self._repeats)]
        levels = np.sort(np.concatenate(bands))
        return bool(
            halves.max() < 1e-10 and np.abs(levels + levels[::-1]).max() < 1e-8 * (self._reach + levels[-1])
        )

    def solve(self) -> Solutions:
        """Descend the free energy from several starts, and choose among the solutions."""
        solutions: list[_State] = []
        for state in filter(None, map(self._descended, self._starts())):
            if all(np.abs(state.alpha - known.alpha).max() > DISTINCT * self._reach for known in solutions):
                solutions.append(state._replace(bands=[]))
        tables = [state.alpha[self._kind][:, self._classes] + 0.0 for state in solutions]
        # The first start is half filled, so a symmetric solution comes first.
        symmetric = any(map(self._is_symmetric, solutions[:1]))
        return choose(tables, [state.free_energy for state in solutions], symmetric)


def unordered_classes(problem: Problem) -> Integers:
    """The class of each orbital of the enlarged cell, as the model has them without its order."""
    hopping = Lattice(problem.lattice.hoppings, problem.lattice.size).hopping(problem.zero)
    couplings = problem.interaction.couplings[:: problem.copies]
    return np.repeat(
        classes(hopping, couplings, np.zeros((1, len(couplings))), problem.finite_beta), problem.copies
    )
