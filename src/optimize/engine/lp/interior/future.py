"""A stage under cuts on its closing stock, with one pattern for all sets of so many cuts.

The cuts act on free copies of the stock, whose entries may differ from lane to lane. A set with fewer cuts
repeats its last one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import FutureCuts
from optimize.engine.lp.interior.form import StandardForm
from optimize.engine.lp.program import LinearProgram, StageNumbers, future_units, with_future


class FutureForm:
    def __init__(self, stage: LinearProgram, varying: Indices, count: int) -> None:
        self.count, closing = count, stage.layout.picking("closing")
        size = closing.shape[0]
        copied = stage.with_columns("copy", np.zeros(size), np.full(size, np.inf))
        copied = replace(copied, lower=np.r_[stage.lower, np.full(size, -np.inf)])
        copied = copied.with_rows(
            sparse.hstack([closing, -sparse.eye_array(size)]), np.zeros(size), np.zeros(size)
        )
        self.stage = with_future(copied, np.c_[np.zeros(count), np.ones((count, size))], of=("copy",))
        self.form = StandardForm(self.stage, varying)
        rows, columns = self.form.free_coordinates()
        cut, stock = rows - len(copied.row_lower), columns - len(stage.lower)
        self._of_slopes = np.flatnonzero((cut >= 0) & (stock < size))
        self._slopes = cut[self._of_slopes], 1 + stock[self._of_slopes]

    def numbers(self, given: StageNumbers, cuts: FutureCuts, groups: Indices) -> tuple[StageNumbers, Array]:
        """The numbers and the free columns' entries, of programs under the cuts of these groups."""
        used, groups = np.unique(groups, return_inverse=True)
        sets = [cuts.planes[group] for group in used]
        planes = np.array([own[np.arange(self.count).clip(max=len(own) - 1)] for own in sets])
        unit, shift = np.transpose([future_units(own) for own in sets])
        free_values = np.repeat(self.form.free_values[:, None], len(used), axis=1)
        free_values[self._of_slopes] *= planes[:, *self._slopes].T / unit

        def extended(numbers: Array, size: int) -> Array:
            return np.vstack([numbers, np.zeros((size - len(numbers), len(groups)))])

        profit, moves = (
            extended(given.profit, len(self.stage.lower)),
            extended(given.shift, len(self.stage.row_lower)),
        )
        profit[-1], moves[-self.count :] = (
            cuts.discount * unit[groups],
            ((planes[..., 0].T - shift) / unit)[:, groups],
        )
        offset = given.offset + cuts.discount * shift[groups]
        return given._replace(profit=profit, offset=offset, shift=moves), free_values[:, groups]
