import json
import tracemalloc

import numpy as np
import pytest

import dagc
from dagc.reference import finite_size
from dagc.reference.order_choice import definite

SQUARE = dagc.Model("square", size="auto", U=2, mu=0.4, beta=2)
CHAINS = {"orbitals": 1, "bonds": [{"start": 0, "end": 0, "step": [1, 0], "t": 1.0}]}


def sample(model, **settings):
    return dagc.sample(model, progress=False, **{"max_order": 1} | settings)


def size_of(model):
    return definite(model._problem).lattice.size


def mean_field(model):
    run = sample(model)
    return np.array([run.series[key].mean.sum() for key in ("density", "energy")]), run._record["size_effect"]


@pytest.mark.parametrize(
    ("model", "large"),
    [
        (SQUARE, [96, 96]),
        (SQUARE.replace(beta=6, t_prime=-0.3), [200, 200]),
        (SQUARE.replace("chain", beta=20), [2000]),
        (SQUARE.replace("honeycomb", beta=5), [120, 120]),
    ],
)
def test_the_estimate_bounds_what_the_size_does_to_the_mean_field(model, large):
    infinite, _ = mean_field(model.replace(size=large))
    assert abs(mean_field(model)[0] - infinite).max() < 3e-6
    for side in (10, 13, 16, 20):
        values, effect = mean_field(model.replace(size=[side] * len(large)))
        assert (abs(values - infinite) < [effect["density"], effect["energy"]]).all()


def test_the_size_grows_in_the_cold_and_only_along_the_bonds():
    assert size_of(SQUARE.replace(beta=0.3))[0] < size_of(SQUARE)[0] < size_of(SQUARE.replace(beta=6))[0]
    length, width = size_of(SQUARE.replace("custom", **CHAINS))
    assert length > 12 and width == 1


def test_the_size_holds_the_pattern_the_momenta_and_the_distances():
    assert not np.any(np.mod(size_of(SQUARE.replace(momenta=[["1/7", 0.2]])), [7, 5]))
    assert not np.any(np.mod(size_of(SQUARE.replace("triangular", momenta="G K M")), 6))
    assert not np.any(np.mod(size_of(SQUARE.replace("triangular", flavors=3, order="neel", gap=1)), 3))
    assert size_of(SQUARE.replace(distances=[[30, 0]]))[0] > 60


def test_the_model_keeps_its_word_and_the_run_its_size(tmp_path):
    SQUARE.save(tmp_path / "model.toml")
    assert dagc.Model.load(tmp_path / "model.toml").size == "auto" and SQUARE.replace(size=[4, 4]) != SQUARE
    model, path = SQUARE.replace(density=0.9), tmp_path / "run.json"
    first = sample(model, max_order=4, samples=4096, output=path)
    longer = sample(model, max_order=4, samples=8192, output=path, resume=True, target={"energy": 1e-9})
    assert first.model == model and first._record["system"]["size"] == longer._record["system"]["size"]
    assert json.loads(path.read_text())["model"]["lattice"]["size"] == "auto"
    sample(model, max_order=4, samples=4096, seed=2, output=tmp_path / "other.json")
    assert dagc.resum_files(path, tmp_path / "other.json")["energy"].value


@pytest.mark.slow
def test_the_infinite_lattice_has_the_published_energy():
    """LeBlanc et al., Phys. Rev. X 5, 041041 (2015) give -1.05001(6)."""
    run = sample(SQUARE.replace(mu=1), max_order=6, samples=100_000)
    energy = run.resum()["energy"]
    assert abs(energy.value + 1.05001) < 3 * np.hypot(energy.error, 6e-5) < 1e-3
    assert "are effectively infinite" in " ".join(repr(run).split())


def test_the_summary_says_when_a_size_matters():
    said = " ".join(repr(sample(SQUARE.replace(size=[6, 6]), max_order=5, samples=20_000)).split())
    assert "6 by 6 cells are not effectively infinite" in said and 'size = "auto"' in said


def test_a_lattice_that_cannot_be_large_enough_is_warned_of():
    with pytest.warns(dagc.DagcWarning, match="could go no further"):
        density = sample(SQUARE.replace(beta=200, U=0), max_order=4).resum()["density"]
    band = -2 * np.cos(2 * np.pi * (np.arange(3001) + 0.5) / 3001)
    exact = 1 - np.tanh(100 * (band[:, None] + band - 0.4)).mean()
    assert 1e-6 < abs(density.value - exact) < density.error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"momenta": "all"}, "an infinite lattice has no grid"),
        ({"momenta": [[0.00071, 0]]}, "write it as a fraction"),
        ({"momenta": [["1/997", "1/991"]]}, "the limit is 65,536 cells"),
        ({"momenta": [[0.5]]}, "each takes 2 numbers"),
        ({"size": "infinite"}, 'whole numbers, or "auto"'),
    ],
)
def test_what_no_size_can_hold_is_refused(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        SQUARE.replace(**keys)


@pytest.mark.parametrize(
    ("kind", "size"), [("chain", [60_000]), ("square", [240, 240]), ("cubic", [2, 2, 9000])]
)
@pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
def test_the_estimates_take_memory_in_proportion_to_the_sites(kind, size):
    tracemalloc.start()
    run = sample(dagc.Model(kind, size=size, U=2, mu=0.4, beta=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * np.prod(size) and 0 < run.series["density"].mean[0] < 1


@pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
def test_a_very_cold_chain_gets_a_size_that_holds_its_thermal_length():
    assert size_of(dagc.Model("chain", size="auto", U=1, mu=0.2, beta=3000))[0] > 6000


@pytest.mark.study_cases("keys0")
@pytest.mark.parametrize("keys", [{"U": -0.5, "density": 0.5}, {"U": 2, "mu": -1.0}])
def test_a_ground_state_without_a_gap_is_refused_before_the_lattice_grows_large(monkeypatch, keys):
    sides = []
    monkeypatch.setattr(
        finite_size,
        "size_effect",
        lambda x, real=finite_size.size_effect: sides.append(x.lattice.size[0]) or real(x),
    )
    with pytest.raises(dagc.DagcError, match="at zero temperature"):
        sample(dagc.Model("square", size="auto", temperature=0, order="auto", **keys))
    assert max(sides) < 100


@pytest.mark.study
@pytest.mark.parametrize("memory", [200 << 20, 1 << 40])
def test_a_size_is_chosen_that_has_room_for_the_tables_of_its_order(monkeypatch, memory):
    monkeypatch.setattr("dagc.native.memory.memory_limit", lambda: memory)
    model = dagc.Model("square", size="auto", U=-1.5, density=0.5, temperature=0, order="auto")
    chosen = definite(model._problem)
    assert chosen.shift.order == "pairing" and 30 <= chosen.lattice.size[0] < 100
