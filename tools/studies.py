"""The studies of docs/studies.md, each in under 15 minutes on two cores.

A study that was stopped goes on where it was, and a finished one only prints and draws again.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

import dagc
from dagc.cli import show
from dagc.hubbard.modelfile import example

# LeBlanc et al., Phys. Rev. X 5, 041041 (2015): DiagMC on the infinite lattice, as tabulated in
# sunchong137/hubbench (CC BY 4.0). Each is mu, density, energy and double occupancy.
PUBLISHED = {
    "square": (1.0, 1.0, (-1.05001, 0.00006), (0.1928, 0.0002)),
    "square-beta4": (0.527, 0.875, (-1.2325, 0.0006), (0.1410, 0.0005)),
    "square-beta8": (0.558, 0.875, (-1.2600, 0.0006), (0.1431, 0.0005)),
}
Results = dict[str, dagc.Resummation]


class Study:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale = folder, scale

    def dagc(self, *words: str, quiet: bool = True) -> None:
        command = [sys.executable, "-m", "dagc", *words]
        subprocess.run(command, check=True, cwd=self.folder, stdout=subprocess.DEVNULL if quiet else None)

    def model(self, name: str) -> str:
        (self.folder / f"{name}.toml").write_text(example(name))
        return f"{name}.toml"

    def run(self, name: str, seconds: float, *settings: str, suffix: str = "") -> Results:
        flags = [f"--set={setting}" for setting in (f"run.seconds={seconds * self.scale}", *settings)]
        self.dagc("sample", self.model(name), "-o", f"{name}{suffix}.json", "--resume", *flags)
        return dagc.resum_files(self.folder / f"{name}{suffix}.json")

    def plot(self, picture: str, runs: list[str], *flags: str) -> None:
        self.dagc("plot", *(f"{name}.json" for name in runs), "-o", f"{picture}.png", *flags)


def shown(result: dagc.Resummation) -> str:
    return "no answer" if result.value is None else show.measured(result.value, result.error or 0)


def table(runs: dict[str, Results], *keys: str) -> None:
    show.table(
        ("run", *keys), ((name, *(shown(results[key]) for key in keys)) for name, results in runs.items())
    )


def at_density(key: str, density: float, here: Results, near: Results) -> str:
    """Moved to the published density along the line to a run at a nearby mu."""
    n, other_n, y, other_y = here["density"], near["density"], here[key], near[key]
    if n.value is None or other_n.value is None or y.value is None or other_y.value is None:
        return "no answer"
    slope, step = (
        (other_y.value - y.value) / (other_n.value - n.value),
        (density - n.value) / (other_n.value - n.value),
    )
    parts = ((1 - step, y), (step, other_y), (slope * (1 - step), n), (slope * step, other_n))
    error = math.hypot(*(weight * (result.error or 0) for weight, result in parts))
    return show.measured(y.value + step * (other_y.value - y.value), error)


def square(study: Study) -> None:
    keys, runs, rows = ("energy", "double_occupancy"), {}, []
    for (name, (mu, density, *published)), seconds in zip(PUBLISHED.items(), (55, 120, 180)):
        here = runs[name] = study.run(name, seconds)
        ours = [shown(here[key]) for key in keys]
        if density != 1:
            near = study.run(
                name, 20, f"model.mu={mu + 0.05}", "run.max_order=6", "run.seed=2", suffix="-near"
            )
            ours = [at_density(key, density, here, near) for key in keys]
        rows += [
            (f"{name}, density {density}", *ours),
            ("  published", *(show.measured(*pair) for pair in published)),
        ]
    runs["square-beta8, 64 x 64"] = study.run(
        "square-beta8", 120, "lattice.size=[64,64]", "run.seed=3", suffix="-64"
    )
    table(runs, "density", *keys)
    show.table(("", *keys), rows)
    study.plot("square", ["square-beta8"], "--key=double_occupancy")


def honeycomb(study: Study) -> None:
    runs = {name: study.run(name, 270) for name in ("honeycomb", "honeycomb-u6")}
    for mu in (0.0, 0.5, 1.0, 1.5, 2.0, 2.5):
        runs[f"honeycomb-scan-{mu}"] = study.run("honeycomb-scan", 45, f"model.mu={mu}", suffix=f"-{mu}")
    table(runs, "log_z", "dlog_z_dbeta", "double_occupancy")
    study.plot("honeycomb", ["honeycomb"], "--key=double_occupancy")
    study.plot("honeycomb-u6", ["honeycomb-u6"])
    study.plot("honeycomb-scan", list(runs)[2:], "--against=mu", "--key=log_z,dlog_z_dbeta")


def su3(study: Study) -> None:
    runs = {
        name: study.run(name, 150, f"run.seed={k}")
        for k, name in enumerate(("su3", "su3-shifts", "su3-mu"), 1)
    }
    # The examples' shifts are far from the Hartree value, 1.506, where the series is much less noisy.
    runs["su3-near"] = study.run("su3", 150, "shift.alpha=hartree", "run.seed=4", suffix="-near")
    runs["su3-shifts-near"] = study.run(
        "su3-shifts", 150, "shift.alpha=[1.3,1.5,1.7]", "run.seed=5", suffix="-near"
    )
    table(runs, "log_z", "energy", "density_0", "density_1", "density_2")
    labels = ("--label=uniform shift", "--label=shifts by flavor")
    for suffix in ("", "-near"):
        pair = [f"su3{suffix}", f"su3-shifts{suffix}"]
        study.plot(f"su3{suffix}", pair, *labels)
        study.plot(f"su3{suffix}-poles", pair, "--kind=poles", *labels)
    study.plot("su3-mu", ["su3-mu"])


def stability(study: Study) -> None:
    flags = ("--mu=0:2.8:8", f"--samples={math.ceil(128 * study.scale)}", "--plot=stability.png")
    study.dagc("stability", study.model("honeycomb-u6"), *flags, quiet=False)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (square, honeycomb, su3, stability)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--folder", type=Path, default=Path("studies"), help="for runs and pictures")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every time budget by this")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    studies[arguments.study](Study(arguments.folder, arguments.scale))
