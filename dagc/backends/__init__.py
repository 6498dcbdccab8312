"""Ways to evaluate a graph. Each is imported only when it is asked for."""

import importlib

import numpy as np
from numpy.typing import DTypeLike

from dagc.arguments.scalars import one_of
from dagc.backends.base import Evaluator
from dagc.errors import DagcError
from dagc.ir.graph import Graph, require_graph
from dagc.native.threads import thread_count

# name: module, class, and the options that the class takes
BACKENDS = {
    "cpu": ("dagc.backends.cpu.evaluator", "CpuEvaluator", ("threads",)),
    "cuda": ("dagc.backends.cuda.evaluator", "CudaEvaluator", ("device", "kernel")),
    "reference": ("dagc.backends.reference", "ReferenceEvaluator", ()),
}
DTYPES = ("float64", "float32", "complex128", "complex64")


def dtype_name(dtype: DTypeLike) -> str:
    try:
        return one_of("dtype", np.dtype(dtype).name, DTYPES)
    except TypeError:
        return one_of("dtype", dtype, DTYPES)


def evaluator(
    dag: Graph,
    backend: str = "cpu",
    dtype: DTypeLike = "float64",
    threads: int | None = None,
    *,
    device: int | None = None,
    kernel: str | None = None,
) -> Evaluator:
    """Prepare a graph for evaluation.

    Args:
        dag: from `dagc.compile` or `dagc.load`.
        backend: ``cpu``, ``cuda``, or ``reference``, which is slow, and computes in anything that adds and
            multiplies, such as fractions, polynomials and SymPy's symbols.
        dtype: ``float64``, ``float32``, ``complex128`` or ``complex64``; with complex numbers the gradient
            is the holomorphic one. The reference computes in whatever it is given.
        threads: for ``cpu``; by default, all the cores that this process may use.
        device: for ``cuda``, which GPU; 0 by default.
        kernel: for ``cuda``, ``tiles`` (the default) or ``paper``.
    """
    require_graph(dag)
    module, name, takes = BACKENDS[one_of("backend", backend, BACKENDS)]
    options = {"threads": thread_count(threads), "device": device, "kernel": kernel}
    for option in ("device", "kernel"):
        if options[option] is not None and option not in takes:
            raise DagcError(f"{option} is an option of the cuda back end, not of {backend}")
    dtype = dtype_name(dtype)
    made: Evaluator = getattr(importlib.import_module(module), name)(
        dag, dtype, **{k: options[k] for k in takes}
    )
    return made
