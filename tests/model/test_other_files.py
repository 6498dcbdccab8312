"""Files of real materials: sparse ones, ``_tb.dat``, ``_wsvec.dat``, ``.win``, and both spins."""

import json
import re
import tracemalloc

import numpy as np
import pytest

import dagc
from dagc.model.wannier import read_wannier
from dagc.plots.zone import _corners, in_plane
from tests.common import run
from tests.model.test_interactions import spinor_blocks, write_hr
from tests.model.test_wannier import BLOCKS, HOP, written

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
K = np.array([[0.17, 0.3, 0.9]])
HEXAGONAL = np.array([[2.0, 0, 0], [-1, 3**0.5, 0], [0, 0, 9]])
SAVED = pytest.mark.parametrize(
    "edit",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: re.sub(" +", "\t", text).rstrip().encode("utf-8-sig"),
        lambda text: re.sub(" +", ";", text).replace(".", ",").encode(),
        lambda text: re.sub(" +", ",", text).replace("\n", "\r").encode(),
        lambda text: ("Pad\xe9\n" + text + "! the end").encode("cp1252"),
        lambda text: text.partition("\n")[2].encode(),
    ],
)


def images(moved=((1, 0, 1), (-1, 1, 0))):
    """A ``_wsvec.dat`` that shares the elements ``(R, m, n)`` between R and ``-2 R``."""
    lines = ["## written by the tests with use_ws_distance=.true."]
    for (step, *_), m, n in ((step, m, n) for step in BLOCKS for m in range(2) for n in range(2)):
        own = [0, -3 * step] if (step, m, n) in moved else [0]
        lines += [
            f"{step:5}    0    0{m + 1:5}{n + 1:5}",
            f"{len(own):5}",
            *(f"{x:5}    0    0" for x in own),
        ]
    return "\n".join(lines) + "\n"


def tight_binding():
    lines = [
        " written by the tests",
        *(" ".join(f"{x:.12f}" for x in row) for row in HEXAGONAL),
        "2",
        "3",
        "2 1 2",
    ]
    for columns in (1, 3):  # the Hamiltonian, and then the position
        for (step, block), degeneracy in zip(BLOCKS.items(), (2, 1, 2)):
            lines += ["", " ".join(map(str, step))]
            for (n, m), x in np.ndenumerate(degeneracy * block.T):
                lines.append(f"{m + 1:5}{n + 1:5}" + f" {x.real:.8E} {x.imag:.8E}" * columns)
    return "\n".join(lines) + "\n"


def model_of(file, **keys):
    return dagc.Model("wannier90", file=file, **{"size": [4], "U": 1.0, "mu": 0.0, "beta": 1.0} | keys)


def warnings_of(file, **keys):
    return " ".join(model_of(file, **keys)._problem.warnings)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "Chain_hr.dat").write_text(written())
    return tmp_path / "Chain_hr.dat"


@SAVED
def test_images_share_an_element_among_their_cells(file, edit):
    plain = read_wannier(file).at(K)[0]
    file.with_name("chain_WSVEC.dat").write_bytes(edit(images()))
    change = HOP[0, 1] / 2 * (np.exp(-4j * np.pi * 0.17) - np.exp(2j * np.pi * 0.17))
    assert np.allclose(read_wannier(file).at(K)[0], plain + np.array([[0, change], [change.conjugate(), 0]]))
    assert np.array_equal(read_wannier(file, wsvec=False).at(K)[0], plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (images()[:-8], "cut short"),
        (images().rsplit("\n", 4)[0], "cut short, or lacks the element 2, 2"),
        (images() + "2 0 0 1 1\n1\n0 0 0\n", r"has R = \(2, 0, 0\), which that lacks"),
        (images() + "0 0 0 1 1\n1\n0 0 0\n", "repeats the element 1, 1"),
        (images() + "0 0 0 3 3\n1\n0 0 0\n", "its orbitals are 1 to 3"),
        (images(moved=[(1, 0, 1)]), "not Hermitian"),
        (images() + "0.5", "only whole numbers"),
        ("", "only whole numbers"),
    ],
    ids=range(8),
)
def test_images_that_do_not_match_are_refused(file, text, message):
    file.with_name("Chain_wsvec.dat").write_text(text)
    with pytest.raises(dagc.DagcError, match=f"Chain_wsvec.dat.*{message}.*wsvec = false"):
        model_of(file)
    assert model_of(file, wsvec=False).wsvec is False


def test_a_run_keeps_the_hoppings_that_it_stored_and_a_new_one_says_what_it_read(file, tmp_path):
    path, old = tmp_path / "model.toml", tmp_path / "old.json"
    model_of(file, mu=None, electrons=1.5, beta=None, kelvin=11604.518).save(path)
    words = ("sample", path, "--resume", "--set", "run.max_order=2", "--set")
    with pytest.raises(dagc.DagcError, match="no _wsvec.dat"):
        model_of(file, wsvec=True)
    assert "wsvec" not in run(*words, "run.samples=100", "-o", old).out
    before = json.loads(old.read_text())["system"]
    file.with_name("Chain_wsvec.dat").write_text(images())
    assert run(*words, "run.samples=200", "-o", old).code == 0
    assert json.loads(old.read_text())["system"] == before and before["beta"] == pytest.approx(1)
    summary = run(*words, "run.samples=100", "-o", tmp_path / "new.json").out
    assert "Chain_wsvec.dat" in summary and "0.75 on a site, which is 1.5 electrons" in summary
    new = dagc.load_run(tmp_path / "new.json")
    assert new.model == dagc.Model.load(path) != dagc.load_run(old).model and "Chain_wsvec.dat" in repr(new)


@SAVED
def test_a_tb_file_has_the_same_hoppings_and_the_lattice_vectors(file, edit):
    (other := file.with_name("Chain_tb.dat")).write_bytes(edit(tight_binding()))
    assert read_wannier(other) == read_wannier(file) and np.allclose(read_wannier(other).vectors, HEXAGONAL)
    other.write_text("\n".join(tight_binding().split("\n")[:22]))
    with pytest.raises(dagc.DagcError, match="cut short"):
        read_wannier(other)


def test_a_zone_is_drawn_in_the_shape_that_a_win_gives(file):
    rows = "\n".join(" ".join(f"{x}d0" for x in row) for row in HEXAGONAL)
    file.with_name("Chain.win").write_text(
        f"! spinors = true\nBegin Unit_Cell_Cart\n Bohr\n{rows}\nEnd unit_cell_cart"
    )
    model = model_of(file, size=[3, 3], momenta="all", observables=["charge_susceptibility"])
    figure = dagc.sample(model, max_order=2, samples=64, progress=False).plot("charge_susceptibility")
    corners = _corners(in_plane(read_wannier(file).vectors))
    assert np.allclose(np.linalg.norm(corners, axis=1), [2 * np.pi / 3] * 6) and not warnings_of(file)
    assert np.allclose(figure.axes[0].patches[0].get_xy()[:-1], corners)


SPARSE = (
    "title\n2 ! orbitals\n5 vectors\n1 1 1 1 1 1 1\n1 1\n"
    "1 0 0 1 1 -1.0 0\n-1 0 0 1 1 -1.0 0\n0 0 0 1 2 0.5 0\n0 0 0 2 1 0.5 0\n"
)


@SAVED
def test_zeros_may_be_left_out_and_degeneracies_spare(file, edit):
    file.write_bytes(edit(SPARSE))
    assert np.allclose(read_wannier(file).at(K)[0], [[-2 * np.cos(0.34 * np.pi), 0.5], [0.5, 0]])
    assert "3 of 5 vectors R" in warnings_of(file) and "cut short" in warnings_of(file)


def test_a_file_that_is_cut_short_is_refused_or_suspect_wherever_it_ends(file):
    home_first = written({step: BLOCKS[step] for step in sorted(BLOCKS, key=any)}, (1, 1, 1))
    for text in (written(), home_first, SPARSE.replace("5 vectors", "3")):
        for count in range(len(lines := text.splitlines())):
            file.write_text("\n".join(lines[:count]))
            try:
                assert "cut short" in warnings_of(file)
            except dagc.DagcError as error:
                assert "cut short" in str(error)
    file.write_text(SPARSE.replace("1 1 1 1 1 1 1", "1 2 1 1 1"))
    with pytest.raises(dagc.DagcError, match="degeneracies cannot be told apart"):
        read_wannier(file)


def test_too_large_a_file_is_refused_before_it_is_read(file):
    file.write_text("title\n64\n300\n" + "1 " * 300 + "\n" + "0 0 0 1 1 0.0 0.0\n" * 500_000)
    tracemalloc.start()
    with pytest.raises(dagc.DagcError, match="the limit is 1,000,000"):
        read_wannier(file)
    assert tracemalloc.get_traced_memory()[1] < 1e6
    tracemalloc.stop()


def test_a_file_with_both_spins_is_warned_of_with_its_layout(file, rng):
    one, sigma = spinor_blocks(rng, 2), np.kron(np.eye(2), [[0, 1], [-1, 0]])
    twisted = spinor_blocks(rng)
    twisted = (twisted + sigma @ twisted.conj() @ sigma.T).round(3)
    for blocks, words in (
        (np.kron(one, np.eye(2)), 'equal blocks.*"interleaved"'),
        (np.kron(np.eye(2), one), 'equal blocks.*"blocks"'),
        (twisted, 'Kramers pairs.*"interleaved"'),
        (twisted[:, [[0], [2], [1], [3]], [0, 2, 1, 3]], 'Kramers pairs.*"blocks"'),
    ):
        assert re.search(words, warnings_of(write_hr(file, blocks)))
    assert not any(
        warnings_of(file, **keys) for keys in ({"spinors": "blocks"}, {"spinors": "none"}, {"flavors": 1})
    )
    assert not warnings_of(write_hr(file, spinor_blocks(rng)))
    file.with_name("Chain.win").write_text("num_wann = 4\nSPINORS : .TRUE.\n", "utf-16")
    assert "the .win beside it" in dagc.sample(model_of(file), max_order=1, progress=False).warnings[0]


def test_energies_add_to_those_of_the_file(file):
    plain, moved = (
        model_of(file, **keys)._problem.hoppings.at(K)[0] for keys in ({}, {"energies": [0.5, -1]})
    )
    assert np.allclose(moved - plain, np.diag([0.5, -1]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu": None, "density": 3}, "write model.electrons = 3"),
        ({"mu": None, "electrons": 4}, "strictly between 0 and 4"),
        ({"electrons": 1}, "electrons and mu are both given"),
        ({"kelvin": 300}, "beta and kelvin are both given"),
        ({"beta": None, "kelvin": -3}, "model.kelvin must be"),
        ({"energies": [1]}, "lists 1 values, but the orbitals of"),
    ],
)
def test_bad_counts_and_temperatures_are_refused(file, keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        model_of(file, **keys)


@pytest.mark.parametrize("word", [".true.", " = T", ".false."])
def test_images_that_wannier90_has_applied_are_not_applied_again(file, word):
    plain = read_wannier(file)
    title = f"=.true.  write_ndegen_applied={word.strip(' =')}"
    file.with_name("Chain_wsvec.dat").write_text(images().replace("=.true.", title))
    assert (read_wannier(file, wsvec=True) == plain) == (word != ".false.")


def test_fields_that_run_together_are_read_by_their_widths(file):
    blocks = {step: 9000 * block.real - 1500j * np.sign(block.imag) for step, block in BLOCKS.items()}
    blocks[0, 0, 0] = np.array([[12345.678901, -1000.5 - 2000j], [-1000.5 + 2000j, -9999.25]])
    text = written(blocks, (1, 1, 1))
    assert "    112345.678901" in text and "-1000.500000-2000.000000" in text
    file.write_text(text)
    assert np.allclose(read_wannier(file).at(0 * K)[0], sum(blocks.values()), rtol=0, atol=1e-9)
    file.write_text(text.replace("12345.678901", "*" * 12))
    with pytest.raises(dagc.DagcError, match="line 9 has stars"):
        read_wannier(file)


def test_a_file_for_each_spin_is_the_model_with_those_bands(file, tmp_path):
    down = tmp_path / "down_hr.dat"
    down.write_text(written({step: 0.5 * block.conj() for step, block in BLOCKS.items()}))
    model = model_of([file, down], U=0.0, energies=[0.2, 0])
    exact = [
        np.mean(1 / (1 + np.exp(np.linalg.eigvalsh(bands + np.diag([0.2, 0])))))
        for bands in (read_wannier(path).at(np.outer(range(4), [0.25, 0, 0])) for path in (file, down))
    ]
    dagc.sample(model, max_order=4, progress=False, output=tmp_path / "run.json")
    model.save(tmp_path / "listed.toml")
    assert (
        dagc.Model.load(tmp_path / "listed.toml") == model
        and '"down_hr.dat"' in (tmp_path / "listed.toml").read_text()
    )
    with pytest.raises(dagc.DagcError, match="lists 2 files, but there are 3 flavors"):
        model.replace(flavors=3)
    down.unlink()
    model.save(tmp_path / "custom.toml")
    for run_ in (dagc.load_run(tmp_path / "run.json"), dagc.sample(tmp_path / "custom.toml", progress=False)):
        assert [run_.resum()[f"density_{f}"].value for f in range(2)] == pytest.approx(exact)


@pytest.mark.parametrize("angle", [60, 120])
def test_k_is_the_dirac_point_of_a_hexagonal_file(tmp_path, angle):
    hop = np.array([[0, -1.0], [0, 0]])
    second = (0, 1, 0) if angle == 60 else (0, -1, 0)
    blocks = {(0, 0, 0): hop + hop.T, (1, 0, 0): hop, (-1, 0, 0): hop.T, second: hop}
    blocks[tuple(-x for x in second)] = hop.T
    (file := tmp_path / "c_hr.dat").write_text(written(blocks, (1,) * 5))
    keys = {"size": [6, 6], "momenta": "G M K G", "frequencies": 1}
    with pytest.raises(dagc.DagcError, match="K needs a hexagonal cell"):
        model_of(file, **keys)
    cell = f"2.46 0 0\n{2.46 * np.cos(np.radians(angle)):.4f} 2.1304 0\n0 0 20"
    file.with_name("c.win").write_text(f"begin unit_cell_cart\n{cell}\nend unit_cell_cart\n")
    sampled = dagc.sample(model_of(file, **keys), max_order=1, progress=False)
    momenta = np.pad(sampled.axes["green"]["momentum"], ((0, 0), (0, 1)))
    upper = np.linalg.eigvalsh(read_wannier(file).at(momenta))[:, 1]
    assert upper[[0, 3, 4, -1]] == pytest.approx([3, 1, 0, 3], abs=1e-9)


def test_a_shell_of_complex_harmonics_is_warned_of(tmp_path):
    def warnings(local, **keys):
        path = write_hr(
            tmp_path / "shell_hr.dat", np.array([-np.eye(len(local)), local, -np.eye(len(local))])
        )
        return " ".join(
            dagc.sample(model_of(path, shells=[[0, 1]], J=0.2, **keys), max_order=1, progress=False).warnings
        )

    spin_orbit = 0.1 * np.kron(np.diag([1, -1]), np.diag([1, -1])) + 0j
    to_real = np.kron(np.array([[1, 1], [1j, -1j]]) / 2**0.5, np.eye(2))
    assert "complex harmonics" in warnings(spin_orbit, spinors="interleaved")
    assert "complex harmonics" in warnings(np.array([[0, 0.2j], [-0.2j, 0]]), spinors="none")
    assert "complex" not in warnings(to_real @ spin_orbit @ to_real.conj().T, spinors="interleaved")
