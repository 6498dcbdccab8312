"""What makes the sections of a model valid together. Each refusal names its cause."""

from typing import TYPE_CHECKING

import numpy as np

from dagc.errors import DagcError
from dagc.model.named_lattices import CELLS
from dagc.model.orders import Order
from dagc.model.schema.measure import MeasureSection
from dagc.model.schema.shift import given_pattern

if TYPE_CHECKING:
    from dagc.model.schema.sections import Sections

MAX_BETA = 1e4  # in the model's units, or in those of its hopping or interaction if that allows more


def check_all(model: "Sections") -> None:
    """Refuse a model whose sections do not fit each other."""
    for key, values in model.lists_by_flavor().items():
        if len(values) != model.model.flavors:
            raise DagcError(
                f"{key} lists {len(values)} values, but there are {model.model.flavors} flavors; "
                "give one number, or one for each flavor"
            )
    model.lattice.check_flavors(model.model.flavors)
    _check_orbitals(model)
    _check_temperature(model)
    _check_filling(model)
    _check_stagger(model)
    check_order(model)
    check_run(model)
    if model.measure:
        model.measure.check(model.lattice, model.model.flavors)


def _check_temperature(model: "Sections") -> None:
    if model.is_ground_state:
        _check_ground_state(model)
    elif model.model.beta > (most := MAX_BETA / min(model.unit, 1)):
        raise DagcError(
            f"model.beta must be at most {most:g}, and the temperature at least {1 / most:g}; "
            f"beta is {model.model.beta:g}. For the ground state, set temperature = 0"
        )


def _check_ground_state(model: "Sections") -> None:
    measure = model.measure or MeasureSection()
    named = {"log_z", "entropy", "green", "self_energy"}.intersection(measure.observables or ())
    if key := "measure.frequencies" if measure.frequencies else min(named, default=None):
        raise DagcError(f"{key} needs a temperature above zero; remove it, or set a low temperature")


def _check_filling(model: "Sections") -> None:
    mu, density, flavors = model.model.mu, model.model.density, model.model.flavors
    if mu is None and density is None:
        raise DagcError("model.mu (or density) is missing; `dagc example` has whole models")
    if mu is not None and density is not None:
        raise DagcError("model.mu and model.density are both set; keep one of them")
    if model.is_ground_state and model.seeks_each_mu:
        raise DagcError(
            "at zero temperature the densities of unequal flavors do not determine their chemical "
            "potentials; give model.mu by flavor, or a temperature above zero"
        )
    if density is not None and not 0 < density < flavors:
        orbitals = model.lattice.hoppings.orbitals
        hint = f"; for so many in a cell of {orbitals} orbitals, write model.electrons = {density:g}"
        raise DagcError(
            f"model.density = {density:g} is out of range: it counts all {flavors} flavors on a site, "
            f"so it lies strictly between 0 and {flavors}{hint * (0 < density < flavors * orbitals)}"
        )


def _check_orbitals(model: "Sections") -> None:
    orbitals = model.lattice.hoppings.orbitals
    u = model.model.U
    table = [row for row in model.lists_by_flavor().get("shift.alpha", []) if isinstance(row, list)]
    for name, values in (("model.U", u), *(("a row of shift.alpha", row) for row in table)):
        if isinstance(values, list) and len(values) != orbitals:
            raise DagcError(
                f"{name} lists {len(values)} values, but it takes one for each orbital, "
                f"of which a cell has {orbitals}"
            )
    for orbital in np.flatnonzero(~model.own_interaction.is_active):
        if any(row[orbital] for row in table):
            raise DagcError(f"orbital {orbital} has U = 0, so it takes no shift; set its shift.alpha to 0")


def _check_stagger(model: "Sections") -> None:
    kind, size = model.lattice.kind, model.lattice.size
    if not model.staggered:
        return
    if kind == "triangular":
        raise DagcError(
            f"a {kind} lattice has no two sublattices to carry a staggered shift; set shift.delta = 0"
        )
    if kind not in CELLS or not CELLS[kind].staggers:
        raise DagcError(
            f"a {kind} lattice takes no shift.delta; give shift.alpha as a table, by flavor and orbital"
        )
    if CELLS[kind].orbitals == 1 and any(side % 2 for side in size):
        raise DagcError(
            f"a staggered shift needs even sides, and lattice.size is {size}; change it, "
            "or set shift.delta = 0"
        )


def check_order(model: "Sections") -> None:
    """Refuse an order, or an observable of one, that the model cannot have."""
    ordered = model.order is not None or model.shift.order == "auto"
    if not ordered and model.measure and "order_parameter" in (model.measure.observables or ()):
        raise DagcError('order_parameter needs shift.order, such as "neel"')
    if model.has_pairs and model.lattice.flip:
        raise DagcError(
            f"{model.source_of_pairs} needs hopping that keeps the flavor, "
            f"and {model.lattice.flip} changes it"
        )


def check_colours(model: "Sections") -> None:
    """Refuse a pattern that tells no two interacting sites apart, whichever order it is used for."""
    if model.shift.pattern is None:
        return
    pattern = given_pattern(model.shift.pattern, model.lattice)
    is_active = model.own_interaction.is_active
    names = [model.shift.order] if model.order else ["neel", "charge"]
    orders = [Order(name, pattern, model.model.flavors) for name in names]
    is_plain = not any(np.ptp(order.colours[np.repeat(is_active, order.copies)]) for order in orders)
    if is_plain and is_active.sum() * np.prod(model.lattice.size) > 1:
        raise DagcError(
            "shift.pattern gives every site that interacts the same colour, so it has no sublattices; leave "
            "it out for the default, or give steps such as [1, 1] or orbitals such as [0, 1]"
        )


def check_run(model: "Sections") -> None:
    """Refuse settings of ``[run]`` that conflict with each other or with the model."""
    run = model.run
    if run.seconds and run.samples:
        raise DagcError("run.seconds and run.samples are both set; keep one of them")
    entry = model.source_of_pairs if run.algo == "cos2" else model.general_vertex
    if run.algo in ("cos", "su2", "sbcos", "cos2") and entry:
        raise DagcError(f'run.algo = "{run.algo}" cannot express {entry}; use "wick", "cdet" or "auto"')
    if run.algo in ("cos", "cos2") and model.unequal:
        raise DagcError(
            f'run.algo = "{run.algo}" needs equal flavors, but they differ in {model.unequal[0]}; '
            f'use "{"sbcos" if run.algo == "cos" else "wick"}" or "auto"'
        )
    if run.algo == "su2" and model.model.flavors != 2:
        raise DagcError(
            f'run.algo = "su2" needs two flavors, not {model.model.flavors}; use "sbcos" or "auto"'
        )
    if run.algo == "cdet" and run.backend == "cuda":
        raise DagcError('run.algo = "cdet" runs only on the CPU; use run.backend = "cpu", or another algo')
