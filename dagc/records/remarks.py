"""What a run's summary says besides its numbers: how its model was read, and whether its size matters."""

from collections.abc import Iterator

import numpy as np

from dagc.catalog import CLUSTERS, is_paired
from dagc.records.record import Record, is_ground_state
from dagc.records.rivals import ADVICE
from dagc.records.sources import Source
from dagc.records.stored_model import stored_sections

_SMALL_WITHOUT_A_BAR = 1e-6  # of the density, where the series give nothing to compare with


def _of_the_model(run: Record) -> Iterator[str]:
    if name := run.get("hoppings", {}).get("wsvec"):
        yield f"the hoppings were moved to their nearest images, by {name}"
    density = float(np.sum(run["model"]["model"].get("density", 0)))
    if density and (orbitals := stored_sections(run).lattice.hoppings.orbitals) > 1:
        yield (
            f"the density is {density:.6g} on a site, which is {density * orbitals:.6g} electrons in a cell "
            f"of {orbitals} orbitals"
        )


def _of_the_size(source: Source) -> Iterator[str]:
    run = source.record
    if "size_effect" not in run:
        return
    stored = run["size_effect"]
    is_chosen = run["model"]["lattice"]["size"] == "auto"
    moved = []
    for key, winding, terms in (
        ("energy", stored["energy"], source.from_zero or source.terms("energy")),
        ("density", stored["density"], source.terms("density")),
    ):
        result = source.sum_of_terms(key)
        sizes = np.abs(terms.mean[: result.last_order + 1])
        effect = winding + sizes @ stored["orders"][: len(sizes)]
        if effect > max(result.error or 0, _SMALL_WITHOUT_A_BAR * winding / stored["density"]) and (
            key == "energy" or np.ptp(terms.mean[1:]) > 1e-12
        ):
            moved.append(f"the {key} by up to about {effect:.1g}")
    sides = " by ".join(map(str, run["system"]["size"]))
    name = f"the chosen {sides} cells" if is_chosen else f"{sides} cells"
    cure = "" if is_chosen else '; lattice.size = "auto" gives the infinite lattice'
    if moved:
        yield f"{name} are not effectively infinite: their size may move {' and '.join(moved)}{cure}"
    elif is_paired(run["system"]) and is_ground_state(run["system"]) and not is_chosen:
        yield f"{name} are not effectively infinite: the phase mode reaches across any lattice{cure}"
    else:
        yield f"{name} are effectively infinite: the energy and the density move by less than their bars"


def _of_the_clusters(source: Source) -> Iterator[str]:
    if source.system.get("expansion") == CLUSTERS:
        yield "the clusters describe the infinite lattice, whatever lattice.size is"
    if source.clusters is None:
        return
    numbers = (key for key in source.clusters.keys if not source.axes(key))
    results = {key: source.resum(key) for key in numbers if key in source.keys}
    sites = len(source.clusters.record["samples"]) - 1
    if theirs := [key for key, result in results.items() if result.expansion == CLUSTERS]:
        yield f"linked clusters of up to {sites} sites, on the infinite lattice, give {', '.join(theirs)}"
    if advised := [key for key, result in results.items() if any(ADVICE in note for note in result.notes)]:
        yield f"linked clusters have far narrower bars for {', '.join(advised)}, so {ADVICE}"


def remarks(source: Source) -> list[str]:
    """The sentences that go with the results of some runs."""
    if not source.runs:
        return []
    return [*_of_the_model(source.record), *_of_the_size(source), *_of_the_clusters(source)]
