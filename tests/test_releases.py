"""A program that was written against a release keeps working."""

import subprocess
import sys

import pytest

from tests.common import ROOT


@pytest.mark.parametrize("program", sorted(ROOT.glob("tests/data/program-v*.py")), ids=lambda path: path.stem)
def test_a_users_program_still_runs(program, tmp_path):
    done = subprocess.run(
        [sys.executable, program], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.stdout == "all is as it was\n", done.stderr
