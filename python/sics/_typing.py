"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
#: Anything that NumPy turns into a matrix, or a frame that narwhals reads.
Table: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
