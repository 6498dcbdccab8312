"""A kernel computes what the same Python would."""

import numpy as np
import pytest

from dagc.native.jit import while_compiling
from dagc.native.kernels import Kernel
from dagc.native.lanes import groups
from dagc.native.pointers import Pointer
from dagc.native.staging import Variable, cases, integer, loop, repeat, when
from dagc.native.vectors import Vector, real


def test_control_flow_and_narrow_integers():
    @Kernel
    def count(table, out):
        for i in loop(table.length):
            steps, n = Variable(integer(0)), Variable(table[i, 1])
            for _ in repeat(lambda: n.value > 1):  # noqa: B023
                n.value = (n.value % 2).equals(0).select(n.value // 2, 3 * n.value + 1)
                steps.value += 1
            for k in cases(table[i, 0], (1, 2)):
                steps.value *= 10**k
            with when(i > 0):
                out[i] = out[i - 1] + real(steps.value)

    out = np.zeros(4)
    count(np.array([[0, 9], [1, 6], [2, 27], [3, 2**15]], np.uint16), out)
    assert np.diff(out).tolist() == [80, 11100, 15]  # Collatz's steps: 8, 111 and 15


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_samples_pass_through_lanes_and_the_last_group_may_be_short(dtype, rng):
    @Kernel
    def norms(samples, out, *, lanes):
        entries = Pointer.on_stack(Vector.zero(samples.start.like.dtype, lanes), 2)
        for group in groups(samples.length, lanes):
            group.load(samples, entries)
            entries[0] = entries[0].mul_add(entries[0], entries[1] * entries[1]).sqrt()
            group.store(entries, out)

    samples, out = rng.normal(size=(11, 2)).astype(dtype), np.zeros(12, dtype)
    norms(samples, out, lanes=4)
    assert np.allclose(out, [*np.hypot(*samples.T), 0], rtol=1e-6)


def test_mistakes_are_caught_while_compiling():
    @Kernel
    def branches(x):
        if x[0] < 1:
            x[0] = real(1)

    with pytest.raises(TypeError, match="use `when`"):
        branches(np.zeros(2))
    with pytest.raises(TypeError, match="contiguous"):
        branches(np.zeros(4)[::2])


def test_a_compilation_can_be_given_up_and_done_later(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @Kernel
    def double(x):
        x[0] *= 2

    def stop():
        raise KeyboardInterrupt

    x = np.ones(1)
    with pytest.raises(KeyboardInterrupt), while_compiling(stop):
        double(x)
    double(x)
    assert x[0] == 2
