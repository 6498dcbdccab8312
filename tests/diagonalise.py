"""Series of small clusters by full diagonalisation, from the definitions alone."""

import functools
import itertools

import numpy as np

BONDS = {
    "chain": [(1,)],
    "square": [(1, 0), (0, 1)],
    "cubic": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "triangular": [(1, 0), (0, 1), (1, -1)],
    "honeycomb": [(0, 0), (1, 0), (0, 1)],
}


def cluster(kind, size, t=1.0, t_prime=0.0):
    """The hopping matrix, and each site's sublattice sign. Sites go by cell, then by orbital."""
    orbitals = 2 if kind == "honeycomb" else 1
    sites = {site: k for k, site in enumerate(itertools.product(*map(range, size), range(orbitals)))}
    bonds = [(step, t) for step in BONDS[kind]] + [((1, 1), t_prime), ((1, -1), t_prime)] * bool(t_prime)
    hopping = np.zeros((len(sites), len(sites)))
    for cell in itertools.product(*map(range, size)):
        for step, amplitude in bonds:
            hopping[sites[*cell, 0], sites[*np.add(cell, step) % size, orbitals - 1]] -= amplitude
    signs = [(-1) ** (site[-1] if orbitals == 2 else sum(site)) for site in sites]
    return hopping + hopping.T, np.array(signs)


def custom(kind, size, bonds, orbitals=1, energies=0.0):
    sites = {site: k for k, site in enumerate(itertools.product(*map(range, size), range(orbitals)))}
    hopping = np.zeros((len(sites), len(sites)), complex)
    for cell, bond in itertools.product(itertools.product(*map(range, size)), bonds):
        end = sites[*np.add(cell, bond["step"]) % size, bond["end"]]
        hopping[end, sites[*cell, bond["start"]]] -= bond["t"] * np.exp(1j * bond.get("phase", 0))
    return hopping + hopping.conj().T + np.diag(np.resize(energies, len(sites))), np.zeros(len(sites))


def one_flavor(hopping, particles):
    states = list(itertools.combinations(range(len(hopping)), particles))
    matrix, filled = (
        np.zeros((len(states), len(states)), hopping.dtype),
        np.zeros((len(states), len(hopping))),
    )
    for k, state in enumerate(states):
        filled[k, list(state)] = 1
        for place, j in enumerate(state):
            rest = state[:place] + state[place + 1 :]
            for i in set(range(len(hopping))) - set(rest):
                after = tuple(sorted((*rest, i)))
                matrix[states.index(after), k] += (-1) ** (place + after.index(i)) * hopping[i, j]
    return matrix, filled


def observables(model, xis):
    """Every observable of K(xi) per site, for each complex xi. The shifts must be numbers."""
    hopping, signs = (custom if model["lattice"]["kind"] == "custom" else cluster)(**model["lattice"])
    flavors, u, beta = (model["model"][key] for key in ("flavors", "U", "beta"))
    mu, delta = (np.broadcast_to(x, flavors) for x in (model["model"]["mu"], model["shift"].get("delta", 0)))
    u, alpha = np.resize(u, len(signs)), np.array(model["shift"]["alpha"], float)
    active = (u != 0) | (not u.any())
    alpha = (
        np.array([np.resize(row, len(signs)) for row in (alpha if alpha.ndim else [alpha] * flavors)])
        * active
    )
    blocks = [one_flavor(hopping, particles) for particles in range(len(signs) + 1)]
    sums = np.zeros((3 + flavors, len(xis)), complex)
    for counts in itertools.product(range(len(blocks)), repeat=flavors):
        matrices, fillings = zip(*(blocks[count] for count in counts))
        kinetic = functools.reduce(
            lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), matrices
        )
        n = np.array(list(itertools.product(*fillings)))
        on_site = n.sum(axis=1) * (n.sum(axis=1) - 1) / 2
        pairs = on_site @ active / active.mean()
        w = (n * (alpha + delta[:, None] * signs)).sum(axis=(1, 2))
        for k, xi in enumerate(xis):
            energies, vectors = np.linalg.eig(kinetic + np.diag(w + xi * (on_site @ u - w) - mu @ counts))
            weights = np.exp(-beta * energies)
            double = pairs @ (vectors * np.linalg.inv(vectors).T) @ weights
            sums[:, k] += [weights.sum(), energies @ weights, double, *np.multiply(counts, weights.sum())]
    z, (k, double, *densities) = sums[0], sums[1:] / sums[0] / len(signs)
    return {
        "log_z": (np.log(abs(z)) + 1j * np.unwrap(np.angle(z))) / len(signs),
        "dlog_z_dbeta": -k,
        "density": sum(densities),
        "double_occupancy": double,
        "energy": k + mu @ densities,
        **{f"density_{f}": density for f, density in enumerate(densities)},
    }


def series(model, max_order, radius=0.2, points=32):
    on_circle = observables(model, radius * np.exp(2j * np.pi * np.arange(points // 2 + 1) / points))
    powers = radius ** np.arange(max_order + 1)
    return {key: np.fft.irfft(values.conj())[: max_order + 1] / powers for key, values in on_circle.items()}


def one_half_filled(beta, u=2.0, mu=0.3):
    """A ring on which odd orders of ln Z vanish, since one flavour is half filled; but not their
    derivatives by that flavour's mu."""
    energies = np.linalg.eigvalsh(cluster("chain", [4])[0]) + u / 2 - mu
    own = u * float(np.mean(1 / (1 + np.exp(beta * energies))))
    return {
        "lattice": {"kind": "chain", "size": [4]},
        "model": {"flavors": 2, "U": u, "mu": [own, mu], "beta": beta},
        "shift": {"alpha": [own, u / 2]},
    }
