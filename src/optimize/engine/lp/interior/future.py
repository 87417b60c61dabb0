"""A stage under cuts on its closing stock, with one pattern for all sets of so many cuts.

The cuts act on free copies of the stock, whose entries may differ from lane to lane. A set with fewer cuts
repeats its last one.
"""

import numpy as np

from hydroplan.base import Array, Indices
from optimize.engine.lp.batch import FutureCuts
from optimize.engine.lp.interior.form import StandardForm, padded
from optimize.engine.lp.program import LinearProgram, StageNumbers, closing_columns, future_units, with_future


class FutureForm:
    def __init__(self, stage: LinearProgram, varying: Indices, count: int) -> None:
        self.count, closing = count, closing_columns(stage)
        self.stage = with_future(stage, np.c_[np.zeros(count), np.ones((count, len(closing)))])
        self.form = StandardForm(self.stage, varying, to_copy=closing)
        rows, columns = self.form.free_coordinates()
        cut, stock = rows - len(stage.row_lower), columns - closing[0]
        self._of_slopes = np.flatnonzero((cut >= 0) & (cut < count) & np.isin(columns, closing))
        self._slopes = cut[self._of_slopes], 1 + stock[self._of_slopes]

    def numbers(self, given: StageNumbers, cuts: FutureCuts, groups: Indices) -> tuple[StageNumbers, Array]:
        """The numbers and the free columns' entries, of programs under the cuts of these groups."""
        used, groups = np.unique(groups, return_inverse=True)
        sets = [cuts.planes[group] for group in used]
        planes = np.array([own[np.arange(self.count).clip(max=len(own) - 1)] for own in sets])
        unit, shift = np.transpose([future_units(own) for own in sets])
        free_values = np.repeat(self.form.free_values[:, None], len(used), axis=1)
        free_values[self._of_slopes] *= planes[:, *self._slopes].T / unit
        profit, moves = (
            padded(given.profit, len(self.stage.lower)),
            padded(given.shift, len(self.stage.row_lower)),
        )
        profit[-1], moves[-self.count :] = (
            cuts.discount * unit[groups],
            ((planes[..., 0].T - shift) / unit)[:, groups],
        )
        offset = given.offset + cuts.discount * shift[groups]
        return given._replace(profit=profit, offset=offset, shift=moves), free_values[:, groups]
