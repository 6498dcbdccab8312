"""Hopping that depends on the flavour, as hoppings between the spin-orbitals ``orbital * N_f + flavour``."""

from collections.abc import Sequence

import numpy as np

from dagc.model.hoppings import MAX_DERIVED, Bond, Hoppings, check_elements, in_space

FlavoredBond = tuple[Bond, tuple[int, int]]
"""A bond, with the flavour that leaves its start and the one that arrives at its end."""


def for_every_flavor(hoppings: Hoppings, flavors: int) -> Hoppings:
    """The same hoppings for each flavour."""
    check_elements(len(hoppings.steps), hoppings.orbitals * flavors, MAX_DERIVED)
    return Hoppings(hoppings.steps, np.kron(hoppings.blocks, np.eye(flavors)))


def of_each_flavor(parts: Sequence[Hoppings]) -> Hoppings:
    """The hoppings between spin-orbitals in which each flavour has its own, and none changes."""
    check_elements(len(parts[0].steps), parts[0].orbitals * len(parts), MAX_DERIVED)
    first, *others = (
        Hoppings(part.steps, np.kron(part.blocks, np.diag(flavor)))
        for part, flavor in zip(parts, np.eye(len(parts)))
    )
    return sum(others, first)


def of_flavored_bonds(bonds: Sequence[FlavoredBond], orbitals: int, flavors: int) -> Hoppings:
    """The hoppings between spin-orbitals of bonds that each name their flavours."""
    between_modes = (
        bond._replace(start=bond.start * flavors + f, end=bond.end * flavors + g) for bond, (f, g) in bonds
    )
    return Hoppings.of_bonds(between_modes, [0.0] * (orbitals * flavors))


def flavored_bonds(spin_orbitals: Hoppings, flavors: int) -> list[FlavoredBond]:
    """The reverse of `of_flavored_bonds`. An energy is a bond from a spin-orbital to itself."""
    levels = (Bond(m, m, in_space([0]), -energy / 2) for m, energy in enumerate(spin_orbitals.energies()))
    return [
        (
            bond._replace(start=bond.start // flavors, end=bond.end // flavors, t=float(bond.t)),
            (bond.start % flavors, bond.end % flavors),
        )
        for bond in (*spin_orbitals.bonds(), *levels)
        if bond.t
    ]


def interleaved(blocks: Hoppings) -> Hoppings:
    """Reorder a file that has all its rows of spin up first."""
    rows = np.arange(blocks.orbitals).reshape(2, -1).T.ravel()
    return Hoppings(blocks.steps, blocks.blocks[:, rows[:, None], rows])


def of_one_flavor(spin_orbitals: Hoppings, flavors: int, flavor: int) -> Hoppings:
    """The hoppings that keep one flavour."""
    return Hoppings(spin_orbitals.steps, spin_orbitals.blocks[:, flavor::flavors, flavor::flavors])


def envelope(spin_orbitals: Hoppings, flavors: int) -> Hoppings:
    """Hoppings between sites that tell which are joined, and how strongly, but are no Hamiltonian.

    An amplitude is the root mean square over the flavours that leave, and an energy is their mean.
    """
    orbitals = spin_orbitals.orbitals // flavors
    split = spin_orbitals.blocks.reshape(-1, orbitals, flavors, orbitals, flavors)
    blocks = -np.linalg.norm(split, axis=(2, 4)) / np.sqrt(flavors) + 0j
    for k in np.flatnonzero(~spin_orbitals.steps.any(axis=1)):
        np.fill_diagonal(blocks[k], spin_orbitals.energies().reshape(-1, flavors).mean(axis=1))
    return Hoppings(spin_orbitals.steps, blocks)
