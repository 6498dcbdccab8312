"""The studies of docs/studies.md: python -m tools.studies NAME

Budgets are in seconds of one core, and are shared by all the cores. A study that was stopped goes on where it
was, and a finished one only prints and draws again.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

import dagc
from dagc.cli import show
from dagc.display.tables import concise
from dagc.model.modelfile import example
from dagc.native.threads import usable_cores
from dagc.runs.results import Run
from dagc.series.resum import Results
from tools.stored_runs import shown

# LeBlanc et al., Phys. Rev. X 5, 041041 (2015): DiagMC on the infinite lattice, as tabulated in
# sunchong137/hubbench (CC BY 4.0). For U, beta and the density: mu, the energy and the double occupancy.
SQUARE = {
    (2, 2, 1.0): ("1", "-1.05001(6)", "0.1928(2)"),
    (2, 4, 0.875): ("0.527(3)", "-1.2325(6)", "0.1410(5)"),
    (2, 8, 0.875): ("0.558(3)", "-1.2600(6)", "0.1431(5)"),
    (4, 2, 0.3): ("-2.043(3)", "-0.7946(3)", "0.0080(2)"),
    (4, 4, 0.6): ("-0.22(1)", "-1.148(2)", "0.039(1)"),
}
# Fuchs et al., Phys. Rev. Lett. 106, 030401 (2011): DCA, extrapolated to the infinite lattice. For each mu:
# the density, energy, double occupancy, entropy, and spin correlation of nearest neighbours.
CUBIC = {
    2.0: ("1", "-0.42148(11)", "0.166905(18)", "1.09048(5)", "-0.00627(17)"),
    0.0: ("0.75453(5)", "-0.74394(5)", "0.074133(9)", "1.05170(3)", None),
}
# The wei_sigma data of the FastFeynmanDiagrammatics library (MIT), at commit 78f1f92. From order 2: the
# real part, its error, the imaginary part, its error.
SELF_ENERGY = [
    (0.00325888, 7.2e-07, -0.0215899, 2.6e-06),
    (-0.00123793, 3.3e-07, 0.00036005, 9e-08),
    (0.0001071, 1.7e-07, -0.00072779, 2.5e-07),
    (-1.9353e-05, 9.2e-08, 6.0085e-05, 6.8e-08),
    (3.437e-06, 2.9e-08, -2.7089e-05, 3.2e-08),
    (-6.76e-07, 1.7e-08, 3.703e-06, 1.2e-08),
]
PAPERS = "pade"  # the method of the paper, which the studies that repeat its figures take


class Study:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale = folder, scale

    def dagc(self, *words: str, quiet: bool = True) -> None:
        command = [sys.executable, "-m", "dagc", *words]
        subprocess.run(command, check=True, cwd=self.folder, stdout=subprocess.DEVNULL if quiet else None)

    def model(self, name: str, seconds: float, *settings: str) -> list[str]:
        (self.folder / f"{name}.toml").write_text(example(name))
        budget = f"run.seconds={seconds * self.scale / usable_cores()}"
        return [f"{name}.toml", *(f"--set={setting}" for setting in (budget, *settings))]

    def run(self, name: str, seconds: float, *settings: str, suffix: str = "") -> Run:
        self.dagc("sample", *self.model(name, seconds, *settings), "-o", f"{name}{suffix}.json", "--resume")
        return dagc.load_run(self.folder / f"{name}{suffix}.json")

    def plot(self, picture: str, runs: list[str], *flags: str) -> None:
        self.dagc("plot", *(f"{name}.json" for name in runs), "-o", f"{picture}.png", *flags)


def answers(results: Results, *keys: str) -> list[str]:
    return [shown(results[key]) for key in keys]


def square(study: Study) -> None:
    keys = ("mu", "energy", "double_occupancy")
    rows = list[tuple[object, ...]]()
    for (u, beta, density), published in SQUARE.items():
        settings = (f"model.U={u}", f"model.beta={beta}", f"model.density={density}", "run.max_order=8")
        run = study.run("square-density", 30 * beta, *settings, suffix=f"-{u}-{beta}")
        rows += [(u, beta, density, *answers(run.resum(), *keys)), ("", "", "published", *published)]
    show.table(("U", "beta", "density", *keys), rows)
    study.plot("square", ["square-density-2-8"], "--key=double_occupancy")


def cubic(study: Study) -> None:
    keys = ("density", "energy", "double_occupancy", "entropy", "spin_correlation[1,0,0]")
    rows = list[tuple[object, ...]]()
    for mu, published in CUBIC.items():
        results = study.run("cubic", 60, f"model.mu={mu}", suffix=f"-{mu}")._source.resum_all(keys)
        rows += [(mu, *answers(results, *keys)), ("published", *published)]
    show.table(("mu", *keys), rows)


def self_energy(study: Study) -> None:
    run = study.run("self-energy", 120)
    rows = []
    terms = (part[2:, 0].ravel() for part in run.series["self_energy"])
    for one, mean, error, published in zip(run.diagnostics, *terms, SELF_ENERGY):
        pairs = ((mean.real, error.real), published[:2], (mean.imag, error.imag), published[2:])
        rows.append(
            (one["order"], f"{one['seconds']:.0f}", *(concise(1e6 * x, 1e6 * bar) for x, bar in pairs))
        )
    show.table(("order", "seconds", "1e6 Re", "published", "1e6 Im", "published"), rows)
    every = (
        "model.U=3",
        "shift.alpha=hartree",
        "model.mu=0.7",
        "measure.momenta=all",
        "measure.frequencies=8",
    )
    study.run("self-energy", 120, *every, "run.max_order=8", suffix="-all")
    study.plot("self-energy", ["self-energy-all"], "--key=self_energy", "--kind=zone")


def _narrowing(study: Study, name: str, key: str, last: int) -> None:
    run = study.run(name, 1000, "run.max_order=9")
    rows = (
        (n, concise(*(x[n] for x in run.series[key])), *answers(run.resum(n, method=PAPERS), key))
        for n in range(5, last + 1)
    )
    show.table(("last term", "that term", key), rows)
    study.plot(name, [name], f"--key={key}", f"--method={PAPERS}")


def honeycomb(study: Study) -> None:
    _narrowing(study, "honeycomb", "double_occupancy", 8)


def honeycomb_u6(study: Study) -> None:
    _narrowing(study, "honeycomb-u6", "log_z", 9)


def honeycomb_scan(study: Study) -> None:
    flags = ("--over=model.mu=0:2.5:6", "--key=log_z,dlog_z_dbeta", "--output=honeycomb-scan")
    study.dagc("scan", *study.model("honeycomb-scan", 60), *flags, quiet=False)


def su3(study: Study) -> None:
    # The examples' shifts are far from the Hartree value, 1.506, where the series is much less noisy.
    runs = {
        "su3": study.run("su3", 100),
        "su3-shifts": study.run("su3-shifts", 100, "run.seed=2"),
        "su3-near": study.run("su3", 150, "shift.alpha=hartree", "run.seed=4", suffix="-near"),
        "su3-shifts-near": study.run(
            "su3-shifts", 150, "shift.alpha=[1.3,1.5,1.7]", "run.seed=5", suffix="-near"
        ),
        "su3-large-n": study.run(
            "su3", 400, "run.expansion=large_n", "run.max_order=3", "shift.alpha=hartree", suffix="-large-n"
        ),
        "su3-mu": study.run("su3-mu", 100, "run.seed=3"),
    }
    keys = ("log_z", "energy", "density_0", "density_1", "density_2")
    show.table(
        ("run", *keys), ((name, *answers(run.resum(method=PAPERS), *keys)) for name, run in runs.items())
    )
    show.line(str(runs["su3-large-n"]))
    pair = ["su3-near", "su3-shifts-near"]
    labels = ("--label=uniform shift", "--label=shifts by flavor", f"--method={PAPERS}")
    study.plot("su3-near", pair, *labels)
    study.plot("su3-near-poles", pair, "--kind=poles", *labels)


def su6(study: Study) -> None:
    flags = ("--over=model.mu=-4:5:10", "--key=density,double_occupancy,entropy", "--output=su6")
    study.dagc("scan", *study.model("su6", 40), *flags, quiet=False)


def stability(study: Study) -> None:
    flags = ("--mu=0:2.8:8", f"--samples={math.ceil(128 * study.scale)}", "--plot=stability.png")
    study.dagc("stability", *study.model("honeycomb-u6", 1), *flags, quiet=False)
    flags = ("--mu=-2,1,4", f"--samples={math.ceil(32 * study.scale)}", "--order=7")
    study.dagc("stability", *study.model("su6", 1), *flags, quiet=False)


if __name__ == "__main__":
    every = (square, cubic, self_energy, honeycomb, honeycomb_u6, honeycomb_scan, su3, su6, stability)
    studies = {study.__name__.replace("_", "-"): study for study in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--folder", type=Path, default=Path("studies"), help="for runs and pictures")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every time budget by this")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    studies[arguments.study](Study(arguments.folder, arguments.scale))
