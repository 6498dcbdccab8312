"""The perturbation ``H_int - W`` as vertices alone.

Where the shift is the Hartree-Fock potential, it cancels every line from a vertex to itself, so the vertex's
own 2 by 2 block of ``g`` is zero. What is left of that potential under any other shift is shared out among
the blocks of the vertices that can make it. A part that none can make gets a vertex with one end.
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.reference.channels import NO_CHANNEL
from dagc.reference.hamiltonian import COFACTOR_SIGNS, in_blocks
from dagc.reference.system import ReferenceSystem
from dagc.reference.vertices import IN, OUT

NO_MODE = -1  # of the legs of the end that a vertex lacks
_LARGEST_ENTRY = 8.0  # of a block, beyond which too much would cancel in CDet


class FoldedKinds(NamedTuple):
    """The kinds of vertex that are sampled."""

    legs: Integers  # [kind, end, IN or OUT, step and mode]
    couplings: Floats
    by_u: Floats  # the derivative of each coupling by the on-site U
    is_interaction: Array  # which a vertex with one end is not
    channels: Integers  # [kind, e, e']: of the line into end e from end e'
    blocks: Array  # [kind, e, e']: what stands in g for that line
    strengths: Floats  # about how much each kind weighs

    def take(self, chosen: Integers) -> "FoldedKinds":
        """The kinds with these indices."""
        fields: list[Array] = [field[chosen] for field in self]
        return FoldedKinds(*fields)


def _strengths(couplings: Floats, blocks: Array) -> Floats:
    return np.asarray(np.abs(couplings) * (1 + 2 * np.abs(blocks).max(axis=(1, 2))))


def _with_one_end(system: ReferenceSystem, residual: Array, loops: int) -> FoldedKinds:
    channels = system.hamiltonian.channels
    left = np.flatnonzero(residual)
    legs, blocks = np.zeros((len(left), 2, 2, 4), int), np.zeros((len(left), 2, 2), complex)
    legs[:, 0, OUT] = np.column_stack([channels.steps, channels.to])[left]
    legs[:, 0, IN, 3] = channels.source[left]
    legs[:, 1, :, 3] = NO_MODE
    sizes = 2 * np.abs(residual[left])
    blocks[:, 1, 1] = residual[left] / sizes
    lines = np.full((len(left), 2, 2), NO_CHANNEL)
    couplings = sizes / loops
    return FoldedKinds(
        legs, couplings, 0 * sizes, np.zeros(len(left), bool), lines, blocks, _strengths(couplings, blocks)
    )


def folded_kinds(system: ReferenceSystem, summed: bool) -> FoldedKinds:
    """The kinds with their flavours; or, if those are ``summed``, the kinds of flavour 0."""
    hamiltonian, residual = system.hamiltonian, system.residual
    kinds, loops = (hamiltonian.summed, system.flavors) if summed else (hamiltonian.kinds, 1)
    residual = residual * (hamiltonian.channels.to % loops == 0)
    channels = hamiltonian.channels.of_vertices(kinds)
    # The potential that an entry of a block makes in the channel of its cofactor. A tadpole is a loop.
    effects = kinds.couplings[:, None, None] * COFACTOR_SIGNS * np.where(np.eye(2), loops, 1)
    reach = np.bincount(channels.ravel() + 1, np.abs(effects).ravel(), len(residual) + 1)[1:]
    folds = np.abs(residual) < _LARGEST_ENTRY * reach
    shares = in_blocks(np.divide(residual, reach, np.zeros_like(residual), where=folds), channels)
    blocks = (shares * np.sign(effects))[:, ::-1, ::-1]
    vertices = FoldedKinds(
        *kinds, np.ones(len(blocks), bool), channels, blocks, _strengths(kinds.couplings, blocks)
    )
    whole = FoldedKinds(*map(np.concatenate, zip(vertices, _with_one_end(system, residual * ~folds, loops))))
    return whole if system.complex else whole._replace(blocks=whole.blocks.real)
