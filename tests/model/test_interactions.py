"""The keys for interactions between sites, and for hopping that depends on the flavour."""

import numpy as np
import pytest

import dagc
from dagc.model.symmetry import dimension, half_filling_mu

ENTRY = {"start": 0, "end": 0, "step": [1], "V": 0.5}
BOND = {"start": 0, "end": 0, "step": [1], "t": 1.0}


def ring(kind="chain", **keys):
    return dagc.Model(kind, **{"size": [4], "U": 2.0, "mu": 1.0, "beta": 1.0} | keys)


def write_hr(path, blocks):
    """A file with the matrices ``blocks[R]`` for R = (-1, 0, 1) along the first axis."""
    rows = (
        f"{r - 1} 0 0 {m + 1} {n + 1} {x.real:.12f} {x.imag:.12f}" for (r, m, n), x in np.ndenumerate(blocks)
    )
    path.write_text("\n".join(["title", str(len(blocks[0])), "3", "1 1 1", *rows]) + "\n")
    return path


def spinor_blocks(rng, rows=4):
    home, away = rng.normal(size=(2, rows, rows, 2)).round(3) @ [0.3, 0.2j]
    return np.array([away.conj().T, home + home.conj().T, away])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interactions": [ENTRY, ENTRY]}, "entry 2 of model.interactions.* repeats entry 1"),
        ({"interactions": [ENTRY, ENTRY | {"step": [-1]}]}, "entry 2 .* is entry 1 backwards"),
        ({"interactions": [ENTRY | {"step": [4]}]}, "entry 1 .* wraps onto its own site"),
        ({"interactions": [ENTRY | {"step": [0]}]}, "entry 1 .* joins a site to itself"),
        ({"interactions": [ENTRY | {"end": 1}]}, "entry 1 .* names no orbital"),
        ({"interactions": [ENTRY | {"step": [1, 0]}]}, "entry 1 .* needs a step of 1"),
        ({"interactions": [ENTRY | {"U": 1}]}, "entry 1 of model.interactions has the unknown key 'u'"),
        ({"interactions": [{"start": 0, "end": 0}]}, "entry 1 of model.interactions lacks the key 'step'"),
        ({"interactions": [ENTRY | {"V": "big"}]}, "V in entry 1 of model.interactions must be"),
        ({"interactions": ENTRY}, "model.interactions must be a list of tables"),
        ({"V": 0.5, "size": [1]}, "model.V along .1. wraps onto its own site"),
        ({"V": 0.5, "kind": "custom", "bonds": [BOND]}, "only to the named lattices"),
        ({"J": 0.5}, "name the orbitals of each in model.shells"),
        ({"shells": [[0, 1]]}, "shell 1 .* needs two or more of the cell's 1 orbitals"),
        ({"shells": [[0, 1], [1, 2]], "kind": "lieb", "size": [2, 2]}, "shell 2 .* listed before"),
        ({"shells": [[0, 1]], "kind": "lieb", "size": [2, 2], "U": [1, 2, 2]}, "needs one U"),
        ({"kind": "custom", "bonds": [BOND | {"flavors": [0, 2]}]}, "bond 1 .* model.flavors is 2"),
        ({"kind": "custom", "bonds": [BOND | {"flavors": [0]}]}, "flavors in bond 1 .* two flavors"),
        (
            {
                "kind": "custom",
                "bonds": [BOND | {"flavors": [0, 1]}, BOND | {"flavors": [1, 0], "step": [-1]}],
            },
            "bond 2 .* is bond 1 backwards",
        ),
        ({"spinors": "blocks"}, "spinors applies only to"),
        (
            {"flavors": 64, "size": [200], "interactions": [ENTRY | {"step": [k]} for k in range(1, 70)]},
            "limit",
        ),
    ],
)
def test_bad_input_names_its_entry(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        ring(**keys)


@pytest.mark.parametrize(
    ("keys", "run", "message"),
    [
        ({"V": 0.5}, {"algo": "su2"}, '"su2" cannot express model.V'),
        ({"interactions": [ENTRY]}, {"algo": "sbcos"}, "cannot express entry 1 of model.interactions"),
        ({"kind": "custom", "bonds": [BOND | {"flavors": [0, 1]}]}, {"algo": "cos"}, "cannot express bond 1"),
        ({"kind": "custom", "bonds": [BOND | {"flavors": [0, 0]}]}, {"algo": "cos"}, "differ in bond 1"),
        ({"V": 0.5, "mu": [0, 1]}, {"algo": "cos2"}, "needs equal flavors"),
        ({"V": 0.5}, {"expansion": "large_n"}, "cannot express model.V"),
        ({"kind": "custom", "bonds": [BOND | {"flavors": [0, 0]}]}, {"expansion": "large_n"}, "bond 1"),
    ],
)
def test_a_route_that_cannot_express_the_model_is_refused(keys, run, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.sample(ring(**keys), **run)


def test_a_shell_is_kanamoris_entries_in_any_letter_case():
    keys = {"kind": "lieb", "size": [2, 2], "U": 3.0}
    entries = [
        {"Start": a, "end": b, "step": [0, 0], "v": 2.0, "J": 0.5, "PAIR": 0.5}
        for a, b in ((0, 1), (0, 2), (1, 2))
    ]
    short, long = ring(**keys, shells=[[0, 1, 2]], J=0.5), ring(**keys, interactions=entries)
    assert short._problem.interaction.entries == long._problem.interaction.entries
    assert long.interactions[0]["V"] == 2.0 and long.replace(interactions=long.interactions) == long


def test_both_layouts_of_spinors_give_one_lattice_and_survive_their_file(tmp_path, rng):
    blocks, rows = spinor_blocks(rng), np.array([0, 2, 1, 3])
    files = (
        write_hr(tmp_path / "a_hr.dat", blocks),
        write_hr(tmp_path / "b_hr.dat", blocks[:, rows[:, None], rows]),
    )
    one, other = (
        ring("wannier90", file=file, spinors=layout, energies=[0.5, 0])
        for file, layout in zip(files, ("interleaved", "blocks"))
    )
    k = np.array([[0.2, 0, 0]])
    right = np.tensordot(np.exp(0.4j * np.pi * np.arange(-1, 2)), blocks, 1) + np.diag([0.5, 0.5, 0, 0])
    files[0].unlink()
    one.save(tmp_path / "model.toml")
    for model in (one, other, one.replace(mu=0), dagc.Model.load(tmp_path / "model.toml")):
        assert np.allclose(model._problem.spin_orbitals.at(k)[0], right) and model._problem.lattice.flip
    with pytest.raises(dagc.DagcError, match="even number of rows"):
        ring("wannier90", file=write_hr(files[0], spinor_blocks(rng, 3)), spinors="blocks")
    with pytest.raises(dagc.DagcError, match="makes two flavors"):
        other.replace(flavors=3)


def test_symmetries_heed_the_new_terms():
    assert half_filling_mu(ring(V=0.5, interactions=[ENTRY | {"J": 0.2}])._problem) == pytest.approx(2.8)
    field = BOND | {"step": [0], "flavors": [0, 1]}
    assert half_filling_mu(ring("custom", bonds=[BOND, field])._problem) is None
    assert half_filling_mu(ring("custom", bonds=[BOND, BOND | {"flavors": [0, 1]}])._problem) == 1
    chains = ring("custom", size=[4, 4], bonds=[BOND | {"step": [1, 0]}])
    assert dimension(chains._problem) == 1
    assert dimension(chains.replace(interactions=[ENTRY | {"step": [0, 1]}])._problem) == 2


def test_a_doublet_of_complex_harmonics_is_written_as_the_manual_says():
    from tests.general import Cluster

    u, hund = 3.0, 0.4
    pair = {"start": 0, "end": 1, "step": [0]}
    real, rotated = (
        np.linalg.eigvalsh(Cluster([1], [], on_site, orbitals=2, interactions=[pair | entry]).interaction)
        for on_site, entry in (
            (u, {"V": u - 2 * hund, "J": hund, "pair": hund}),
            (u - hund, {"V": u - hund, "J": 2 * hund}),
        )
    )
    assert np.allclose(real, rotated)
