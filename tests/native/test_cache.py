"""Whatever state the cache is in, and whoever shares it, kernels give the right values."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.common import ROOT, python

pytestmark = pytest.mark.slow

BUILD = """
import numpy as np, dagc
f, g = dagc.evaluator(dagc.compile("cos", order=7), threads=1), np.ones((64, 7, 7))
"""
ALL_ONES = "201553920.0"
# Prints the value, how many kernels were compiled, and the symbol of the one that ran.
CDET = """
import numpy as np
from numba.core import event
from dagc import cdet
from dagc.native.vectors import vector_bytes
from dagc.cdet.kernel import run
{before}
with event.install_recorder("numba:compile") as compiled:
    value = cdet.connected_sum(np.ones((3, 7, 7)), precision="double")
(result,) = run.compiled(words=1, gradient=False, lanes=vector_bytes() // 8).overloads.values()
print(round(value), len(compiled.buffer) // 2, result.fndesc.mangled_name)
"""


def cdet(folder, before="", **environment):
    value, compiled, symbol = python(
        CDET.format(before=before), NUMBA_CACHE_DIR=str(folder), **environment
    ).split()
    assert float(value) == float(ALL_ONES)
    return int(compiled), symbol


def test_kernels_that_different_processes_cached_work_together(tmp_path):
    for calls in ("", "f(g[0].tolist())", "*f(g)", "*f(g), f(g[0])", "*f(g), f(g[0])"):
        printed = python(f"{BUILD}print({calls})", NUMBA_CACHE_DIR=str(tmp_path))
        assert set(printed.split()) == ({ALL_ONES} if calls else set())


def test_processors_that_share_a_folder_keep_to_their_own_code(tmp_path):
    hosts = [{}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}]
    with ThreadPoolExecutor(2) as pool:
        first, again = (list(pool.map(lambda host: cdet(tmp_path, **host), hosts)) for _ in range(2))
    assert [compiled for compiled, _ in first + again] == [1, 1, 0, 0]
    names = {path.name for path in tmp_path.glob("dagc/*")}
    assert len(names) == 2 and all(sum(name in symbol for _, symbol in again) == 1 for name in names)


def test_a_damaged_entry_is_compiled_again_and_replaced(tmp_path):
    cdet(tmp_path)
    (entry,) = tmp_path.glob("dagc/*")
    whole = entry.read_bytes()
    for damaged in (whole[:100], whole[:2000] + bytes(64) + whole[2064:]):
        entry.write_bytes(damaged)
        assert cdet(tmp_path)[0] == 1
    assert cdet(tmp_path)[0] == 0


def test_a_full_or_unwritable_cache_costs_only_time(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert cdet(tmp_path, full)[0] == 1 and not list(tmp_path.glob("dagc/*"))
    (tmp_path / "file").touch()
    assert cdet(tmp_path / "file")[0] == 1


def test_a_process_that_outlives_an_upgrade_leaves_the_cache_alone(tmp_path):
    shutil.copytree(ROOT / "dagc", tmp_path / "dagc", ignore=shutil.ignore_patterns("__pycache__"))
    start = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import numpy, pathlib; from dagc import cdet\n"
    )
    upgrade = (
        "path = pathlib.Path(cdet.kernel.__file__)\n"
        "path.write_text(path.read_text().replace('filled(1 << plan.order)', 'filled(2 << plan.order)'))\n"
    )
    show = "print(cdet.connected_sum(numpy.ones((3, 7, 7)), precision='double'))"
    old, new = (
        python(start + code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) for code in (upgrade + show, show)
    )
    assert (round(float(old)), round(float(new))) == (float(ALL_ONES), 2 * float(ALL_ONES))
