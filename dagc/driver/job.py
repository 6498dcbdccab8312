"""What all the stages of a run share, and what each of them is."""

import math
from collections.abc import Callable
from typing import NamedTuple

from dagc.display.progress import Report
from dagc.driver.communicator import Communicator
from dagc.driver.stopping import Stop
from dagc.expansions.sampled import SampledExpansion
from dagc.files import PathLike
from dagc.records.record import Record

Warn = Callable[[str], None]
Outcome = tuple[Record, int]
"""The run as it was saved, and the signal that stopped it, or 0."""


class Job(NamedTuple):
    """The surroundings of a run: who works on it, where it is saved, and how it speaks to its user."""

    communicator: Communicator
    output: PathLike | None
    report: Report
    warn: Warn
    stop: Stop


class Stage(NamedTuple):
    """The sampling of one expansion, until its budget is spent or its targets are met."""

    expansion: SampledExpansion
    targets: dict[str, float]
    resumes: Record | None = None  # the run whose samples it goes on from
    started: float = 0.0  # the seconds that earlier stages have spent
    purpose: str = ""  # shown for a stage that only prepares a later one, and which issues no warnings
    whole_budget: float = math.inf  # of such a stage's run, in seconds
    saved: bool = True  # whether it replaces what the output holds
    labelled: Callable[[Record], Record] = lambda run: run  # makes its record that of the whole run
