"""Atomic writes, locks, and text as people save it."""

import os

PathLike = str | os.PathLike[str]
