"""Where a day's best plans end, as the cuts on the water's value grow in number."""

from dataclasses import replace

from forecast.series import Scenarios
from hydroplan_base import Array
from optimize.engine import Workers
from optimize.models.compiled import NO_DECISION, Compiled
from optimize.models.parts import CutWaterValue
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
        changes, gain = (second.layout.picking(name) for name in ("stock_change", "water_gain"))
        rows = gain.toarray() - cuts.slopes[1:] @ changes
        program = replace(self.program, second=second.with_rows(rows, cuts.gains_at_start(self.river)[1:]))
        plan = Compiled(replace(self.problem, water_value=cuts), program)
        with plan.recourse(days, workers) as recourse:
            detail = recourse.detail(NO_DECISION, tracked=changes, tidy=False)
        return list(zip(detail.profits, self.river.valued_stock_he() + detail.tracked, strict=True))
