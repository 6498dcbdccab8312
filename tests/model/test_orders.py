"""Patterns of orders: their defaults, the enlarged cell, and what is refused."""

import itertools
import shutil
import tomllib

import numpy as np
import pytest

import dagc
from dagc.model.lattice import Lattice
from dagc.model.modelfile import example, make_sections
from tests import diagonalise
from tests.common import ROOT


def bonds(*rows):
    return [{"start": a, "end": b, "step": step, "t": 1.0} for a, b, step in rows]


def model_of(kind, size, **keys):
    return dagc.Model(kind, size=size, **{"U": 2, "mu": 0, "beta": 1, "order": "neel"} | keys)


@pytest.mark.parametrize(
    ("kind", "size", "keys", "pattern"),
    [
        ("chain", [6], {"flavors": 3}, ((1,), (0,))),
        ("square", [2, 4], {"t_prime": 0.3}, ((1, 1), (0,))),
        ("cubic", [2, 2, 2], {"t": 0}, ((1, 1, 1), (0,))),
        ("triangular", [3, 3], {"flavors": 3}, ((1, -1), (0,))),
        ("honeycomb", [3, 5], {"order": "charge"}, ((0, 0), (0, 1))),
        ("lieb", [1, 1], {}, ((0, 0), (0, 1, 1))),
        ("custom", [4, 1], {"orbitals": 2, "bonds": bonds((0, 0, [1, 0]), (0, 1, [0, 0]))}, ((1, 0), (0, 1))),
        ("custom", [3], {"orbitals": 2, "bonds": bonds((0, 1, [0]), (1, 0, [1]))}, ((0,), (0, 1))),
        ("square", [2, 3], {"pattern": {"steps": [1]}}, ((1, 0), (0,))),
        ("kagome", [1, 1], {"flavors": 3, "pattern": {"orbitals": [0, 1, 2]}}, ((0, 0), (0, 1, 2))),
    ],
)
def test_the_pattern_is_given_or_found(kind, size, keys, pattern):
    assert model_of(kind, size, **keys)._problem.order.colouring.pattern == pattern


@pytest.mark.parametrize(("flavors", "steps"), [(2, [1, 0]), (3, [1, -1]), (4, [2, 2]), (6, [2, 3])])
def test_the_enlarged_cell_has_the_levels_of_the_whole_lattice(flavors, steps):
    model = model_of(
        "triangular", [6, 6], flavors=flavors, gap=0.8, pattern={"steps": steps, "orbitals": [1]}
    )._problem
    colours = np.array(
        [(1 + np.dot(steps, cell)) % flavors for cell in itertools.product(range(6), repeat=2)]
    )
    hopping, copies = diagonalise.cluster("triangular", [6, 6])[0], model.copies
    field = -0.8 * model.order.operator(np.ones(copies, bool))
    for f in range(flavors):
        whole = np.linalg.eigvalsh(hopping - 1.6 * np.diag((colours == f) - 1 / flavors))
        levels = np.linalg.eigvalsh(Lattice(model.hoppings, [6, 6]).hopping() + np.diag(field[:, f, f]))
        assert np.allclose(np.sort(levels, axis=None), np.repeat(whole, copies))


@pytest.mark.parametrize(
    ("kind", "size", "keys", "message"),
    [
        ("square", [5, 4], {}, r"does not hold the pattern.*next size that does is \[6, 4\]"),
        ("triangular", [8, 9], {"flavors": 3}, r"next size that does is \[9, 9\]"),
        ("chain", [3], {"order": "charge", "flavors": 3}, r"next size that does is \[4\]"),
        ("kagome", [2, 2], {}, "no default pattern.*give shift.pattern"),
        ("custom", [4, 4], {"bonds": bonds((0, 0, [1, 0]))}, "not connected and bipartite"),
        ("honeycomb", [3, 3], {"flavors": 3}, "3 colours, but the default pattern gives only 2"),
        ("square", [4, 4], {"flavors": 1}, "at least two flavors"),
        ("square", [4, 4], {"order": "none", "gap": 1}, "shift.gap belongs to an order"),
        ("square", [4, 4], {"order": None, "pattern": {"steps": [1]}}, "shift.pattern belongs to an order"),
        ("square", [4, 4], {"delta": 0.1}, "shift.delta cannot go with shift.order"),
        ("square", [4, 4], {"gap": -1}, "shift.gap must be greater than or equal to 0"),
        ("square", [4, 4], {"order": "nel"}, "did you mean 'neel'"),
        ("square", [4, 4], {"pattern": {"steps": [1, 1, 1]}}, "steps lists 3 numbers, but takes 2"),
        ("square", [4, 4], {"pattern": [1, 1]}, "shift.pattern must be a table"),
        ("square", [4, 4], {"pattern": {"step": [1, 1]}}, "shift.pattern must be a table"),
        ("square", [4, 4], {"order": None, "observables": ["order_parameter"]}, "needs shift.order"),
    ],
)
def test_what_cannot_be_ordered_is_refused(kind, size, keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        model_of(kind, size, **keys)


def test_the_copper_sites_of_the_emery_model_need_a_pattern():
    data = tomllib.loads(example("emery"))
    with pytest.raises(dagc.DagcError, match="gives only 1 to the sites that interact"):
        make_sections(data | {"shift": {"order": "neel"}})
    assert (
        make_sections(data | {"shift": {"order": "Neel", "pattern": {"Steps": [1, 1]}}}).problem.copies == 2
    )


def test_an_ordered_model_is_saved_and_read_again(tmp_path):
    model = model_of("square", [4, 2], gap=0.5, pattern={"steps": np.array([1, 0])})
    model.save(tmp_path / "model.toml")
    assert dagc.Model.load(tmp_path / "model.toml") == model == model.replace(pattern=model.pattern)
    assert (
        model.pattern["steps"] == (1, 0) and model.replace(order=None, gap=None, pattern=None).order == "none"
    )


def test_a_pattern_that_is_short_is_warned_of_and_one_of_a_single_colour_is_refused():
    keys = {"size": [4, 4], "U": 4, "mu": 2, "beta": 1, "order": "neel"}
    with pytest.warns(dagc.DagcWarning, match=r"taken as \[1, 0\], which makes stripes"):
        dagc.sample(dagc.Model("square", **keys, pattern={"steps": [1]}), max_order=1, progress=False)
    for changes in ({"pattern": {"steps": [0, 0]}}, {"pattern": {"steps": [2, 0]}, "order": "auto"}):
        with pytest.raises(dagc.DagcError, match="the same colour"):
            dagc.Model("square", **keys | changes)


@pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
def test_a_stored_run_with_a_single_colour_still_opens_and_resumes(tmp_path):
    output = shutil.copy(ROOT / "tests/data/one-colour.json", tmp_path)
    model = dagc.load_run(output).model
    assert dagc.sample(model, output=output, resume=True, samples=256, progress=False).samples[2] == 256
