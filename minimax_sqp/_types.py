"""Array types and machine constants that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Unsigned: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.bool_]
#: A dense array or a SciPy CSR array. The two share no typed interface.
Matrix: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
