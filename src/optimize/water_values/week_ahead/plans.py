"""Where a day's best plans end, as the cuts on the water's value grow in number."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import Workers
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.parts import CutWaterValue, slopes_of_excess
from optimize.models.problems.schedule.model import ScheduleModel
from optimize.watercourse import River


class DayPlans:
    """A day's problem, compiled once with the cut at today's stock. Later cuts join it as rows."""

    def __init__(self, river: River, first_cut: CutWaterValue, example: Scenarios) -> None:
        self.river = river
        self.problem = ScheduleModel(river, example.calendar, first_cut)
        self.program = Compiled.from_problem(self.problem, example).program

    def with_cuts(self, cuts: CutWaterValue, days: Scenarios, workers: Workers) -> list[tuple[float, Array]]:
        """The profit of each day's best plan, and the stock at its end."""
        second = self.program.second
        changes, excess, gain = map(second.layout.picking, ("stock_change", "excess", "water_gain"))
        slopes = cuts.slopes[1:]
        rows = gain.toarray() - slopes @ changes - slopes_of_excess(slopes, self.river) @ excess
        program = replace(self.program, second=second.with_rows(rows, cuts.gains_at_start(self.river)[1:]))
        plan = Compiled(replace(self.problem, water_value=cuts), program)
        # Where water is worth the same below, the solver may call any amount excess. So we put it back.
        river, limited = self.river, list(self.river.room_for_stock_he())
        moved = np.zeros((len(river.storages), len(limited)))
        for number, r in enumerate(limited):
            moved[r, number] = 1
            if (below := river.spillways[r].target) is not None:
                moved[below, number] = -1
        with plan.recourse(days, workers) as recourse:
            tracked = changes + sparse.csr_array(moved) @ excess
            detail = recourse.detail(NO_DECISION, tracked=tracked, tidy=False)
        stocks = [river.within_room(river.valued_stock_he() + change)[0] for change in detail.tracked]
        return list(zip(detail.profits, stocks, strict=True))
