"""A long commitment with fixed sales, searched a few periods at a time.

Fixed sales tie the units together in each period, and one search of a whole day's quarters then takes
minutes. So the plan is built window by window, with the later periods relaxed, and then improved in
shifted windows, with the other periods as they are. The result is a local optimum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydroplan.base import Array, Indices, Mask, Stop
from optimize.engine.lp.highs import HighsModel, MipSolution, search_mip
from optimize.engine.lp.program import LinearProgram
from optimize.models.parts.linearisation import Linearisation
from optimize.models.problems.curves import MISS_PRICE

WINDOW, STRIDE = 16, 12  # in periods
MOST_PASSES, MOST_NODES = 3, 200
SPARED_EUR = 0.05 * MISS_PRICE
# The variables whose last axis is the period.
BY_PERIOD = {
    *("flow", "spill", "short", "surplus", "ramp_slack", "min_flow_slack"),
    *("on", "pumping_share", "spilling"),
}


@dataclass(frozen=True, eq=False)
class Windows:
    """A program, and the gain in EUR that is worth another search."""

    stage: LinearProgram
    linear: Linearisation
    allowed_eur: float
    stop: Stop

    def search(self, start: dict[int, float], penalised: list[tuple[Indices, Array]]) -> MipSolution:
        """The best solution found, from these integers if there are any.

        `penalised` has columns with the values that they need not exceed. Where one does, and other
        periods have the water for it, the window is searched with all flows free, which is slower.
        """
        point, periods = self._built(start), self.linear.calendar.periods
        if point is None:
            return MipSolution(None, -np.inf, np.inf, False)
        for number in range(1 if start else MOST_PASSES):  # a start has had its passes
            before_eur = self._profit(point)
            for first in range(-(STRIDE // 2) * ((number + 1) % 2), periods - (WINDOW - STRIDE), STRIDE):
                inside = self._within(first)
                held = ~inside & (self._periods >= 0)
                is_penalised = any(
                    (inside[own] & (point[own] > most + 1e-6)).any() for own, most in penalised
                )
                if is_penalised and self._lacks_water(point, held):
                    held &= self.stage.integer
                if (better := self._searched(point, held, self.stage.integer, True)) is not None:
                    point = max(point, better, key=self._profit)
            if (flows := self._relaxed(point, self.stage.integer)) is not None:
                point = flows
            if self._profit(point) - before_eur <= self.allowed_eur or self.stop.due:
                break
        return MipSolution(point, self._profit(point), self._profit(point), not self.stop.due)

    def _built(self, start: dict[int, float]) -> Array | None:
        integer, size = self.stage.integer, self.stage.layout.size
        given, known = np.zeros(size), np.zeros(size, dtype=bool)
        given[list(start)], known[list(start)] = list(start.values()), True
        if (point := self._relaxed(given, known)) is None:  # as a start may be at other heads
            known[:] = False
            point = self._relaxed(given, known)
        for first in range(0, self.linear.calendar.periods, STRIDE):
            if point is None:
                break
            whole = integer & self._within(first)
            is_whole = np.abs(point - point.round())[whole].max(initial=0) < 1e-7
            if not is_whole:
                found = self._searched(point, known | (~self._within(first) & (self._periods >= 0)), whole)
                # The relaxed flows of other periods may leave no room for whole units.
                point = self._searched(point, known, whole) if found is None else found
            known |= integer & (self._periods < first + STRIDE)
            if point is not None and not is_whole:
                point = self._relaxed(point, known)
        return point

    def _lacks_water(self, point: Array, held: Mask) -> bool:
        """Whether a relaxed window gains far more than any price if the flows outside it may change."""
        bound, free = (self._relaxed(point, columns) for columns in (held, held & self.stage.integer))
        return bound is None or free is None or self._profit(free) - self._profit(bound) > SPARED_EUR

    def _within(self, first: int) -> Mask:
        return (max(first, 0) <= self._periods) & (self._periods < first + WINDOW)

    def _searched(self, point: Array, held: Mask, whole: Mask, from_point: bool = False) -> Array | None:
        if self.stop.due:
            return None
        stage = replace(self._holding(point, held), integer=whole & ~held)
        return search_mip(
            stage,
            "some periods of the units' commitment",
            start=dict(enumerate(point.tolist())) if from_point else None,
            may_be_infeasible=True,
            plain=True,
            relative_gap=0.0,
            absolute_gap=self.allowed_eur / 4,
            max_nodes=MOST_NODES,
            seconds=self.stop.seconds_left,
        ).values

    def _relaxed(self, point: Array, held: Mask) -> Array | None:
        stage, model = self._holding(point, held), self._relaxation
        model.set_bounds(np.arange(len(point)), stage.lower, stage.upper)
        return model.point() if model.solve_if_feasible("the units' flows") else None

    @cached_property
    def _relaxation(self) -> HighsModel:
        """It keeps its basis from one window to the next."""
        return HighsModel(self.stage)

    def _holding(self, point: Array, held: Mask) -> LinearProgram:
        stage = self.stage
        point = np.where(stage.integer & (np.abs(point - point.round()) < 1e-5), point.round(), point)
        return stage.holding(held, point)

    def _profit(self, point: Array) -> float:
        return float(self.stage.profit @ point + self.stage.offset)

    @cached_property
    def _periods(self) -> Indices:
        """That of each integer and each flow, and −1 for the columns that follow from those."""
        stage, linear = self.stage, self.linear
        periods = np.full(stage.layout.size, -1)
        named = stage.layout.unpack(periods)
        for name in named.keys() & BY_PERIOD:
            named[name][:] = np.arange(linear.calendar.periods)
        points = [len(loading.flows_m3s) for loading in linear.loadings.values()]
        named["weight"][:] = np.repeat([t for _, t in linear.loadings], points)
        # Any other integer shares a row with such a column.
        by_column = stage.matrix.tocsc()
        for column in np.flatnonzero(stage.integer & (periods < 0)).tolist():
            rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
            periods[column] = max(periods[stage.matrix[rows[:1]].indices].max(initial=0), 0)
        return periods
