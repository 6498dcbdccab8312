"""Runs as a whole: reproducibility, checkpoints, signals and MPI."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import dagc
from dagc.expansions.coupling.integrand import CouplingIntegrand
from dagc.model.modelfile import example
from dagc.montecarlo.samplers.chains import ChainSampler
from dagc.series.budget import shares, squared_effects
from dagc.series.terms import Series
from tests.common import ROOT, SERIES, deviations, refused, run, sampled, unavailable

CHAIN = SERIES[6]
SAMPLERS = pytest.mark.parametrize("sampler", ["tree", "mcmc"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(example("small").replace("max_order = 6", "max_order = 4"))
    return tmp_path


def arguments(*settings, output="run.json"):
    return ["sample", "model.toml", "-o", output, *(f"--set={setting}" for setting in settings)]


def saved(path="run.json"):
    return json.loads(Path(path).read_text())


def mpiexec():
    found = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return [found or unavailable("mpiexec is not installed"), "-n", "3"]


def launch(words, launcher=(), **environment):
    command = [*launcher, sys.executable, "-m", "dagc", *words]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    )


def wait_for_all_orders(process):
    while not (Path("run.json").exists() and len(saved()["samples"]) == 5):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    return saved()


@pytest.mark.study_cases("mcmc")
@SAMPLERS
@pytest.mark.slow
def test_a_result_depends_on_the_seed_alone(folder, sampler):
    settings = ("run.samples=40000", f"run.sampler={sampler}")
    assert run(*arguments(*settings, "run.threads=1")).code == 0
    run(*arguments(*settings, "run.threads=3", output="threads.json"))
    run(*arguments(*settings, "run.seed=2", output="seed.json"))
    out, err = launch(arguments(*settings, output="ranks.json"), mpiexec()).communicate(timeout=300)
    assert out.count("resummed") == 1, err
    assert saved()["series"] == saved("threads.json")["series"] == saved("ranks.json")["series"]
    assert saved()["series"] != saved("seed.json")["series"]


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "more", "modes"),
    [("ground-state", "model.V=0.1", "spin waves"), ("superfluid", "run.seed=1", "phase mode")],
)
def test_ranks_choose_the_same_order_and_gap_as_one_process(folder, name, more, modes):
    Path("model.toml").write_text(example(name))
    settings = ("run.samples=5000", "run.max_order=5", "shift.order=auto", "lattice.size=[8,8]", more)
    assert run(*arguments(*settings)).code == 0
    out, err = launch(arguments(*settings, output="ranks.json"), mpiexec()).communicate(timeout=300)
    assert out.count(modes) >= 1, err
    assert all(saved()[key] == saved("ranks.json")[key] for key in ("series", "system", "summation"))


def test_ranks_without_mpi4py_are_an_error(folder):
    Path("mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    process = launch(arguments(), mpiexec(), PYTHONPATH=str(folder))
    assert "mpi4py does not load" in process.communicate(timeout=300)[1]
    assert process.returncode and not Path("run.json").exists()


def two_programs(first, second):
    program = [sys.executable, "-m", "dagc"]
    process = launch([*first, ":", "-n", "1", *program, *second], [*mpiexec()[:2], "1"])
    return *process.communicate(timeout=300), process.returncode


@pytest.mark.parametrize(
    ("setting", "output", "what"),
    [
        ("model.mu=0", "run.json", "model"),
        ("run.seed=2", "run.json", "options"),
        ("run.seed=1", "b.json", "output"),
    ],
)
@pytest.mark.slow
def test_ranks_with_different_work_are_refused(folder, setting, output, what):
    _, err, code = two_programs(arguments(), arguments(setting, output=output))
    assert code and err.count(f"differ in their {what}") == 1 and "run.mpi = false" in err
    assert not list(Path().glob("*.json"))


@pytest.mark.slow
def test_ranks_can_work_apart(folder):
    apart = ("run.mpi=false", "run.samples=2000")
    assert two_programs(arguments(*apart), arguments(*apart, "model.mu=0", output="b.json"))[2] == 0
    assert (saved()["system"]["mu"], saved("b.json")["system"]["mu"]) == ([-1, -1], [0, 0])


@pytest.mark.study
def test_ranks_share_a_scan_of_arrays_at_a_fixed_density(folder):
    words = [
        "scan",
        "model.toml",
        "--over=density=0.7",
        "--set=run.samples=5000",
        "--set=measure.distances=[[1]]",
    ]
    assert run(*words, "-o", "alone").code == 0
    out, err = launch([*words, "-o", "ranks"], mpiexec()).communicate(timeout=300)
    assert out.count("energy") == 1, err
    assert saved("alone/density=0.7.json")["series"] == saved("ranks/density=0.7.json")["series"]


@pytest.mark.study
def test_ranks_share_out_the_points_of_a_map(folder):
    words = ["scan", "model.toml", "--over=U=1,2", "--over=beta=1,2", "--set=run.samples=2000"]
    out, err = launch([*words, "-o", "ranks"], mpiexec()).communicate(timeout=300)
    assert out.count("energy") == 1 and all(err.count(f"on rank {k}") == 1 for k in range(3)), err
    assert run(*words, "-o", "alone").code == 0
    assert Path("alone/scan.csv").read_text() == Path("ranks/scan.csv").read_text()
    assert run(*words, "-o", "ranks").err.count("done before") == 4


@pytest.mark.study
def test_chains_are_spread_over_all_the_workers(folder, monkeypatch):
    groups, real = [], ChainSampler._groups
    monkeypatch.setattr(ChainSampler, "_groups", lambda *a: groups.append(real(*a)) or groups[-1])
    settings = ("run.sampler=mcmc", "run.max_order=2", "run.threads=24")
    assert (
        "chains for only" not in run(*arguments(*settings, "run.seconds=0.1")).err
        and len(groups[-1]) % 24 == 0
    )
    said = run(*arguments(*settings, "run.samples=1000", "run.chains=100"), "--force").err
    assert "chains for only 3 of the 24 workers" in said


def test_ranks_report_an_error_once(folder):
    process = launch(arguments("model.beta=-1"), mpiexec())
    assert process.communicate(timeout=300)[1].count("dagc: error") == 1 and process.returncode


@pytest.mark.study_cases("15-False", "2-False")
@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGINT, False), (signal.SIGTERM, False), (signal.SIGKILL, False), (signal.SIGTERM, True)],
)
@pytest.mark.slow
def test_a_signal_loses_nothing_that_was_saved(folder, number, ranks):
    process = launch(arguments("run.seconds=250", "run.checkpoint_seconds=0.2"), mpiexec() if ranks else ())
    try:
        before = wait_for_all_orders(process)
        process.send_signal(number)
        process.communicate(timeout=120)
    finally:
        process.kill()
    stopped = saved()
    assert stopped["status"] == ("running" if number == signal.SIGKILL else "interrupted")
    assert ranks or process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert all(np.greater_equal(stopped["samples"], before["samples"]))
    assert run(*arguments(f"run.samples={min(stopped['samples'][2:]) + 5000}"), "--resume").code == 0
    assert saved()["status"] == "complete" and sum(saved()["samples"]) > sum(stopped["samples"])


@SAMPLERS
def test_a_finished_run_extends_to_more_samples_and_orders(folder, sampler):
    first = sampled(CHAIN["model"], "run.json", sampler=sampler, max_order=3, samples=4096)
    again = sampled(CHAIN["model"], "run.json", True, sampler=sampler, max_order=3, samples=4096)
    more = sampled(CHAIN["model"], "run.json", True, sampler=sampler, max_order=4, samples=32_768)
    assert again["series"] == first["series"] and more["samples"] == [0, 0, 32_768, 32_768, 32_768]
    assert more["series"]["log_z"]["error"][3] < 0.5 * first["series"]["log_z"]["error"][3]
    assert np.abs(deviations(more, CHAIN["series"])).max() < 4


def test_a_run_is_never_lost_unasked(folder):
    run(*arguments("run.samples=100"))
    before = Path("run.json").read_bytes()
    assert "--resume to continue it, --force" in refused(*arguments())
    assert "another model: U was -1.5, and is now 2.0" in refused(*arguments("model.U=2"), "--resume")
    assert "run.seed was 1" in refused(*arguments("run.seed=2"), "--resume")
    assert "would lose" in refused(*arguments("run.max_order=3"), "--resume")
    assert "give one of them" in refused(*arguments(), "--resume", "--force")
    assert "also the input" in refused(*arguments(output="model.toml"), "--force")
    assert Path("run.json").read_bytes() == before
    Path("run.json").write_bytes(before.replace(b'"blocks": 1', b'"blocks": 0'))
    assert "damaged or was edited" in refused(*arguments(), "--resume")
    assert run(*arguments("run.samples=200"), "--force").code == 0 and saved()["samples"][2] == 200
    assert "already used its budget" in run(*arguments("run.samples=200"), "--resume").err


@pytest.mark.slow
def test_a_second_run_on_one_output_is_refused_until_the_first_is_killed(folder):
    process = launch(arguments("run.seconds=250", "run.checkpoint_seconds=0.2"))
    try:
        wait_for_all_orders(process)
        for flag in ("--resume", "--force"):
            assert "another run is writing run.json" in refused(*arguments(), flag)
    finally:
        process.kill()
        process.communicate()
    assert run(*arguments("run.samples=100"), "--force").code == 0
    assert sorted(path.name for path in folder.glob("*.lock")) == []


@pytest.mark.slow
def test_a_reader_that_goes_away_does_not_end_the_run(folder):
    process = launch(arguments("run.seconds=1.5"))
    process.stdout.close()
    process.stderr.close()
    assert process.wait(120) == 0 and saved()["status"] == "complete"


@pytest.mark.slow
def test_a_signal_while_kernels_compile_ends_the_run_and_keeps_the_old_one(folder):
    Path("run.json").write_text("an earlier run")
    process = launch([*arguments(), "--force"], NUMBA_CACHE_DIR=str(folder / "cold"))
    while "compiling kernels" not in (said := process.stderr.readline()):
        assert said
    process.send_signal(signal.SIGINT)
    assert "before anything was sampled" in process.communicate(timeout=120)[1]
    assert process.returncode == 130 and Path("run.json").read_text() == "an earlier run"


def test_a_lattice_whose_tables_cannot_fit_is_named_as_the_cause(folder, monkeypatch):
    monkeypatch.setattr("dagc.native.memory.memory_limit", lambda: 1 << 30)
    said = refused(*arguments("lattice.kind=honeycomb", "lattice.size=[256,256]"))
    assert "a lattice of 65,536 cells" in said and "lattice.size" in said


@pytest.mark.parametrize(("algo", "flavors"), [("sbcos", 60), ("cdet", 6)])
def test_a_model_too_large_or_too_slow_is_refused_before_sampling(folder, algo, flavors):
    settings = (f"run.algo={algo}", f"model.flavors={flavors}", "run.max_order=14")
    assert "lower run.max_order" in refused(*arguments(*settings)) and not Path("run.json").exists()


@SAMPLERS
def test_a_sample_that_is_not_finite_stops_the_run_and_keeps_the_rest(folder, monkeypatch, sampler):
    real = CouplingIntegrand.matrices

    def spoiled(self, *args, **named):
        g, slopes = real(self, *args, **named)
        return g * (1e200 if self.order == 4 else 1), slopes

    monkeypatch.setattr(CouplingIntegrand, "matrices", spoiled)
    result = run(*arguments("run.samples=1024", f"run.sampler={sampler}"))
    assert result.code == 2 and "stopped at order 4" in result.err and "overflows" in result.err
    assert saved()["status"] == "failed" and saved()["samples"] == [0, 0, 1024, 1024]


def test_a_time_budget_ends_the_run_with_every_order_sampled(folder):
    assert run(*arguments("run.seconds=0.3")).code == 0
    assert saved()["seconds"] >= 0.3 and min(saved()["samples"][2:]) > 0


def test_time_goes_by_the_effect_on_the_answer_but_not_to_orders_out_of_reach():
    terms = np.append(0, -((-1.5) ** np.arange(1, 9)) / np.arange(1, 9))
    errors = np.array([0, 0, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6, 50, 50])
    effect, patient = (
        np.sqrt(squared_effects(Series(terms, errors), np.ones(9), budget, "auto")) for budget in (100, 1e10)
    )
    # Resummation damps the last terms of an alternating series, though partial sums would not.
    assert effect[2] > 3 * effect[6] > 0 and not effect[7:].any()
    assert patient[7] > effect[2]
    assert np.allclose(shares(np.array([1.0, 0, 3])), 0.1 / 3 + 0.9 * np.array([0.25, 0, 0.75]))


def test_a_target_ends_the_run_where_the_seed_alone_says():
    settings = {"max_order": 6, "samples": 10**9, "target": {"double_occupancy": 2e-4}}
    one, other = (sampled(CHAIN["model"], threads=threads, **settings) for threads in (1, 3))
    assert one["series"] == other["series"] and one["samples"][2] < 10**5 and not one["warnings"]
    result = dagc.Run(one).resum()["double_occupancy"]
    assert abs(result.value - CHAIN["exact"]["double_occupancy"]) < 3 * result.error < 6e-4


def test_a_target_that_truncation_forbids_is_said_early(folder):
    result = run(*arguments("run.seconds=200", "run.target.energy=1e-9"))
    assert "truncation limits it" in result.err and "raise run.max_order" in saved()["warnings"][-1]
    assert saved()["seconds"] < 200
    assert "did you mean 'energy'" in refused(*arguments("run.target={enrgy=1}"), "--force")


def test_a_target_that_the_budget_misses_is_warned_of():
    model = {"lattice": {"kind": "square", "size": [4, 4]}, "model": {"U": 1.0, "mu": 0.2, "beta": 3.0}}
    warnings = sampled(model, max_order=6, samples=500, target={"energy": 1e-6})["warnings"]
    assert "noise limits it" in warnings[-1]


@pytest.mark.study
def test_memory_does_not_grow_with_the_run():
    def peak(samples):
        tracemalloc.start()
        sampled(CHAIN["model"], max_order=3, samples=samples, threads=1)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(100)
    assert peak(4_000_000)[0] < 1.2 * peak(600_000)[0]


@SAMPLERS
def test_runs_of_format_version_1_open_and_resume(folder, sampler):
    shutil.copy(ROOT / f"tests/data/run-v1-{sampler}.json", "run.json")
    old, result = saved(), dagc.resum_files("run.json")["log_z"]
    assert abs(result.value - CHAIN["exact"]["log_z"]) < 2 * result.error
    settings = {"sampler": sampler, "chains": 64, "max_order": 4}
    same = sampled(CHAIN["model"], "run.json", True, samples=old["samples"][2], **settings)
    for key, series in old["series"].items():
        assert all(
            np.allclose(same["series"][key][name], series[name], rtol=1e-9, atol=1e-12) for name in series
        )
    more = sampled(CHAIN["model"], "run.json", True, samples=2 * old["samples"][2], **settings)
    assert np.abs(deviations(more, CHAIN["series"])).max() < 4


def test_an_old_run_goes_on_by_the_better_method_and_counts_for_what_it_is_worth(folder):
    shutil.copy(ROOT / "tests/data/run-v1-tree.json", "run.json")
    old, settings = saved(), {"chains": 64, "max_order": 4, "samples": 60_000}
    more, fresh = sampled(CHAIN["model"], "run.json", True, **settings), sampled(CHAIN["model"], **settings)
    errors = [run["series"]["log_z"]["error"][2] for run in (old, more, fresh)]
    assert more["diagnostics"][0]["method"] == "mixed" and more["samples"][2] == 60_000
    assert errors[1] < 2 * errors[2] < errors[0] / 5
    assert np.abs(deviations(more, CHAIN["series"])).max() < 4
    assert sampled(CHAIN["model"], "run.json", True, **settings)["series"] == more["series"]
