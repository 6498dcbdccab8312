import tomllib

import pytest

import dagc
from dagc import DagcError
from dagc.model.modelfile import example, examples, make_sections, read_sections
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(example("square"))
    return path


@pytest.mark.study_cases("stripe", "kane-mele", "polarised-superfluid")
@pytest.mark.parametrize("name", examples())
def test_every_example_is_a_model(name):
    assert reference_system(definite(make_sections(tomllib.loads(example(name))).problem)).interacting


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("model.betta=2", "did you mean 'beta'"),
        ("latice.t=2", "did you mean 'lattice'"),
        ("run.beta=2", r"belongs under \[model\]"),
        ("lattice.kind=sqare", "did you mean 'square'"),
        ("model.beta=-1", "model.beta must be greater than 0"),
        ("model.beta=nan", "model.beta must be a finite number"),
        ("model.U=true", "model.U must be a number, or a list with one for each orbital"),
        ("model.mu=[1,2,3]", "lists 3 values, but there are 2 flavors"),
        ("model.mu=half", "a number, or a list with one for each flavor"),
        ("lattice.size=[4]", "a square lattice takes 2"),
        ("lattice.size=[9999,9999]", "the limit is 65,536"),
        ("lattice.kind=triangular shift.delta=0.1", "no two sublattices"),
        ("lattice.size=[3,4] shift.delta=0.1", "needs even sides"),
        ("lattice.kind=honeycomb lattice.t_prime=0.1", "only to the square lattice"),
        ("run.algo=cos model.mu=[1,2]", 'differ in model.mu; use "sbcos"'),
        ("run.algo=su2 model.flavors=3", "needs two flavors"),
        ("run.algo=cdet run.backend=cuda", "only on the CPU"),
        ("run.max_order=99", "less than or equal to 14"),
        ("seconds", "section.key=value"),
    ],
)
def test_a_bad_model_says_what_is_wrong(file, settings, message):
    with pytest.raises(DagcError, match=message):
        read_sections(file, settings.split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("U = 2.0", "U = 2,0", "not valid TOML.*U = 2,0"),
        ("U = 2.0", 'U =\xa0"2.0"', "without quotes"),
        ("\nbeta = 2.0", "\nT = 0.5", "for the temperature write 'temperature'"),
        ("\nbeta = 2.0", "\nbeta = 2.0\ntemperature = 0.5", "both set"),
        ("\nbeta = 2.0", "\ntemperature = -1", "temperature must be a number of at least 0.0001"),
        ("U = 2.0", "", "model.U is missing"),
        ("U = 2.0", "U = 2.0\nu = 3.0", "given twice"),
        ("seconds = 60", "seconds = 60\nsamples = 100", "both set"),
    ],
)
def test_a_bad_file_says_where(file, old, new, message):
    file.write_text(example("square").replace(old, new))
    with pytest.raises(DagcError, match=message):
        read_sections(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(file, encoding):
    clean = read_sections(file)
    file.write_bytes(("# Pad\xe9\n" + example("square").upper()).replace("\n", "\r\n").encode(encoding))
    assert read_sections(file) == clean


def test_setting_samples_replaces_the_time_budget(file):
    run = read_sections(file, ["run.samples=1e4"]).run
    assert (run.samples, run.seconds) == (10_000, None)


def test_a_temperature_stands_for_beta(file):
    clean = read_sections(file)
    assert read_sections(file, ["model.temperature=0.25"]).model.beta == 4
    file.write_text(example("square").replace("\nbeta = 2.0", "\nTemperature = 0.5"))
    assert read_sections(file) == clean and read_sections(file, ["model.beta=3"]).model.beta == 3


def test_a_setting_takes_numbers_as_a_shell_user_types_them(tmp_path):
    (tmp_path / "model.toml").write_text(example("small"))
    found = read_sections(tmp_path / "model.toml", ["model.mu=-.5", "model.U=2."]).model
    assert (found.mu, found.U) == (-0.5, 2)


@pytest.mark.parametrize("key", ["U'", '"U\'"', "Uprime", "U_prime", "Up"])
def test_kanamoris_u_prime_is_told_where_it_belongs(tmp_path, key):
    (path := tmp_path / "m.toml").write_text(f"[model]\nU = 3\n{key} = 2\n")
    for make in (lambda: dagc.Model.load(path), lambda: dagc.Model("chain", **{key.strip('"'): 2})):
        with pytest.raises(dagc.DagcError, match="model.shells and model.J give Kanamori's U'"):
            make()


def test_auto_for_one_side_is_told_what_to_write():
    with pytest.raises(dagc.DagcError, match='"auto" cannot stand for one side'):
        dagc.Model("square", size=["Auto", 4], U=1, mu=0, beta=1)
