"""The types of arrays, and their rounding."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]


def rounded(values: Any) -> Any:
    """An array or a table without the solver's noise. Adding zero turns -0.0 into 0.0."""
    return values.round(6) + 0
