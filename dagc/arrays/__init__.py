"""The types of arrays, and their sorting and grouping."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
