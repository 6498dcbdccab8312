"""An interaction within the cell as a few squares, each of which sums over several orbitals.

Let all pairs of a shell's orbitals have one V, and let each have as much pair hopping as exchange, as in
Kanamori's interaction. In normal order, and summed over flavours, it is then

    V / 2 (sum_a n_a)^2  +  sum_a (U_a - V) / 2 n_a^2  +  sum_{a < b} J_ab / 2 (c+_a c_b + c+_b c_a)^2

A kind of vertex is one square, and has an end for each of its terms. The first kind is most of the
interaction, so little is left to chance.
"""

import numpy as np
import scipy

from dagc.arrays import Integers
from dagc.model.interactions import Interaction
from dagc.reference.layouts.folding import NO_MODE, FoldedKinds
from dagc.reference.system import ReferenceSystem
from dagc.reference.vertices import VertexKinds

MOST_ORBITALS = 3  # in a shell; the cost grows as their cube
_VANISHING = 1e-30  # of the strongest coupling. It stands for 0, so that the derivative by U is still sampled
_FOR_DERIVATIVE = 0.15  # of the strongest coupling: the least that an on-site kind is drawn as if it had


def _shells(interaction: Interaction) -> list[Integers] | None:
    """The groups of orbitals that interact with each other, if the interaction has the form above."""
    between = np.zeros((len(interaction.couplings),) * 2)
    exchange = np.zeros_like(between)
    for start, end, step, density, swap, pair in interaction.entries:
        if any(step) or not density:
            return None
        between[[start, end], [end, start]] += density
        exchange[[start, end], [end, start]] += swap - pair
    count, member = scipy.sparse.csgraph.connected_components(between != 0)
    shells: list[Integers] = [
        x for k in range(count) if interaction.is_active[x := np.flatnonzero(member == k)].all()
    ]
    is_even = all(
        np.ptp(between[np.ix_(x, x)][~np.eye(len(x), dtype=bool)]) == 0 for x in shells if x[1:].size
    )
    return shells if is_even and not exchange.any() and 1 < max(map(len, shells)) <= MOST_ORBITALS else None


def shell_kinds(system: ReferenceSystem) -> FoldedKinds | None:
    """The squares of flavour 0, which stands for all; or None if there are none. The shift must be the
    Hartree-Fock potential, which leaves a vertex no line to itself."""
    interaction = system.interaction
    if system.residual.any() or (shells := _shells(interaction)) is None:
        return None
    place = {a: k for shell in shells for k, a in enumerate(shell.tolist())}
    between = dict.fromkeys(place, 0.0)
    squares: list[tuple[float, float, list[tuple[int, int]]]] = []  # a coupling, its slope by U, and the ends
    for entry in interaction.entries:
        squares += [(entry.J / 2, 0.0, [(entry.start, entry.end), (entry.end, entry.start)])] * bool(entry.J)
    for shell in (x.tolist() for x in shells if len(x) > 1):
        density = sum(x.V for x in interaction.entries if {x.start, x.end} == set(shell[:2]))
        squares.append((density / 2, 0.0, [(a, a) for a in shell]))
        between |= dict.fromkeys(shell, density)
    for a, density in between.items():
        rest = interaction.couplings[a] - density or _VANISHING * interaction.strongest
        squares.append((rest / 2, 0.5 * (a in interaction.hubbard), [(a, a)]))
    ends = max(map(len, shells))
    legs = np.zeros((len(squares), ends, 2, 4), int)
    legs[..., 3] = NO_MODE
    for row, (*_, terms) in zip(legs, squares):
        for term in terms:
            row[place[term[0]], :, 3] = np.multiply(term, system.flavors)
    couplings, by_u = (np.array([square[k] for square in squares]) for k in range(2))
    modes = system.flavors * np.array([len(terms) for *_, terms in squares])
    sizes = np.hypot(couplings, _FOR_DERIVATIVE * interaction.strongest * by_u)
    kinds = VertexKinds(legs, couplings, by_u)
    channels = system.hamiltonian.channels.of_vertices(kinds)
    blocks = np.zeros(channels.shape, complex if system.complex else float)
    return FoldedKinds(
        *kinds, np.ones(len(legs), bool), channels, blocks, sizes * np.sqrt(modes * (modes - 1))
    )


def keeps_ends(system: ReferenceSystem, kinds: FoldedKinds) -> bool:
    """Whether no line can join two ends with different places in their vertices."""
    modes = kinds.legs[..., 3]
    is_there = modes != NO_MODE
    orbitals = modes[is_there] // system.flavors
    places = np.nonzero(is_there)[1]
    used, index = np.unique(orbitals, return_inverse=True)
    is_joined = np.isfinite(system.lattice.distances(used).min(axis=2))
    return not (is_joined[np.ix_(index, index)] & (places[:, None] != places)).any()
