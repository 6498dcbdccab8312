"""Builds and loads the stand-in driver, so that real PyCUDA and the shipped kernels run without a GPU."""

import contextlib
import ctypes
import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.common import ROOT, require, unavailable
from tools.build_pycuda import toolkit_root

HERE = Path(__file__).parent
GXX = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", f"-I{HERE}"]
CHECK_EVERY_ACCESS = [
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
]
PROBE = """
import ctypes
cuda, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
assert cuda.cuInit(0) == 0 and cuda.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value
"""


def _symbols(library, which):
    return set(re.findall(r" (cu[A-Z]\w+)", subprocess.check_output(["nm", "-D", which, library], text=True)))


class StandIn:
    def __init__(self, folder, pycuda):
        self.folder, driver = folder, folder / "libcuda.so.1"
        source = [f"-I{toolkit_root()}/include", "-Wno-deprecated-declarations", HERE / "driver.cpp"]
        subprocess.run([*GXX[:3], "-fPIC", "-c", *source, "-o", folder / "driver.o"], check=True)
        link = [*GXX, "-Wl,-soname,libcuda.so.1", "-o", driver, folder / "driver.o"]
        subprocess.run(link, check=True)
        # PyCUDA binds its whole interface at import. Calls that dagc never makes fail as "not supported".
        unused = _symbols(next(pycuda.glob("_driver*.so")), "--undefined-only") - _symbols(
            driver, "--defined-only"
        )
        (folder / "unused.cpp").write_text(
            "".join(f'extern "C" int {name}() {{ return 801; }}\n' for name in unused)
        )
        subprocess.run([*link, folder / "unused.cpp"], check=True)
        self.library = ctypes.CDLL(str(driver), ctypes.RTLD_GLOBAL)
        self.library.standin_get.restype, self.library.standin_use_kernels.restype = (
            ctypes.c_long,
            ctypes.c_char_p,
        )
        self.shipped = self.build_kernels()
        self.use(self.shipped)

    def build_kernels(self, edit=lambda text: text):
        text = edit("".join(path.read_text() for path in sorted((ROOT / "kernels").glob("*.cu"))))
        exports = "".join(
            f"EXPORT({name}_{kind})\n"
            for name in re.findall(r"DAGC_KERNEL\((\w+)", text)
            for kind in ("f64", "f32", "c128", "c64")
        )
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        (folder / "kernels.cpp").write_text(f'#include "on_host.h"\n{text}\n{exports}')
        flags = [*CHECK_EVERY_ACCESS, f"-I{ROOT}/kernels", "-fno-strict-aliasing", "-Wl,-Bsymbolic"]
        subprocess.run([*GXX, *flags, folder / "kernels.cpp", "-o", folder / "kernels.so"], check=True)
        return folder / "kernels.so"

    def use(self, kernels):
        assert self.library.standin_use_kernels(bytes(kernels)) is None

    def __getitem__(self, name):
        return self.library.standin_get(name.encode())

    def __setitem__(self, name, value):
        self.library.standin_set(name.encode(), ctypes.c_long(value))

    @contextlib.contextmanager
    def limited(self, **limits):
        before = {name: self[name] for name in limits}
        try:
            for name, value in limits.items():
                self[name] = value
            yield
        finally:
            for name, value in before.items():
                self[name] = value


def provide_cuda(folder):
    """The stand-in, or None where a real GPU can run the tests."""
    require("nvcc", "g++")
    pycuda = importlib.util.find_spec("pycuda")
    if pycuda is None:
        unavailable("PyCUDA is not installed; tools/test builds it")
    if subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode == 0:
        return None
    return StandIn(folder, Path(pycuda.origin).parent)
