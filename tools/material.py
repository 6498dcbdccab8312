"""How far the self-energy of a t2g metal can be had: python -m tools.material FILE_hr.dat

The file has three orbitals in eV, as that of SrVO3 does. They get one electron, and Kanamori's interaction
with J = 0.15 U. The table has the self-energy of the first orbital at the zone's centre and the first
frequency. It takes eight minutes. Runs are kept in studies/, and one that is there is not made again.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import dagc
from dagc.cli import show
from dagc.display.tables import concise
from tools.stored_runs import sampled

# U, beta and the seconds.
POINTS = [(1, 10, 55), (1, 40, 55), (2, 5, 55), (2, 10, 55), (2, 20, 55)]

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dagc.DagcWarning)
    metal = dagc.Model(
        "wannier90", file=sys.argv[1], size=[10] * 3, U=1, shells=[[0, 1, 2]], electrons=1, beta=1
    )
    metal = metal.replace(observables=["self_energy"], momenta=[[0, 0, 0]], frequencies=1)
    rows = []
    for u, beta, seconds in POINTS:
        model = metal.replace(U=u, J=0.15 * u, beta=beta)
        result = sampled(f"{Path(sys.argv[1]).stem}-{u}-{beta}-{seconds}", model, seconds, 6).resum()[
            "self_energy"
        ]
        parts = ["none"] * 2
        if result.value is not None and np.isfinite(value := result.value.flat[0]):
            error = result.error.flat[0]
            parts = [concise(value.real, error.real), concise(value.imag, error.imag)]
        rows.append((u, round(11604.5 / beta), seconds, *parts))
    show.table(("U", "kelvin", "seconds", "real part", "imaginary part"), rows)
