"""The manual's examples run, its reference is whole, and its links lead somewhere."""

import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import dagc
from dagc.model.keys import KEYS
from dagc.model.modelfile import make_sections
from dagc.records.record import Record
from tests.common import ROOT
from tools import reference

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = {page.stem: re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S) for page in PAGES}
    return pytest.mark.parametrize(
        "code", [pytest.param("\n".join(x), id=name) for name, x in found.items() if x]
    )


@pytest.mark.study_cases("superfluids", "unrestricted")
@blocks("python")
@pytest.mark.slow
def test_the_python_runs_and_gives_the_numbers_that_it_cites(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=dagc.DagcWarning):
        exec(
            re.sub(r"seconds=\d+", "samples=50_000", code), {}
        )  # so that the machine's speed decides nothing
    printed = capsys.readouterr().out
    assert printed and not re.search(r"\b(nan|inf|None)\b", printed)
    answers = np.array(re.findall(r"(-?\d+\.\d+) (?:\+- )?(\d[-\d.e]+)", printed), float).reshape(-1, 2)
    for cited in re.findall(r"published: ([-\d., ]+)", code + printed):
        for number in map(float, re.findall(r"-?\d+\.\d+", cited)):
            assert any(abs(value - number) < 4 * bar + 1e-3 < 0.4 * abs(number) for value, bar in answers), (
                number
            )


@pytest.mark.study_cases("observables", "thermometry", "resummation")
@blocks("sh")
@pytest.mark.slow
def test_the_commands_run(code, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = re.sub(r"(?m)^(pip install|tools/test)\b.*", "", code)  # these have brought us here
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "dagc: error" not in done.stderr, done.stderr


@blocks("toml")
def test_a_model_is_valid(code):
    assert make_sections(tomllib.loads(code)).problem.hoppings.orbitals


def test_the_reference_is_that_of_the_docstrings():
    assert reference.PAGE.read_text() == reference.page(), "run: python -m tools.reference"
    assert not re.search(r"`\*\*\n", reference.page()), "a public name has no docstring"


def test_every_key_is_described():
    table = (ROOT / "docs/models.md").read_text().split("## The keys")[1].split("\n## ")[0]
    listed = re.findall(r"(?m)^\| `(\w+)\.(\w+)` \|", table)
    assert sorted(listed) == sorted((section, key) for section, keys in KEYS.items() for key in keys)
    runs = [json.loads(path.read_text()) for path in ROOT.glob("tests/data/run-v[2-9]-*.json")]
    keys = {*Record.__annotations__, *(key for run in runs for one in run["diagnostics"] for key in one)}
    text = (ROOT / "docs/sampling.md").read_text().split("## The run file")[1]
    assert runs and [key for key in keys if f"`{key}`" not in text] == []


def test_the_citation_has_this_version():
    assert f"version: {dagc.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", re.sub(r"`[^`\n]*`", "", page.read_text())):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], anchor


@pytest.mark.study
def test_the_ring_has_the_term_that_diagonalisation_gives():
    names = runpy.run_path(ROOT / "docs/examples/ring.py")
    assert abs(names["term"] - 0.00171465) < 3 * names["error"] < 1e-4
