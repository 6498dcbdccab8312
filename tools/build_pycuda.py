"""Build a PyCUDA wheel on a machine that has the CUDA toolkit but no driver, and print its path.

PyCUDA ships as source and links against libcuda, so it is linked here against an empty library
with the right soname. The wheel is kept in the folder given as the only argument.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

VERSION = "2026.1"


def toolkit_root() -> Path:
    """Ask nvcc where it lives: the one on PATH may be a wrapper script."""
    command = ["nvcc", "--dryrun", "-E", "-x", "cu", os.devnull]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    found = re.search(r"^#\$ _HERE_=(.*)$", report, re.MULTILINE)
    if found is None:
        raise SystemExit("nvcc did not say where its toolkit is")
    return Path(found[1]).resolve().parent


def build(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as home:
        link = ["g++", "-shared", "-Wl,-soname,libcuda.so.1", "-x", "c++", os.devnull]
        subprocess.run([*link, "-o", f"{home}/libcuda.so"], check=True)
        settings = {
            "CUDA_ROOT": str(toolkit_root()),
            "CUDA_ENABLE_CURAND": False,
            "CUDADRV_LIB_DIR": [home],
            "CXXFLAGS": ["-O0", "-g0"],
            "LDFLAGS": ["-Wl,--no-as-needed"],
        }
        text = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
        Path(home, ".aksetup-defaults.py").write_text(text)
        # PyCUDA reads its settings from HOME; pip must still find the user's own.
        config = os.environ.get("XDG_CONFIG_HOME", str(Path.home() / ".config"))
        environment = {**os.environ, "HOME": home, "XDG_CONFIG_HOME": config}
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-cache-dir"]
        command = [*pip, "--wheel-dir", str(folder), f"pycuda=={VERSION}"]
        subprocess.run(command, env=environment, check=True, stdout=sys.stderr)


def main() -> None:
    folder = Path(sys.argv[1], f"pycuda-{VERSION}-{sysconfig.get_config_var('SOABI')}")
    if not any(folder.glob("*.whl")):
        print("building PyCUDA once; this takes about two minutes", file=sys.stderr)
        build(folder)
    print(next(folder.glob("*.whl")))


if __name__ == "__main__":
    main()
