"""The connected sums of order 1, where there are no minors to take. They are sums of products, which are
added up in double-double precision."""

import numpy as np

from dagc.arrays import Array
from dagc.cdet.numbers import DoubleDouble
from dagc.native.complexes import Complex
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer
from dagc.native.staging import Variable, loop
from dagc.native.vectors import Number, real


@Kernel
def _add_products(left: Buffer, right: Buffer, sums: Buffer) -> None:
    part = DoubleDouble(real(0), real(0))
    zero: Number = Complex(part, part) if isinstance(left.start.like, Complex) else part
    for row in loop(left.length):
        total = Variable(zero)
        for k in loop(left.shape[1]):
            total.value = zero.widened(left[row, k]).mul_add(zero.widened(right[row, k]), total.value)
        sums[row] = total.value.rounded()


def _dot(left: Array, right: Array) -> Array:
    """The sum over the last axis of the product of two arrays, rounded only at the end."""
    left, right = (np.array(x, left.dtype, order="C") for x in np.broadcast_arrays(left, right))
    sums = np.empty(left.shape[:-1], left.dtype)
    _add_products(left.reshape(sums.size, -1), right.reshape(sums.size, -1), sums.reshape(-1))
    return sums


def two_ended(samples: Array) -> tuple[Array, Array]:
    """The values and gradients of a vertex with two ends, which is the determinant of its 2 by 2 matrix."""
    gradients = samples[:, ::-1] * [1, -1, -1, 1]
    return _dot(samples[:, :2], gradients[:, :2]), gradients


def on_site(samples: Array, flavors: int) -> tuple[Array, Array]:
    """The values and gradients of an on-site vertex. Either of its ends is a density or a shift."""
    count = len(samples)
    rows = round((0.25 + samples.shape[1] / flavors) ** 0.5 - 0.5)
    g, shift = np.split(samples, [flavors * rows**2], axis=1)
    densities = g.reshape(count, flavors, rows**2)[..., :: rows + 1]
    ends = np.hstack([densities, shift.reshape(count, flavors, rows)]).swapaxes(1, 2)
    # Two densities are joined if their flavours differ, and a shift is joined to its own flavour.
    same = np.eye(flavors)
    joined = np.block([[1 - same, same], [same, same]])
    first, second = (ends[..., index].reshape(count, -1) for index in np.nonzero(joined))
    by_density, by_shift = np.split(2 * _dot(ends[:, :, None], joined).swapaxes(1, 2), 2, axis=1)
    by_g = np.zeros((count, flavors, rows**2), samples.dtype)
    by_g[..., :: rows + 1] = by_density
    return _dot(first, second), np.hstack([by_g.reshape(count, -1), by_shift.reshape(count, -1)])
