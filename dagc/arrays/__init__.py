"""The types of arrays, and their sorting and grouping."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Array = NDArray[Any]
"""Of a type that is known only when the program runs."""

# The fields of a tuple that is passed to a kernel. In Python they have these default types; the
# kernel sees the same tuple with `Ints`, `Reals` and `Int` of `dagc.native` in their places.
Indices = TypeVar("Indices", default=Integers)
Numbers = TypeVar("Numbers", default=Array)
Count = TypeVar("Count", default=int)
