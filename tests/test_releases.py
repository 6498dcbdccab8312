"""A program that was written against a release keeps working, and what it stored opens."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import dagc
from tests.common import ROOT


@pytest.mark.parametrize("program", sorted(ROOT.glob("tests/data/program-v*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_users_program_still_runs(program, tmp_path):
    done = subprocess.run(
        [sys.executable, program], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.stdout == "all is as it was\n", done.stderr


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/data/run-v[2-9]-*.json")), ids=lambda path: path.stem
)
def test_a_stored_run_opens_whole_and_resumes(path, tmp_path, monkeypatch):
    old, output = dagc.load_run(path), shutil.copy(path, tmp_path)
    assert old.series.keys() == json.loads(path.read_text())["series"].keys()
    with pytest.warns(dagc.DagcWarning), monkeypatch.context() as patch:
        # These runs were stored without the sum rule, so only then does a checkpoint give their very terms.
        patch.setattr("dagc.expansions.coupling.expansion.sum_rule", lambda *_: None)
        same = dagc.sample(old.model, output=output, resume=True, progress=False)
    more = dagc.sample(old.model, output=output, resume=True, samples=2 * old.samples[2], progress=False)
    for key, (mean, error) in old.series.items():
        assert np.allclose(same.series[key], (mean, error), rtol=1e-6, atol=1e-8), key
        assert (np.abs(more.series[key].mean - mean) <= 4 * np.abs(error) + 1e-8).all(), key
    assert more.samples[2] >= 2 * old.samples[2] and more.resum()["energy"].value is not None


def test_stored_clusters_open_whole_and_resume(tmp_path):
    path = ROOT / "tests/data/clusters-v4.json"
    old, output = dagc.load_run(path), shutil.copy(path, tmp_path)
    more = dagc.sample(old.model, output=output, resume=True, max_order=5, progress=False)
    fresh = dagc.sample(more.model, progress=False)
    assert old.series.keys() == more.series.keys() and len(old.samples) == 5
    assert all(np.allclose(terms, fresh.series[key], atol=1e-9) for key, terms in more.series.items())
    assert abs(old.resum()["mu"].value - more.resum()["mu"].value) < 3 * old.resum()["mu"].error


def test_an_old_run_merges_with_a_new_one_on_the_keys_that_they_share(tmp_path):
    path, output = ROOT / "tests/data/run-v2-mcmc.json", tmp_path / "new.json"
    old = dagc.load_run(path)
    new = dagc.sample(old.model, seed=2, output=output, progress=False)
    both = dagc.resum_files(path, output)
    assert new.series.keys() - old.series.keys() == {"interaction_energy"}
    assert both.keys() == old.resum().keys()
    assert both["energy"].term_errors[3] < max(one.series["energy"].error[3] for one in (old, new))
