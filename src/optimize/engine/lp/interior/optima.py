"""The kernel's optima as points of their stage, and the cheapest of those that are equally good."""

from typing import NamedTuple

import numpy as np

from hydroplan.base import Array, Indices, Mask
from optimize.engine.lp.interior.form import StandardForm, StandardNumbers
from optimize.engine.lp.interior.independent import Answers, Starts, solve_programs
from optimize.engine.lp.program import StageNumbers

# A column this near a bound is on it: in its own unit, and at most as a share of its width.
ON_BOUND, ON_BOUND_SHARE = 1e-4, 1e-5
LEAVING_COST = 1e3  # of a column that leaves the bound which all optima have, in typical costs
NEGLIGIBLE = 1e-7  # as a share of the profit


class Optima(NamedTuple):
    """Some programs, from their stage's numbers to the kernel's answers. The last axis is the program."""

    form: StandardForm
    given: StageNumbers
    numbers: StandardNumbers
    answers: Answers

    def points(self) -> Array:
        """Moved onto their near bounds, or they would seem to spill and to break limits by a trace."""
        lower, upper = self.given.lower, self.given.upper
        points = self.exact_points()
        near = np.minimum(ON_BOUND, ON_BOUND_SHARE * (upper - lower))
        return np.where(points - lower <= near, lower, np.where(upper - points <= near, upper, points))

    def exact_points(self) -> Array:
        return self.form.points(self.numbers, self.answers.x, self.answers.unknowns)[: len(self.given.lower)]

    def cheapest(self, programs: Indices, costs: Array) -> tuple[Array, Mask]:
        """These programs' optima of the least cost, and whether each is certified and earns as much.

        The method ends in the middle of all the optima. So a column whose reduced cost exceeds its distance
        from the bound is on that bound in each of them, and a second solve makes it dear to leave.
        """
        form, given = self.form, StageNumbers(*(part[..., programs] for part in self.given))
        numbers = form.numbers(given._replace(profit=np.broadcast_to(-costs[:, None], given.profit.shape)))
        x, reduced = (
            self.answers.x[:, programs],
            form.reduced_costs(self.numbers, self.answers.unknowns)[:, programs],
        )
        at_upper = -reduced[: form.boxed] > numbers.widths - x[: form.boxed]
        penalties = LEAVING_COST * (reduced > x)
        penalties[: form.boxed] -= LEAVING_COST * at_upper
        # So that the error counts against the costs alone.
        constant = -LEAVING_COST * (numbers.widths * at_upper).sum(axis=0) * numbers.profit_unit
        numbers = numbers._replace(costs=numbers.costs + penalties, constant=constant)
        answers = solve_programs(form, numbers, form.free_values[:, None], Starts.room(form, 0))
        found, best = Optima(form, given, numbers, answers), self.answers.value[programs]
        earned = given.offset + np.einsum("jp,jp->p", given.profit, found.exact_points())
        scale = np.maximum(np.abs(best), self.numbers.profit_unit[programs])
        return found.points(), answers.certified & (best - earned <= NEGLIGIBLE * scale)
