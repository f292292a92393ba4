"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
#: Anything that NumPy turns into a matrix, or a pandas or polars frame.
Table: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: A scatter for the core: its name and tuning constant.
ScatterKind: TypeAlias = tuple[str, float]
#: For the core's M-estimators: tol, max_iter, partners (`None` all, 0 automatic) and seed.
Settings: TypeAlias = tuple[float, int, int | None, int]
