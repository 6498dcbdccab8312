"""A ``_wsvec.dat``, which moves each matrix element to the nearest periodic images of its orbitals.

After a title, each element has a line with R and its two orbitals, a line with its number of images, and a
line with the translation T of each. The element is shared equally among the cells ``R + T``.
"""

import dataclasses
import re
import warnings
from pathlib import Path

import numpy as np

from dagc.arrays import Integers
from dagc.arrays.grouping import distinct, ranges
from dagc.errors import DagcError
from dagc.files.text import read_head, read_text
from dagc.model.hoppings import MAX_DERIVED, MAX_STEP, FileHoppings, check_elements
from dagc.model.wannier.lines import BYTES_FOR_AN_ELEMENT, PLAIN

_OFF = "take the one that was written with it, or set lattice.wsvec = false"
_ALREADY_APPLIED = re.compile(r"(?i)write_ndegen_applied\W*t")


def _numbers(path: Path, elements: int) -> Integers:
    """All numbers after the title."""
    text = read_text(path, (64 << 20) + BYTES_FOR_AN_ELEMENT * elements)
    start = re.search(
        r'(?m)^[\s;,"]*([-+\u2212]?\d+([^\S\n]|[;,"])+){4}\d+([^\S\n]|[;,"])*([#!].*)?$', text[: 1 << 16]
    )
    body = re.sub(r"[#!].*", "", text[start.start() :] if start else "x").translate(PLAIN | {ord(","): " "})
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns of what is no number
            return np.fromstring(body, np.int64, sep=" ")
    except (ValueError, DeprecationWarning):
        raise DagcError(f"{path} should have only whole numbers after its title; {_OFF}") from None


def _starts(numbers: Integers, path: Path) -> Integers:
    """Where the record of each element starts."""
    starts = []
    at = 0
    view = numbers.data
    while at + 5 < len(view) and view[at + 5] > 0:
        starts.append(at)
        at += 6 + 3 * view[at + 5]
    if at != len(view):
        raise DagcError(
            f"{path} is cut short or mistyped, at or before its element {len(starts) + 1:,}; {_OFF}"
        )
    return np.array(starts)


def _places(hoppings: FileHoppings, keys: Integers) -> tuple[Integers, Integers, Integers]:
    """The place of each record's element in the hoppings. A record that fits none raises a `ValueError` with
    why."""
    count = len(hoppings.steps)
    orbitals = hoppings.orbitals
    if keys[:, 3:].min() < 1 or keys[:, 3:].max() != orbitals:
        raise ValueError(
            f"its orbitals are {keys[:, 3:].min()} to {keys[:, 3:].max()}, and not 1 to {orbitals}"
        )
    leaders, which = distinct(*(np.vstack([-hoppings.steps, keys[:, :3]]) + MAX_STEP).T)
    known = np.full(len(leaders), -1)
    known[which[:count]] = np.arange(count)
    places = known[which[count:]], keys[:, 3] - 1, keys[:, 4] - 1
    if (is_unknown := places[0] < 0).any() and not hoppings.doubt:
        row = is_unknown.argmax()
        raise ValueError(f"it has R = {tuple(keys[row, :3].tolist())}, which that lacks")
    mentions = np.zeros((count + 1, orbitals, orbitals), int)
    np.add.at(mentions, places, 1)
    is_faulty = (mentions[:-1] > 1) | ((mentions[:-1] == 0) & (hoppings.blocks != 0))
    if is_faulty.any():
        k, m, n = np.argwhere(is_faulty)[0]
        fault = "repeats" if mentions[k, m, n] else "is cut short, or lacks"
        raise ValueError(
            f"it {fault} the element {m + 1}, {n + 1} of R = {tuple((-hoppings.steps[k]).tolist())}"
        )
    return places


def _moved(hoppings: FileHoppings, numbers: Integers, starts: Integers) -> FileHoppings:
    if np.abs(numbers).max() > MAX_STEP // 2:
        raise ValueError(f"it has a number beyond {MAX_STEP // 2:,}")
    keys, counts = numbers[starts[:, None] + np.arange(5)], numbers[starts + 5]
    k, m, n = _places(hoppings, keys)
    shares = (hoppings.blocks[k, m, n] * (k >= 0) / counts).repeat(counts)
    cells = -(keys[:, :3].repeat(counts, axis=0) + numbers[ranges(starts + 6, 3 * counts)].reshape(-1, 3))
    # Each cell comes with its opposite, so that the mirror of a block is found by reversing their order.
    leaders, which = distinct(*(np.vstack([cells, -cells]) + MAX_STEP).T)
    check_elements(len(leaders), hoppings.orbitals, MAX_DERIVED)
    steps = np.vstack([cells, -cells])[leaders]
    ranked = np.lexsort(steps.T)
    blocks = np.zeros((len(steps), *hoppings.blocks.shape[1:]), complex)
    np.add.at(blocks, (np.argsort(ranked)[which[: len(cells)]], m.repeat(counts), n.repeat(counts)), shares)
    mirrored = blocks[::-1].conj().swapaxes(1, 2)
    if np.abs(blocks - mirrored).max() > 1e-9 * np.abs(blocks).max():
        raise ValueError("its images make the hopping not Hermitian")
    return dataclasses.replace(hoppings, steps=steps[ranked], blocks=(blocks + mirrored) / 2)


def with_images(hoppings: FileHoppings, path: Path, source: str) -> FileHoppings:
    """The hoppings of the file ``source``, moved as a ``_wsvec.dat`` says. One that does not match is
    refused. One whose title says that Wannier90 has already moved them changes nothing."""
    if _ALREADY_APPLIED.search(read_head(path)):
        return hoppings
    numbers = _numbers(path, hoppings.blocks.size)
    try:
        return dataclasses.replace(_moved(hoppings, numbers, _starts(numbers, path)), wsvec=path.name)
    except DagcError:
        raise
    except ValueError as error:
        raise DagcError(f"{path} does not match {source}: {error}; {_OFF}") from None
