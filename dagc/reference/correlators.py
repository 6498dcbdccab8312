"""Orders 0 and 1 of the correlator ``<A(a, R, tau) A+(b, 0)>`` of a local operator."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats
from dagc.reference.channels import NO_CHANNEL
from dagc.reference.hamiltonian import COFACTOR_SIGNS
from dagc.reference.low_orders import ROUNDING, without_interaction
from dagc.reference.propagator import OfTime, in_space
from dagc.reference.system import ReferenceSystem
from dagc.reference.time_grid import quadrature
from dagc.reference.vertices import IN

_CELL = (1, 2, 3)  # the axes of the cell or the momentum, in [sector or channel, *cell, ...]


class Response(NamedTuple):
    """A response at equal times and integrated over time. Each is ``[*cell, a, b]``."""

    equal_time: Array
    static: Array


def local_operator(system: ReferenceSystem, name: str) -> Floats:
    """The ``spin``, the ``charge`` or the ``pair`` of one site, as a matrix between its modes. That of a pair
    takes flavour 0 to the holes of flavour 1, whose density counts negatively."""
    flavors = system.flavors
    if name == "pair":
        return np.pad([[0.0, 0.0], [1.0, 0.0]], (0, flavors - 2))
    weights = np.ones(flavors) if name == "charge" else np.pad([0.5, -0.5], (0, flavors - 2))
    return np.diag(weights * system.hamiltonian.modes.signs)


def spin_matrices(system: ReferenceSystem) -> Array:
    """The three components of a site's spin, in the same form. With holes, no line turns a spin."""
    across = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]) / 2 * (not system.hamiltonian.modes.holes)
    return np.array([*across, local_operator(system, "spin")])


def _mirrored(values: Array) -> Array:
    """The same function at the opposite cell or momentum."""
    return np.roll(np.flip(values, _CELL), 1, _CELL)


class _Correlator:
    """Lines are ``[sector, *cell, a, f, b, g]``, where f and g are the flavours within a sector."""

    def __init__(self, system: ReferenceSystem, name: str) -> None:
        self._system = system
        self._modes = system.hamiltonian.modes
        matrix = local_operator(system, name)
        self._later = matrix[None] if self._modes.mixed else matrix.diagonal()[:, None, None]
        self._earlier = self._later.swapaxes(1, 2)
        self._half = list(zip(*quadrature(system.beta, system.largest_energy())))

    def _lines(self, functions: list[OfTime], time: float) -> tuple[Array, Array]:
        """The lines from the origin to a cell that is so much later; and minus those back."""
        times = np.array([time, self._system.beta - time])
        site = (self._modes.orbitals, self._later.shape[-1])
        each = np.array([in_space(function(times)) for function in functions])[self._system.classes[1]]
        there, back = np.moveaxis(each.reshape(*each.shape[:5], *site, *site), 4, 0)
        return there, _mirrored(back)

    def _nodes(self) -> Iterator[tuple[float, float]]:
        for time, weight in self._half:
            yield from ((time, weight), (self._system.beta - time, weight))

    def loop(self, first: list[OfTime], second: list[OfTime]) -> Response:
        """The bubble whose line there and whose line back are these, for each class of sectors."""

        def at(time: float) -> Array:
            there = self._lines(first, time)
            back = there if second is first else self._lines(second, time)
            dressed = np.einsum("sef,sxyzafbg,sgh->sxyzaebh", self._later, there[0], self._earlier)
            return np.einsum("sxyzaebh,sxyzbhae->xyzab", dressed, back[1])

        return Response(at(0.0), np.asarray(sum(weight * at(time) for time, weight in self._nodes())))

    def _with_channels(self, lines: tuple[Array, Array], matrix: Floats) -> Array:
        """The correlator of each channel with an operator at the origin, as ``[channel, *q, orbital]``."""
        channels = self._system.hamiltonian.channels
        modes = self._modes
        size = self._system.lattice.size
        sectors = modes.sector(channels.to)
        there, back = lines
        there = there.reshape(*there.shape[:4], modes.rows, *there.shape[-2:])
        back = back.reshape(len(back), -1, *back.shape[4:6], modes.rows)
        moved = np.indices(size).reshape(3, 1, -1) + channels.steps.T[..., None]
        cells = np.ravel_multi_index(tuple(moved), size, mode="wrap")
        there = there[sectors, :, :, :, modes.row(channels.source)]
        back = back[sectors[:, None], cells, :, :, modes.row(channels.to)[:, None]].reshape(there.shape)
        return np.asarray(
            scipy.fft.fftn(np.einsum("cxyzbf,cfg,cxyzbg->cxyzb", there, matrix[sectors], back), axes=_CELL)
        )

    def _kernel(self) -> list[tuple[Array, "scipy.sparse.csr_array"]]:
        """The interaction between channels, as phases on the momenta and a matrix, for each separation."""
        hamiltonian = self._system.hamiltonian
        count = len(self._system.hamiltonian.channels)
        kind, end, other = np.nonzero(hamiltonian.contractions != NO_CHANNEL)
        places = (
            hamiltonian.contractions[kind, 1 - end, 1 - other],
            hamiltonian.contractions[kind, end, other],
        )
        weights = hamiltonian.kinds.couplings[kind] * COFACTOR_SIGNS[end, other]
        steps = hamiltonian.kinds.legs[kind, end, IN, :3] - hamiltonian.kinds.legs[kind, 1 - end, IN, :3]
        momenta = np.moveaxis(np.indices(hamiltonian.size), 0, -1) / hamiltonian.size
        parts = []
        for step in np.unique(steps, axis=0):
            chosen = (steps == step).all(axis=1) & (places[0] != NO_CHANNEL)
            matrix = scipy.sparse.csr_array(
                (weights[chosen], (places[0][chosen], places[1][chosen])), (count, count)
            )
            parts.append((np.exp(2j * np.pi * momenta @ step)[..., None], matrix))
        return parts

    def through_a_vertex(self, functions: list[OfTime]) -> Response:
        """Two bubbles that one vertex joins, directly or by exchange."""
        kernel = self._kernel()

        def joined(left: Array, right: Array) -> Array:
            flat = right.reshape(len(right), -1)
            potential = sum(phases * (matrix @ flat).reshape(right.shape) for phases, matrix in kernel)
            return np.einsum("cxyza,cxyzb->xyzab", _mirrored(left), potential)

        equal_time, lefts, rights = np.zeros((3, 1))
        for time, weight in self._nodes():
            lines = self._lines(functions, time)
            left, right = (self._with_channels(lines, matrix) for matrix in (self._later, self._earlier))
            equal_time = equal_time + weight * joined(left, right)
            lefts = lefts + weight * left
            rights = rights + weight * right
        return Response(in_space(equal_time), in_space(joined(lefts, rights)))


def correlator(
    system: ReferenceSystem, name: str, pick: Callable[[Response], Array], max_order: int
) -> tuple[Array, Floats]:
    """The terms of the part that ``pick`` takes of the correlator of a `local_operator`, and their errors: to
    order 1, or with no interaction to all."""
    diagrams = _Correlator(system, name)
    first = system.classes[0]

    def free(xi: complex) -> Array:
        spectra = system.spectra_with(-xi * system.shift, is_hermitian=not xi)
        lines = [spectra[sector].lines() for sector in first]
        return pick(diagrams.loop(lines, lines))

    if not system.interacting:
        terms, errors = without_interaction(
            system, lambda xi: _real_parts(free, xi, name == "pair"), max_order
        )
        return (terms @ [1, 1j] if name == "pair" else terms[..., 0]), errors.max(axis=-1)
    lines = [system.spectra[sector].lines() for sector in first]
    change = -pick(diagrams.through_a_vertex(lines))
    if system.residual.any():
        changes = [system.by_source(system.residual)(sector, None) for sector in first]
        change -= pick(diagrams.loop(changes, lines)) + pick(diagrams.loop(lines, changes))
    both = np.array([free(0), change])
    sizes = np.abs(both[0]).max() * np.array(
        [1, (system.interaction.reach + system.largest_shift) * system.beta]
    )
    return both if name == "pair" else both.real, np.multiply.outer(ROUNDING * sizes, np.ones(change.shape))


def _real_parts(function: Callable[[complex], Array], xi: complex, is_complex: bool) -> Array:
    """The functions that are a function's real and imaginary parts on the real axis, along a last axis."""
    if not is_complex:
        return function(xi)[..., None]
    value = function(xi)
    mirrored = function(np.conj(xi)).conj()
    return np.stack([value + mirrored, (value - mirrored) / 1j], axis=-1) / 2
