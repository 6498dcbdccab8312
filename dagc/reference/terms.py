"""A one-body operator as products of creators and annihilators. In that form it can be carried from one cell
to a larger one, and between the ways to write the modes."""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Integers
from dagc.model.start import IS_CREATOR, MODE, STEP
from dagc.model.tilings import Tiling
from dagc.reference.channels import Channels
from dagc.reference.modes import Modes


class Terms(NamedTuple):
    """The sum over cells r of ``values[t] exp(2 pi i momentum.r)`` times the product of ``legs[t]``.

    The steps of the legs count from r, in which the second leg lies. They are those of particles, not holes.
    """

    tiling: Tiling
    legs: Integers
    values: Array
    momentum: tuple[float, ...] = (0.0, 0.0, 0.0)


def for_other_modes(legs: Integers, modes: Modes) -> Integers:
    """Turn the legs of particles into those of these modes, or the reverse. A hole's creator annihilates."""
    turned = legs.copy()
    turned[..., IS_CREATOR] ^= modes.signs[legs[..., MODE] % modes.flavors] < 0
    return turned


def terms_of(operator: Array, channels: Channels, modes: Modes, tiling: Tiling) -> Terms:
    """The terms of a vector of channels."""
    legs = np.zeros((len(channels), 2, 5), int)
    legs[:, 0, STEP] = channels.steps
    legs[:, :, MODE] = np.column_stack([channels.to, channels.source])
    legs[:, 0, IS_CREATOR] = 1
    return Terms(tiling, for_other_modes(legs, modes), operator)


def in_channels(terms: Terms, channels: Channels, modes: Modes, tiling: Tiling) -> Array:
    """The Hermitian part of some terms, in a cell that holds theirs. Those that have no channel are left
    out."""
    sites, flavors = np.divmod(terms.legs[..., MODE], modes.flavors)
    orbitals, copies = np.divmod(sites, terms.tiling.copies)
    origin, term = np.nonzero(terms.tiling.arrivals(tiling.origins)[:, :1] == copies[:, 1])
    legs = terms.legs[term]
    cells = legs[..., STEP] + tiling.origins[origin, None]
    arrivals = tiling.arrivals(cells.reshape(-1, 3))[:, 0].reshape(-1, 2)
    legs[..., MODE] = (orbitals[term] * tiling.copies + arrivals) * modes.flavors + flavors[term]
    legs = for_other_modes(legs, modes)
    values = terms.values[term] * np.exp(2j * np.pi * tiling.origins[origin] @ terms.momentum)
    values *= (
        legs[:, 0, IS_CREATOR] - legs[:, 1, IS_CREATOR]
    )  # the creator comes first, or else there is none
    out, into = np.where(legs[:, :1, IS_CREATOR, None], legs, legs[:, ::-1]).swapaxes(0, 1)
    vector = np.zeros(len(channels) + 1, complex)
    for first, second, numbers in ((out, into, values), (into, out, values.conj())):
        rows = np.column_stack([first[:, STEP] - second[:, STEP], first[:, MODE], second[:, MODE]])
        np.add.at(vector, channels.numbered(rows), numbers / 2)
    return vector[:-1]


def turned(terms: Terms, rotation: Array) -> Terms:
    """The same terms with the flavours of every site mixed by a unitary matrix."""
    flavors = len(rotation)
    old = terms.legs[..., MODE] % flavors
    new = np.indices((flavors, flavors)).reshape(2, -1).T[:, None]
    factors = np.where(terms.legs[..., IS_CREATOR], rotation[new, old], rotation[new, old].conj()).prod(
        axis=2
    )
    legs = np.tile(terms.legs, (len(new), 1, 1, 1))
    legs[..., MODE] += new - old
    return terms._replace(legs=legs.reshape(-1, 2, 5), values=(factors * terms.values).ravel())
