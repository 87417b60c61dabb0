"""Types that every layer shares."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]


def rounded(values: Any) -> Any:
    """An array or a table without the solver's noise. Adding zero turns -0.0 into 0.0."""
    return values.round(6) + 0


@dataclass(frozen=True, eq=False, kw_only=True)
class WithWarnings:
    """A command's result in Python, with the warnings of the run that made it."""

    warnings: tuple[str, ...] = field(default=(), repr=False)


class Schema(BaseModel):
    """Checked, immutable values, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
