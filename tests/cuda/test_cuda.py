import gc
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import pytest

import dagc
from dagc.backends.cuda import nvcc
from dagc.backends.cuda.device import Device, _shared
from dagc.backends.cuda.occupancy import warps_on_sm_80
from dagc.backends.cuda.plan_tiles import plan_tiles
from dagc.backends.tiles import MAX_PARENTS
from tests.common import ROOT, SERIES, compiled, exact, python, random_inputs, refused, require, run, sampled

KERNELS = ("tiles", "paper")


@pytest.fixture
def standin(cuda):
    if cuda is None:
        pytest.skip("this test controls the stand-in driver, and a real GPU is in use")
    gc.collect()
    return cuda


def agrees(graph, rng, batch=45, gradient=False, **options):
    inputs = random_inputs(graph, rng, batch)
    expected, gradients = dagc.evaluator(graph, "reference").gradient(**inputs)
    with dagc.evaluator(graph, "cuda", **options) as f:
        if gradient:
            return np.allclose(f.gradient(**inputs)[1]["g"], gradients["g"], rtol=1e-9)
        return np.allclose(f(**inputs), expected, rtol=1e-9)


@pytest.mark.study_cases("sm_75", "sm_90")
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("source", sorted(path.name for path in (ROOT / "kernels").glob("*.cu")))
def test_each_file_compiles_without_spills(source, architecture):
    require("nvcc")
    _, report = nvcc.build(source, architecture)
    assert set(re.findall(r"(\d+) bytes (?:spill|stack frame)", report)) == {"0"}


def test_the_kernel_and_the_host_agree_on_the_tallest_tile():
    assert f"MAX_PARENTS = {MAX_PARENTS};" in (ROOT / "kernels/tiles.cu").read_text()


def test_traffic_at_order_8():
    plan = plan_tiles(compiled("cos", 8), np.dtype(float), 48 << 10, gradient=False)
    assert 2 * 8 * compiled("cos", 8).num_nodes < 8 * sum(launch.traffic for launch in plan.launches) < 1e6


@pytest.mark.study_cases("barrier 2", "barrier 3", "barrier 4", "overrun")
@pytest.mark.parametrize(
    ("kernel", "old", "new"),
    [
        ("paper", "sums[c] = 0;\n        __syncthreads();", "sums[c] = 0;"),
        ("paper", "}\n        __syncthreads();\n\n        // No", "}\n// No"),
        ("tiles", "sample];\n            __syncthreads();", "sample];"),
        ("tiles", "if (a.staged) {\n            __syncthreads();", "if (a.staged) {"),
        ("tiles", "live && k < a.operand_count", "live && k <= a.operand_count"),
    ],
    ids=["barrier 1", "barrier 2", "barrier 3", "barrier 4", "overrun"],
)
def test_the_stand_in_catches_a_broken_kernel(standin, kernel, old, new, rng):
    def edit(text):
        assert text.count(old) == 1
        return text.replace(old, new)

    with standin.limited(grid_y=1):  # every block takes several turns
        assert agrees(compiled("cos", 4), rng, kernel=kernel)
        standin.use(standin.build_kernels(edit))
        try:
            with pytest.raises((AssertionError, dagc.DagcError)):
                assert agrees(compiled("cos", 4), rng, kernel=kernel)
        finally:
            standin.use(standin.shipped)


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_capture_is_replayed_and_all_is_freed(standin, kernel, rng):
    graph, live = compiled("cos", 3), standin["live"]
    f, g = dagc.evaluator(graph, "cuda", kernel=kernel, device=1), rng.normal(size=(50, 3, 3))
    f(g)
    before = {name: standin[name] for name in ("captures", "launches", "replays")}
    for size in (50, 1, 33):
        np.testing.assert_allclose(f(g[:size]), exact(graph, g[:size]), rtol=1e-10)
    assert {name: standin[name] - count for name, count in before.items()} == {
        "captures": 0,
        "launches": 0,
        "replays": 3,
    }
    f.gradient(np.tile(g, (3, 1, 1)))
    f.close()
    assert standin["live"] == live
    with pytest.raises(dagc.DagcError, match="closed"):
        f(g)
    dagc.evaluator(graph, "cuda", kernel=kernel)(g)
    gc.collect()
    assert standin["live"] == live


@pytest.mark.study_cases("paper")
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_batch_is_cut_to_fit(standin, kernel, rng):
    replays, live = standin["replays"], standin["live"]
    with standin.limited(memory=200_000, grid_y=1):
        assert agrees(compiled("cos", 4), rng, 301, kernel=kernel)
        assert standin["replays"] - replays > 2
        with pytest.raises(dagc.DagcError, match="the graph needs .* free"):
            agrees(compiled("cos", 6), rng, kernel=kernel)
    assert standin["live"] == live


def test_shared_memory_of_other_sizes(standin, rng):
    large = compiled("cos", 7, shared_memory="100KiB")
    for most in (163 << 10, 2000):  # by opt-in; then cut again, with operands left in global memory
        with standin.limited(most_shared=most):
            assert agrees(large, rng, 2, kernel="paper")
            assert agrees(large, rng, 2) and agrees(large, rng, 2, gradient=True)


def test_the_same_bits_on_every_run(cuda, rng):
    f, g = dagc.evaluator(compiled("cos", 6), "cuda"), rng.normal(size=(40, 6, 6))
    (a, da), (b, db) = f.gradient(g), f.gradient(g[::-1])
    assert np.array_equal(a, b[::-1]) and np.array_equal(da["g"], db["g"][::-1]) and np.array_equal(a, f(g))


@pytest.fixture
def on_device(cuda):
    import pycuda.driver

    pycuda.driver.init()
    context = _shared(pycuda.driver.Device(0), 0).context
    context.push()
    arrays = []

    class DeviceView:
        """A view of an array, on the device."""

        def __init__(self, array, view=lambda x: x):
            arrays.append(pycuda.driver.to_device(array))
            seen = view(array).__array_interface__
            start = int(arrays[-1]) + seen["data"][0] - array.ctypes.data
            self.__cuda_array_interface__ = {**seen, "data": (start, False), "stream": 1, "version": 3}

    yield DeviceView
    for array in arrays:
        array.free()
    context.pop()


def test_input_on_the_device(cuda, on_device, rng):
    graph, g, shift = compiled("sbcos", 3), rng.normal(size=(70, 3, 3, 3)), np.array([1, -2, 4], np.int32)
    with dagc.evaluator(graph, "cuda") as f:
        np.testing.assert_allclose(f(on_device(g), shift=shift), exact(graph, g, shift), rtol=1e-9)
        g32 = g.astype(np.float32)
        turned = on_device(g32, lambda x: x[::-2].transpose(0, 2, 1, 3))
        expected = exact(graph, g32[::-2].transpose(0, 2, 1, 3), shift)
        uploaded = cuda and cuda["uploaded"]
        np.testing.assert_allclose(f(turned, shift=on_device(shift)), expected, rtol=1e-9)
        assert cuda is None or cuda["uploaded"] - uploaded < 500
        assert f(on_device(g[0])) == pytest.approx(exact(graph, g[0]))
        with pytest.raises(dagc.DagcError, match="not finite"):
            f(on_device(g * np.nan))
        with pytest.raises(dagc.DagcError, match="complex128"):
            f(on_device(g + 0j))
        with pytest.raises(dagc.DagcError, match="expected"):
            f(on_device(g[0, 0]))
    with dagc.evaluator(graph, "cuda", "complex128") as f:
        for z in (g + 1j * g[::-1], (g + 1j * g[::-1]).astype(np.complex64), g):
            np.testing.assert_allclose(f(on_device(z)), exact(graph, z), rtol=1e-9)


def test_a_tensor_that_is_only_marked_as_conjugate_is_read_as_such(cuda, on_device, rng):
    graph, g = compiled("cos", 3), rng.normal(size=(5, 3, 3, 2)) @ [1, 1j]
    marked = on_device(g)
    marked.resolve_conj = lambda: on_device(g.conj())
    with dagc.evaluator(graph, "cuda", "complex128") as f:
        np.testing.assert_allclose(f(marked), exact(graph, g.conj()), rtol=1e-9)


def test_device_input_in_pieces_and_from_another_gpu(standin, on_device, rng):
    graph, g = compiled("cos", 4), rng.normal(size=(200, 4, 4))
    with standin.limited(memory=200_000), dagc.evaluator(graph, "cuda") as f:
        np.testing.assert_allclose(f(on_device(g)), exact(graph, g), rtol=1e-9)
    with dagc.evaluator(graph, "cuda", device=1) as f, pytest.raises(dagc.DagcError, match="is on GPU 0"):
        f(on_device(g))


@pytest.mark.parametrize("kernel", KERNELS)
def test_tuning_is_kept_and_used(cuda, kernel, tmp_path, monkeypatch, rng):
    graph = compiled("sbcos", 2)
    graph.save(tmp_path / "g")
    result = json.loads(
        run(
            "tune", tmp_path / "g", "--kernel", kernel, "--batch", 40 if kernel == "tiles" else 3, "--json"
        ).out
    )
    assert len(result["launches"]) == (8 if kernel == "tiles" else 4)
    assert all(0 < x["seconds"] <= x["default_seconds"] for x in result["launches"])
    used, launch = {}, dagc.backends.cuda.device.Device.launch
    monkeypatch.setattr(
        dagc.backends.cuda.device.Device,
        "launch",
        lambda self, x, shape, *rest: (used.update({x.name: shape}), launch(self, x, shape, *rest)),
    )
    assert agrees(graph, rng, kernel=kernel, gradient=kernel == "tiles")
    assert all(used[x["name"]] == (x["block"], x["n_d"]) for x in result["launches"])
    Path(result["file"]).write_text("[")
    with pytest.warns(UserWarning, match="damaged"):
        assert agrees(graph, rng, kernel=kernel)
    Path(result["file"]).unlink()


def test_commands(cuda, tmp_path):
    result = run(
        "bench", "--backend", "cuda", "--order", 2, "--batch", 8, "--rounds", 1, "--no-baseline", "--json"
    )
    assert [row["configuration"] for row in json.loads(result.out)["rows"]] == [
        "tiles kernel",
        "paper kernel",
    ] * 2
    compiled("det", 2).save(tmp_path / "g")
    (tmp_path / "x.json").write_text("[[1, 2], [3, 4]]")
    assert run("eval", tmp_path / "g", tmp_path / "x.json", "--backend", "cuda").out == "-2.0\n"
    assert "no CUDA device 99" in refused(
        "eval", tmp_path / "g", tmp_path / "x.json", "--backend", "cuda", "--device", 99
    )


def test_the_sampler_gives_the_same_series_as_on_the_cpu(cuda):
    on_cpu, on_gpu = (
        sampled(SERIES[3]["model"], backend=backend, algo="su2", max_order=3, samples=100)["series"]
        for backend in ("cpu", "cuda")
    )
    for key, series in on_cpu.items():
        assert np.allclose(on_gpu[key]["mean"], series["mean"], rtol=1e-9)


@pytest.mark.study_cases("keys1")
@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ({"distances": [[1]]}, {"algo": "cos", "max_order": 3}),
        ({}, {"expansion": "large_n", "max_order": 2}),
        ({"V": 0.2}, {"algo": "wick", "max_order": 3}),
    ],
)
def test_arrays_general_vertices_and_the_series_in_flavors_run_on_the_device(cuda, keys, settings):
    model = dagc.Model("chain", size=[3], flavors=3, U=0.5, mu=0.1, beta=1, **keys)
    cpu, gpu = (
        dagc.sample(model, backend=x, samples=64, progress=False, **settings) for x in ("cpu", "cuda")
    )
    for key, (mean, error) in cpu.series.items():
        assert (np.abs(gpu.series[key].mean - mean) <= 1e-3 * error + 1e-12).all(), key


def test_each_missing_part_is_named(standin, monkeypatch):
    attempt = (
        "import dagc\ntry: dagc.evaluator(dagc.compile('det', 2), 'cuda')\nexcept dagc.DagcError as e: "
        "print(e)"
    )
    assert "pip install '.[cuda]'" in python("import sys; sys.modules['pycuda'] = None\n" + attempt)
    assert re.search("libcuda.so.1 was not found|no CUDA device", python(attempt))
    with standin.limited(devices=0), pytest.raises(dagc.DagcError, match="no CUDA device"):
        dagc.evaluator(compiled("det", 2), "cuda")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(dagc.DagcError, match="needs nvcc"):
        dagc.evaluator(compiled("det", 2), "cuda")


def test_a_thread_is_left_as_it_was_found(standin, on_device, rng):
    before = standin["depth"], standin["current"]
    assert agrees(compiled("cos", 2), rng, device=1)
    retained = standin["retained"]
    for _ in range(3):
        assert agrees(compiled("cos", 2), rng, device=1, gradient=True)
    assert (standin["depth"], standin["current"]) == before and before[1] == 0
    assert standin["retained"] == retained


def test_other_threads_may_use_the_device_during_a_capture(standin, monkeypatch, rng):
    import pycuda.driver

    launch, main, others = Device.launch, threading.get_ident(), []

    def copy_on_the_default_stream(device):
        with device.current():
            pycuda.driver.to_device(np.ones(3)).free()

    def interrupted(self, *arguments):
        if threading.get_ident() == main and not others:
            pool.submit(copy_on_the_default_stream, self).result()
            others.append(pool.submit(agrees, compiled("det", 2), np.random.default_rng(0)))
            wait(others, timeout=1)  # it must wait for this capture, and not spoil it
        launch(self, *arguments)

    monkeypatch.setattr(Device, "launch", interrupted)
    with ThreadPoolExecutor(1) as pool:
        assert agrees(compiled("cos", 3), rng) and others[0].result()


def test_a_quarter_of_the_warps_can_run_the_gradient():
    require("nvcc")
    plan = plan_tiles(compiled("cos", 8), np.dtype(float), 163 << 10, gradient=True)
    registers = nvcc.registers("tiles.cu", "sm_80")["backward_tiles_f64"]
    launches = [launch for launch in plan.launches if launch.kernel == "backward_tiles"]
    assert launches and all(warps_on_sm_80(launch, registers) >= 16 for launch in launches)


@pytest.mark.parametrize(("architecture", "advice"), [("sm_30", "an older CUDA"), ("sm_990", "a newer CUDA")])
def test_a_gpu_that_nvcc_does_not_know_gets_advice(architecture, advice):
    require("nvcc")
    with pytest.raises(dagc.DagcError, match=advice):
        nvcc.build("rows.cu", architecture)


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
def test_a_tensor_that_requires_a_gradient_is_told_to_detach(cuda, backend):
    class Tensor:
        requires_grad = True

        @property
        def __cuda_array_interface__(self):
            raise RuntimeError

    with pytest.raises(dagc.DagcError, match=r"g\.detach\(\)"):
        dagc.evaluator(compiled("det", 2), backend)(Tensor())
