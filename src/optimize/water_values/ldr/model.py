"""Weekly releases as affine functions of the prices and inflows so far."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse, stats

from forecast.series import YEAR_WEEKS, Scenarios
from hydroplan_base import Array, InputError, Mask
from optimize.engine import Program
from optimize.models.operating import HeadGain, ObjectiveTerms, Operating, Operator
from optimize.water_values.ldr.affine import Factors, Rules, Uncertain, best_rules, dual_value
from optimize.water_values.ldr.settings import RuleSettings
from optimize.watercourse import Operation, River, head_gain_mw

UNIFORM_VARIANCE = 1 / 3  # on [−1, 1]


@dataclass(frozen=True, eq=False)
class RuleProblem:
    """The rules' problem. Each week has a factor for its price, and one that moves all its inflows."""

    river: River
    mean: Scenarios
    settings: RuleSettings
    program: Program
    numbers: Array
    factors: Factors
    closing_eur_mwh: float  # discounted

    @classmethod
    def build(
        cls, river: River, weekly: Scenarios, settings: RuleSettings, end_eur_mwh: float, head: bool = False
    ) -> Self:
        mean, weeks = weekly.mean(), np.arange(weekly.calendar.periods)
        discount = (1 + settings.discount_rate) ** (-(weeks + 1) / YEAR_WEEKS)
        discounted = replace(mean, series=mean.series | {"price": mean.price * discount})
        model = Operating(river, weekly.calendar, discount=discount)
        terms = ObjectiveTerms(closing_eur_mwh=end_eur_mwh * discount[-1])
        if head:
            plan = Operator(model).dispatch(river, discounted, terms).simulated(river, discounted)
            model = replace(
                model, head=head_gain(river, mean.calendar.step_hours * discounted.price[0], plan)
            )
        program, sample = Operator(model).problem(discounted, terms)
        numbers, used = sample.data[0], _used(settings, len(weeks))
        places = program.data_layout.unpack(np.arange(1, len(numbers)))
        loadings = sparse.lil_array((len(numbers), len(used)))
        for number, (name, share) in enumerate(zip(("price", "inflow"), settings.half_widths, strict=True)):
            for place in np.atleast_2d(places[name]):
                loadings[place, weeks + number * len(weeks)] = share * np.abs(numbers[place])
        if "loss" in places:  # a bound cannot move with the factors, so it takes the greatest loss
            numbers[places["loss"]] *= 1 + settings.half_widths[1]
        correlation = _correlation(river, weekly) if settings.covariance == "generator" else np.eye(len(used))
        factors = Factors(
            loadings.tocsr()[:, used], np.tile(weeks, 2)[used], UNIFORM_VARIANCE * correlation[used][:, used]
        )
        return cls(river, mean, settings, program, numbers, factors, terms.closing_eur_mwh)

    def primal(self, stock_he: Array) -> Rules:
        return best_rules(self._from(stock_he), self.settings.memory_weeks)

    def dual(self, stock_he: Array) -> float:
        return dual_value(self._from(stock_he), self.settings.memory_weeks)

    def slopes_eur_he(self, rules: Rules) -> Array:
        """What one more HE of each opening stock adds."""
        program = self.program
        by_link = program.link_to_move[: len(program.moved_rows)].T @ rules.row_duals[program.moved_rows]
        return np.bincount(program.link_variable, by_link, len(self.river.storages)).astype(float)

    def decided(self, rules: Rules, factors: Array) -> dict[str, Array]:
        """The model's variables, where the factors, [price or inflow, week], take these values."""
        used = _used(self.settings, self.mean.calendar.periods)
        return self.program.second.layout.unpack(rules.mean + rules.slopes @ factors.ravel()[used])

    def volumes_he(self, rules: Rules) -> Array:
        """The volumes under the rules, [lowest, mean or highest in the box; reservoir; week]."""
        reach = np.abs(rules.slopes).sum(axis=1)
        unpack = self.program.second.layout.unpack
        return np.array([unpack(rules.mean + side * reach)["volume"] for side in (-1, 0, 1)])

    def _from(self, stock_he: Array) -> Uncertain:
        return Uncertain.from_program(self.program, self.numbers, stock_he, self.factors, "volume")


def driving(river: River, weekly: Scenarios) -> Array:
    """What the factors move, [scenario, price or inflow in MW, week]."""
    return np.stack([weekly.price, river.energy_mwh_per_he() @ river.inflow(weekly)], axis=1)


def _used(settings: RuleSettings, weeks: int) -> Mask:
    return np.repeat(np.array(settings.half_widths) > 0, weeks)


def _correlation(river: River, weekly: Scenarios) -> Array:
    """The scenarios' rank correlation: as if each week's values were spread evenly over the box."""
    least = 4 * weekly.calendar.periods
    if len(weekly) < least:
        raise InputError(
            f"covariance=generator needs {least} scenarios for these weeks, and has {len(weekly)}. "
            "Give more, or use covariance=independent."
        )
    ranks = stats.rankdata(driving(river, weekly).reshape(len(weekly), -1).round(9), axis=0)
    covariance = np.cov(ranks, rowvar=False, aweights=weekly.probability)
    spread = np.sqrt(covariance.diagonal().clip(min=1e-9))
    correlation = covariance / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1)
    return correlation


def head_gain(river: River, eur_mw: Array, plan: Operation) -> HeadGain:
    """The linear head correction (after Gjelsvik and Haugstad, 2005, as the decision-rule thesis has it).

    It is price × (dlevel / dvolume) × (own power / own head − Σ power / head of the plants that run into it),
    along a `plan` made without it, whose mean volumes are where the stated efficiencies hold.
    """
    mw_per_m = plan.power_mw[: len(river.plants)] / np.where(plan.head_m > 0, plan.head_m, np.inf)
    gain = eur_mw * head_gain_mw(river, plan.volume, mw_per_m)
    return HeadGain(gain / river.he_per_unit, plan.volume.mean(axis=1) * river.he_per_unit)
