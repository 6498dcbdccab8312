import importlib
import pickle
import re

import numpy as np
import pytest

import dagc
from tests.common import ROOT, python, unavailable

DAG = dagc.compile("sbcos", 3, flavors=2)
KINDS = pytest.mark.parametrize("dtype", ["float64", "complex128"])
SHAPES = pytest.mark.parametrize(("batch", "shift"), [((), (2,)), ((4,), (2, 3)), ((4,), (4, 2, 3))])


def framework(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        unavailable(f"{name} is not installed")


@pytest.fixture
def jax():
    module = framework("jax")
    module.config.update("jax_enable_x64", True)
    return module


@pytest.fixture
def torch():
    return framework("torch")


def inputs(rng, dtype, batch, shift):
    unit = 1j if dtype == "complex128" else 0
    return [rng.normal(size=shape) + unit * rng.normal(size=shape) for shape in ((*batch, 2, 3, 3), shift)]


@KINDS
@SHAPES
def test_jax_passes_its_own_check_of_both_modes(jax, rng, dtype, batch, shift):
    from jax.test_util import check_grads

    f, arrays = dagc.jax.function(DAG), inputs(rng, dtype, batch, shift)
    assert np.allclose(f(*arrays), dagc.evaluator(DAG, "reference")(*arrays), rtol=1e-12)
    check_grads(jax.jit(f), arrays, order=1, modes=["fwd", "rev"], eps=1e-6, rtol=1e-6)


@pytest.mark.study_cases("complex128")
@KINDS
@pytest.mark.parametrize("batch", [(), (2,)])
def test_both_differentiate_several_outputs(jax, torch, rng, dtype, batch):
    from jax.test_util import check_grads

    graph = dagc.compile("sigma", 3)
    g = inputs(rng, dtype, batch, ())[0][..., 0, :, :]
    in_jax, in_torch, tensor = dagc.jax.function(graph), dagc.torch.function(graph), torch.tensor(g)
    assert np.allclose([in_jax(g), in_torch(tensor).numpy()], dagc.evaluator(graph, "reference")(g))
    check_grads(jax.jit(in_jax), [g], order=1, modes=["fwd", "rev"], eps=1e-6, rtol=1e-6)
    assert torch.autograd.gradcheck(
        in_torch, tensor.requires_grad_(), check_forward_ad=True, check_batched_grad=True
    )


def test_jax_maps_and_compiles_it(jax, rng):
    f, (g, shift) = dagc.jax.function(DAG), inputs(rng, "complex128", (5,), (2, 3))
    values, gradients = dagc.evaluator(DAG, dtype="complex128").gradient(g, shift)
    mapped = jax.jit(jax.vmap(jax.value_and_grad(f, (0, 1), holomorphic=True), (0, None)))(g, shift)
    assert np.allclose(mapped[0], values) and np.allclose(mapped[1][1], gradients["shift"])
    assert np.allclose(jax.vmap(lambda x: f(x, shift=shift), 1)(np.stack([g, 2 * g], 1))[0], values)
    assert f(g.real.astype("float32")).dtype == "float32" and f(np.ones((2, 3, 3), int)).dtype == "float64"


@KINDS
@SHAPES
def test_pytorch_passes_its_own_check_of_both_modes(torch, rng, dtype, batch, shift):
    f, arrays = dagc.torch.function(DAG), inputs(rng, dtype, batch, shift)
    tensors = [torch.tensor(x, requires_grad=True) for x in arrays]
    assert np.allclose(f(*tensors).detach().numpy(), dagc.evaluator(DAG, "reference")(*arrays), rtol=1e-12)
    assert torch.autograd.gradcheck(f, tensors, check_forward_ad=True, check_batched_grad=True)


def test_pytorch_maps_it_and_takes_other_types(torch, rng):
    f, (g, shift) = pickle.loads(pickle.dumps(dagc.torch.function(DAG))), inputs(rng, "float64", (5,), (2,))
    mapped = torch.vmap(torch.func.grad(lambda x: f(x, shift=shift.tolist())))(torch.tensor(g))
    assert np.allclose(mapped.numpy(), dagc.evaluator(DAG).gradient(g, shift)[1]["g"])
    assert (
        f(torch.tensor(g).float()).dtype == torch.float32
        and f(torch.ones(2, 3, 3).int()).dtype == torch.float64
    )
    complex_g = torch.tensor(g + 1j * g[::-1])
    assert torch.allclose(f(complex_g.conj()), f(complex_g).conj())


def test_pytorch_takes_a_vectorised_jacobian_in_forward_mode(torch, rng):
    f, g = dagc.torch.function(DAG), rng.normal(size=(4, 2, 3, 3))
    jacobian = torch.autograd.functional.jacobian(f, torch.tensor(g), vectorize=True, strategy="forward-mode")
    assert np.allclose(jacobian.sum(0).numpy(), dagc.evaluator(DAG).gradient(g)[1]["g"])


def test_a_tensor_that_is_only_marked_as_conjugate_or_negative_is_read_as_such(torch, rng):
    g = rng.normal(size=(2, 3, 3, 2)) @ [1, 1j]
    f, marked = dagc.evaluator(DAG, dtype="complex128"), torch.tensor(g).conj()
    assert marked.is_conj() and marked.imag.is_neg()
    assert f(marked) == f(g.conj()) and f(marked.imag, [1, 2]) == f(-g.imag, [1, 2])


def test_jax_gets_nan_for_a_bad_sample_and_the_values_of_the_others(jax, rng):
    g = rng.normal(size=(4, 2, 3, 3))
    values, gradients = dagc.evaluator(DAG).gradient(g)
    g[1, 0, 0, 0], g[2] = np.inf, 1e200
    found, by_g = jax.jit(jax.vmap(jax.value_and_grad(dagc.jax.function(DAG))))(g)
    assert np.isnan(found[1:3]).all() and np.isnan(by_g[1:3]).all()
    assert np.allclose(found[::3], values[::3]) and np.allclose(by_g[::3], gradients["g"][::3])


@pytest.mark.slow
def test_jax_leaves_subnormal_numbers_to_our_threads_and_runs_nothing_in_its_callback(jax):
    code = """import threading, jax, numpy as np, dagc.jax
from dagc.native.threads import map_tasks
f = jax.jit(dagc.jax.function(dagc.compile("cos", 5), threads=2))
type(jax.numpy.ones(1)).reshape = None
f(np.ones((100_000, 5, 5))).block_until_ready()
both = threading.Barrier(2)
started = threading.active_count() > 1
print(started, map_tasks(lambda k: (both.wait(), 1e-300 / (1e10 + k) > 0)[1], range(2), 2))
"""
    assert python(code) == "True [True, True]\n"


def test_second_derivatives_are_refused_and_are_not_zero(jax, torch):
    with pytest.raises(dagc.DagcError, match="first derivatives only"):
        jax.hessian(dagc.jax.function(DAG))(np.ones((2, 3, 3)))
    g = torch.ones(2, 3, 3, requires_grad=True)
    (first,) = torch.autograd.grad(dagc.torch.function(DAG)(g), g, create_graph=True)
    with pytest.raises(dagc.DagcError, match="first derivatives only"):
        (first * g).sum().backward()


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_bad_arguments_get_the_evaluators_messages(name):
    framework(name)
    f = getattr(dagc, name).function(DAG)
    for arguments, message in (
        ([np.ones((3, 3))], "g has shape"),
        ([], "g, of shape"),
        (["text"], "numbers"),
    ):
        with pytest.raises(dagc.DagcError, match=message):
            f(*arguments)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_framework_is_named_with_its_extra(name):
    code = f"""import sys, dagc
assert not {{"jax", "torch"}} & set(sys.modules)
sys.modules["{name}"] = None
try:
    dagc.{name}.function
except dagc.DagcError as error:
    print(isinstance(error, ImportError), error)
"""
    assert python(code).startswith("True dagc." + name) and f"pip install '.[{name}]'" in python(code)


def test_the_example_of_the_manual_runs(jax):
    (code,), names = re.findall(r"```py\n(.*?)```", (ROOT / "docs/embedding.md").read_text(), re.S), {}
    exec(code, names)
    _, right = dagc.evaluator(dagc.compile("cos", 5)).gradient(np.asarray(names["g"]))
    assert np.allclose(names["gradients"], right["g"])
