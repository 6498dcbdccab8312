"""Files from Wannier90, as it writes them and as people edit them."""

import json
import re

import numpy as np
import pytest

import dagc
from dagc.model.wannier import read_wannier
from tests.common import refused, run, sampled

HOP = np.array([[-1.0 + 0.3j, 0.25], [-0.5j, 0.125]])
BLOCKS = {
    (-1, 0, 0): HOP.conj().T,
    (0, 0, 0): np.array([[0.1, 0.7 - 0.2j], [0.7 + 0.2j, -0.4]]),
    (1, 0, 0): HOP,
}


def written(blocks=BLOCKS, degeneracies=(2, 1, 2)):
    lines = [" written by the tests", f"{len(next(iter(blocks.values()))):12}", f"{len(blocks):12}"]
    lines.append("".join(f"{x:5}" for x in degeneracies))
    for (step, block), degeneracy in zip(blocks.items(), degeneracies):
        for (n, m), value in np.ndenumerate(degeneracy * block.T):
            lines.append(
                "".join(f"{x:5}" for x in (*step, m + 1, n + 1)) + f"{value.real:12.6f}{value.imag:12.6f}"
            )
    return "\n".join(lines) + "\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "Chain_hr.dat").write_text(written())
    return tmp_path / "Chain_hr.dat"


def test_the_bands_follow_the_formula(file):
    expected = sum(np.exp(2j * np.pi * 0.17 * step[0]) * block for step, block in BLOCKS.items())
    assert np.allclose(read_wannier(file).at(np.array([[0.17, 0.3, 0.9]]))[0], expected, atol=1e-15)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: re.sub(" +", "\t", text).encode("utf-8-sig"),
        lambda text: re.sub(r"(\.\d+)", r"\1D+00", text).encode(),
        lambda text: re.sub(" +", ";", text).replace(".", ",").encode(),
        lambda text: re.sub(" +", ",", text).encode(),
        lambda text: text.partition("\n")[2].encode(),
        lambda text: ("2024\n" + text.partition("\n")[2]).encode(),
        lambda text: ("Pad\xe9\n" + text + "# the end").encode("cp1252"),
        lambda text: text.replace("    2    1    2\n", "2\n1 2\n").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(file, edit):
    clean = read_wannier(file)
    file.write_bytes(edit(written()))
    assert read_wannier(file) == clean


def test_rounding_in_the_last_digit_is_averaged_and_zero_needs_no_row(file):
    file.write_text(written({(1, 0, 0): HOP, (-1, 0, 0): HOP.conj().T + 1e-6}, (1, 1)))
    matrix = read_wannier(file).at(np.zeros((1, 3)))[0]
    assert np.allclose(matrix, HOP + HOP.conj().T + 1e-6, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:3], "cut short: it ends before it has given the 3 degeneracies"),
        (lambda lines: lines[:12], "cut short.*at line 12, with 2 of 3"),
        (lambda lines: [*lines[:-1], lines[-1][:32]], "line 16 .* cut short or mistyped"),
        (lambda lines: lines[:9] + lines[10:], r"element 2, 1 of R = \(0, 0, 0\) is missing"),
        (lambda lines: [*lines, lines[5]], "line 17 gives the same element as line 6"),
        (lambda lines: [*lines, "2 0 0 1 1 0 0"], "line 17 .* one more than the 3"),
        (lambda lines: [*lines[:-1], "1 0 0 2 3 0 0"], "line 16 names the orbitals 2 and 3"),
        (lambda lines: [*lines[:-1], "1 0 0 2 2 nan 0"], "line 16 .* not finite"),
        (lambda lines: [*lines[:-1], "1 0 0 2 2 0.250010 0"], "not Hermitian: lines 8 and 16"),
        (lambda lines: [*lines[:-1], "1 0 0 2 2 0.3 0"], "not Hermitian: lines 8 and 16"),
        (lambda lines: [*lines[:8], "0 0 0 1 1 0.1 0.1", *lines[9:]], "line 9 is not real"),
        (lambda lines: [*lines[:3], "2 1 1", *lines[4:]], "not Hermitian"),
        (lambda lines: [*lines[:2], "2", "1 2", *lines[8:]], "none has -R"),
        (lambda lines: [*lines[:3], "2 1", *lines[4:]], "line 5 should have the 3 degeneracies"),
        (lambda lines: [lines[0], "64", "99999"], "the limit is 1,000,000"),
    ],
)
def test_a_bad_file_says_where(file, edit, message):
    file.write_text("\n".join(edit(written().splitlines())))
    with pytest.raises(dagc.DagcError, match=message):
        read_wannier(file)


def test_a_named_lattice_as_a_file_gives_the_same_series(file):
    file.write_text(
        written({(x, y, 0): -np.ones((1, 1)) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))}, (1, 2, 1, 2))
    )
    lattices = ({"kind": "square"}, {"kind": "wannier90", "file": str(file)})
    a, b = (
        sampled(
            {"lattice": one | {"size": [4, 3]}, "model": {"U": 2.0, "mu": 0.3, "beta": 2.0}},
            max_order=3,
            samples=500,
        )
        for one in lattices
    )
    assert a["series"] == b["series"]
    with pytest.raises(dagc.DagcError, match="has hopping along a further axis"):
        dagc.Model("wannier90", file=file, size=[4], U=1, mu=0, beta=1)


def test_a_run_opens_and_resumes_without_the_file(file, tmp_path):
    (tmp_path / "models").mkdir()
    path, output = tmp_path / "models/model.toml", tmp_path / "run.json"
    original = dagc.Model("wannier90", file=file, size=[3], U=[1, 2], mu=0, beta=1)
    original.save(path)
    assert '"../Chain_hr.dat"' in path.read_text()
    words = ("sample", path, "-o", output, "--resume", "--set", "run.max_order=2", "--set")
    assert run(*words, "run.samples=100").code == 0
    assert "also the input" in refused("sample", path, "-o", file, "--force")
    file.write_text(written().replace("0.100000", "0.200000"))
    assert "another model: hoppings was" in refused(*words, "run.samples=200")
    file.unlink()
    assert run(*words, "run.samples=200").code == 0
    loaded = dagc.load_run(output)
    assert loaded.samples[2] == 200 and loaded.model.replace(mu=1) == original.replace(mu=1)
    loaded.model.save(path)
    assert dagc.Model.load(path)._problem.hoppings == original._problem.hoppings
    damaged = json.loads(output.read_text())
    damaged["hoppings"]["blocks"]["shape"] = [2, 3, 2]
    with pytest.raises(dagc.DagcError, match="damaged"):
        _ = dagc.Run(damaged).model
