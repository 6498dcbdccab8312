"""Models that are read from a run, or from a file for a run that is to be written."""

import contextlib
import os
import re
from collections.abc import Iterable

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import check_writable
from dagc.files.text import read_text
from dagc.model.model import Model
from dagc.model.modelfile import MAX_BYTES, read_sections
from dagc.records.record import Record
from dagc.records.runfile import read_run
from dagc.records.stored_model import stored_hoppings, stored_sections


def stored_model(run: Record, name: PathLike) -> Model:
    """The model of a run, with the run's settings as its defaults."""
    return Model._of(stored_sections(run, name))


def works_alone(path: PathLike, settings: Iterable[str]) -> bool:
    """Whether a model that cannot be read seems to have ``run.mpi = false``."""
    texts = list(settings)
    with contextlib.suppress(DagcError):
        texts += read_text(path, MAX_BYTES).splitlines()
    return any(re.match(r"(?i)\s*(run\.)?mpi\s*=\s*false", text) for text in texts)


def read_model(path: PathLike, settings: Iterable[str], output: PathLike | None, resume: bool) -> Model:
    """Read the model of a run that is to be written to ``output``. A resumed run supplies hoppings whose
    file is gone.
    """

    if output is not None:
        check_writable(output, inputs=(path,))
    if resume and output and os.path.isfile(output):
        return Model._of(read_sections(path, settings, lambda: stored_hoppings(read_run(output), output)))
    return Model._of(read_sections(path, settings))
