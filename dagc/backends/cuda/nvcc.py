"""Compile the files in kernels/ for a device, once."""

import contextlib
import hashlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from dagc.errors import DagcError
from dagc.files.access import writing
from dagc.files.places import cache_folder, shipped

SOURCES = {
    "run_partitions": "paper.cu",
    "forward_tiles": "tiles.cu",
    "backward_tiles": "tiles.cu",
    "combine": "rows.cu",
    "fill": "rows.cu",
    "gather": "rows.cu",
}


def find_nvcc() -> str:
    found = shutil.which("nvcc")
    if found is None:
        raise DagcError(
            "the cuda back end needs nvcc, which is not on PATH; install the CUDA toolkit, or load its module"
        )
    return found


def build(source: str, architecture: str) -> tuple[bytes, str]:
    """A cubin, and the assembler's report of registers and spills."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "kernel.cubin")
        flags = ["-cubin", "-std=c++17", f"-arch={architecture}", "-Xptxas", "-v", "-o", str(out)]
        done = subprocess.run(
            [find_nvcc(), *flags, shipped("kernels") / source], capture_output=True, text=True
        )
        if "Unsupported gpu architecture" in done.stderr:
            listed = subprocess.run([find_nvcc(), "--list-gpu-code"], capture_output=True, text=True).stdout
            known = sorted(int(number) for number in re.findall(r"sm_(\d+)", listed)) or [0]
            older = int(architecture[3:]) < known[0]
            advice = (
                "an older CUDA toolkit (12 is the last for sm_50 to sm_70)"
                if older
                else "a newer CUDA toolkit"
            )
            raise DagcError(
                f"this GPU is {architecture}, and {find_nvcc()} builds for sm_{known[0]} to sm_{known[-1]}; "
                f"put the nvcc of {advice} first on PATH"
            )
        if done.returncode:
            raise DagcError(f"nvcc could not compile {source} for {architecture}: {done.stderr.strip()}")
        return out.read_bytes(), done.stderr + done.stdout


def registers(source: str, architecture: str) -> dict[str, int]:
    """For a thread of each kernel."""
    found = re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", build(source, architecture)[1], re.S)
    return {name: int(count) for name, count in found}


def cubin(source: str, architecture: str) -> bytes:
    version = subprocess.run([find_nvcc(), "--version"], capture_output=True).stdout
    text = b"".join((shipped("kernels") / name).read_bytes() for name in (source, "common.cuh"))
    path = (
        cache_folder()
        / f"{Path(source).stem}-{architecture}-{hashlib.sha256(version + text).hexdigest()[:16]}.cubin"
    )
    with contextlib.suppress(OSError):
        return path.read_bytes()
    image, _ = build(source, architecture)
    with contextlib.suppress(OSError, DagcError):  # without a cache, the next start is only slower
        path.parent.mkdir(parents=True, exist_ok=True)
        with writing(path) as file:
            file.write(image)
    return image
