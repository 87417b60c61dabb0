"""Water values from linear decision rules, with the dual that says how much better a policy could be."""

import logging
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse, stats

from forecast.series.calendar import WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan.base import AbandonedError, Array, Indices, InputError, Mask, rounded
from optimize.engine.lp.highs import HighsModel
from optimize.engine.lp.program import Layout, LinearProgram, TwoStageProgram, picking
from optimize.engine.workers import Work
from optimize.models.operating import HeadGain, ObjectiveTerms, Operating, Operator
from optimize.models.parts.water_value import CutWaterValue
from optimize.models.readout import by_part_and_time
from optimize.repeating import Stream
from optimize.water_values.settings import Ldr, RuleSettings, ValuationTask, filed_weeks
from optimize.water_values.values import Valuation, WaterValues, marginal_table
from optimize.watercourse.aggregate import aggregated, flexibility, is_aggregated
from optimize.watercourse.physics import Operation, head_gain_mw
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
UNIFORM_VARIANCE = 1 / 3  # on [−1, 1]
_BROKEN = 1e-4


class Factors(NamedTuple):
    """Random factors in [−1, 1], of mean 0. A scenario's numbers are their means + loadings × factors."""

    loadings: sparse.csr_array  # [number, factor]
    period: Indices
    covariance: Array


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A linear program under factors. `stage` is its mean, with a slack column for each inequality.

    A column is decided in its `period`, knowing that period's factors. A `state` continues the column before.
    """

    stage: LinearProgram
    profit_slopes: sparse.csr_array  # [column, factor]
    right_slopes: sparse.csr_array  # [row, factor]
    factors: Factors
    period: Indices
    row_period: Indices
    state: Mask
    derived: Mask  # columns that follow from the others, and so may not forget

    @classmethod
    def from_program(
        cls, program: TwoStageProgram, numbers: Array, decision: Array, factors: Factors, state: str
    ) -> Self:
        """The second stage, whose variables have the period as their second index, or else come last."""
        moves = program.data_to_move @ factors.loadings
        if moves[len(program.moved_rows) :].count_nonzero():
            raise ValueError("Decision rules need bounds on the variables that no factor moves.")
        stage = program.in_scenario(numbers, decision)
        shapes, (rows, columns) = stage.layout.shapes, stage.matrix.shape
        family = np.repeat(list(shapes), [prod(shape) for shape in shapes.values()])
        derived = np.isin(family, [name for name, shape in shapes.items() if len(shape) != 2])
        period = stage.layout.pack({name: np.indices(shape)[-1] for name, shape in shapes.items()})
        period[derived] = period[~derived].max()
        row_period = (sparse.csr_array(stage.matrix != 0) * period).max(axis=1).toarray().astype(int)
        loose = np.flatnonzero(stage.row_lower < stage.row_upper)
        right = np.where(stage.row_lower < stage.row_upper, 0, stage.row_lower)
        added = np.zeros(len(loose))
        equations = replace(
            stage,
            profit=np.r_[stage.profit, added],
            lower=np.r_[stage.lower, stage.row_lower[loose]],
            upper=np.r_[stage.upper, stage.row_upper[loose]],
            matrix=sparse.hstack([stage.matrix, -picking(loose, rows).T], format="csr"),
            row_lower=right,
            row_upper=right,
        )
        return cls(
            equations,
            picking(program.priced_columns, columns + len(loose)).T
            @ program.data_to_profit
            @ factors.loadings,
            picking(program.moved_rows, rows).T @ moves[: len(program.moved_rows)],
            factors,
            np.r_[period, row_period[loose]].astype(int),
            row_period,
            np.r_[family == state, added] > 0,
            np.r_[derived, added + 1] > 0,
        )


class ColumnBlock(NamedTuple):
    profit: Array
    lower: Array | float
    upper: Array | float


class RowBlock(NamedTuple):
    blocks: list[sparse.sparray | None]  # one for each set of columns
    lower: Array | float
    upper: Array | float


def maximised(
    columns: Sequence[ColumnBlock], rows: Sequence[RowBlock], what: str
) -> tuple[float, HighsModel]:
    """Solve by the interior point method alone: a vertex would take far longer and serve no better."""
    widths = [len(part.profit) for part in columns]
    heights = [next(block for block in part.blocks if block is not None).shape[0] for part in rows]

    def joined(parts: Sequence[ColumnBlock] | Sequence[RowBlock], side: str, sizes: list[int]) -> Array:
        spread = (np.broadcast_to(getattr(part, side), size) for part, size in zip(parts, sizes, strict=True))
        return np.concatenate(list(spread), dtype=float)

    stage = LinearProgram(
        Layout({}),
        joined(columns, "profit", widths),
        0.0,
        joined(columns, "lower", widths),
        joined(columns, "upper", widths),
        np.zeros(sum(widths), dtype=bool),
        sparse.block_array([part.blocks for part in rows], format="csr"),
        joined(rows, "lower", heights),
        joined(rows, "upper", heights),
        {},
    )
    model = HighsModel(stage, solver="ipm", presolve="on", run_crossover="choose")
    return model.solve(what), model


class Rules(NamedTuple):
    """Affine rules, x = mean + slopes × factors. `row_duals` are for moving a row in every outcome alike."""

    profit: float
    mean: Array
    slopes: Array  # [column, factor]
    row_duals: Array


def best_rules(problem: Uncertain, memory: int | None) -> Rules:
    """The best affine rules that keep every limit in the whole box.

    Each equation holds for the mean and for each factor, and mean ± Σ |slope| stays within the bounds.
    That is the exact robust counterpart. A slope is split into its positive and negative part.
    """
    stage, factors = problem.stage, len(problem.factors.period)
    number = _slope_numbers(problem, memory)
    used = np.flatnonzero(number >= 0)
    spread = picking(used, number.size).T @ picking(number.ravel()[used], number.max(initial=-1) + 1)
    balance = sparse.csr_array(sparse.kron(stage.matrix, sparse.eye_array(factors), format="csr") @ spread)
    right = problem.right_slopes.toarray().ravel()
    kept = np.flatnonzero((abs(balance).sum(axis=1) > 0) | (right != 0))
    every = sparse.eye_array(len(number), format="csr")
    radius = sparse.csr_array(sparse.kron(every, np.ones((1, factors)), format="csr") @ spread)
    low, high = (np.flatnonzero(np.isfinite(bound)) for bound in (stage.lower, stage.upper))
    gain = spread.T @ (problem.profit_slopes @ problem.factors.covariance).ravel()
    profit, model = maximised(
        [
            ColumnBlock(stage.profit, stage.lower, stage.upper),
            ColumnBlock(gain, 0, np.inf),
            ColumnBlock(-gain, 0, np.inf),
        ],
        [
            RowBlock([stage.matrix, None, None], stage.row_lower, stage.row_upper),
            RowBlock([None, balance[kept], -balance[kept]], right[kept], right[kept]),
            RowBlock([every[low], -radius[low], -radius[low]], stage.lower[low], np.inf),
            RowBlock([every[high], radius[high], radius[high]], -np.inf, stage.upper[high]),
        ],
        "the decision rules",
    )
    mean, rising, falling = np.split(model.point(), [len(number), len(number) + len(gain)])
    slopes = (spread @ (rising - falling)).reshape(number.shape)
    return Rules(profit + stage.offset, mean, slopes, np.array(model.row_duals()[: len(stage.row_lower)]))


def _slope_numbers(problem: Uncertain, memory: int | None) -> Indices:
    """[column, factor]: which unknown is that slope, or −1 where it is zero.

    Once no decision remembers a factor, a state's slope stays as it is, so later states share the unknown.
    """
    age = problem.period[:, None] - problem.factors.period
    memory = memory or int(problem.period.max()) + 1
    entries = problem.stage.matrix.tocoo()
    settled = memory + int((problem.row_period[entries.row] - problem.period[entries.col]).max())
    oldest = np.where(problem.derived, np.inf, np.where(problem.state, settled, memory - 1))[:, None]
    remembered = (age >= 0) & (age <= oldest)
    number = np.where(remembered, remembered.cumsum().reshape(age.shape) - 1, -1)
    column, factor = np.nonzero(problem.state[:, None] & (age > settled))
    number[column, factor] = number[column - (age[column, factor] - settled), factor]
    return number


def dual_value(problem: Uncertain, memory: int | None) -> float:
    """The least E[y · right + upper · above − lower · below], over affine y, above and below.

    A column's reduced profit, expected in its own period, is above − below. Both can stay at 0 or more in the
    whole box exactly if their means do, and sum to at least Σ |the reduced profit's slopes|.
    """
    stage, factors = problem.stage, problem.factors
    count, matrix = len(factors.period), sparse.csr_array(stage.matrix.T)
    age = problem.row_period[:, None] - factors.period
    used = np.flatnonzero((age >= 0) & (age < (memory or np.inf)))
    order = np.argsort(problem.period, kind="stable")
    parts = [
        sparse.kron(matrix[problem.period == period], _expected(factors, period), format="csr")[:, used]
        for period in np.unique(problem.period)
    ]
    reduced, right = sparse.vstack(parts, format="csr"), problem.profit_slopes.toarray()[order].ravel()
    kept = np.flatnonzero((abs(reduced).sum(axis=1) > 0) | (right != 0))
    radius = picking(order.repeat(count)[kept], len(order)).T
    each, every, free = sparse.eye_array(len(kept)), sparse.eye_array(len(order)), (-np.inf, np.inf)
    above, below = np.isfinite(stage.upper), np.isfinite(stage.lower)
    value, _ = maximised(
        [
            ColumnBlock(-stage.row_lower, *free),
            ColumnBlock(-(problem.right_slopes @ factors.covariance).ravel()[used], *free),
            ColumnBlock(-np.where(above, stage.upper, 0), 0, np.where(above, np.inf, 0)),
            ColumnBlock(np.where(below, stage.lower, 0), 0, np.where(below, np.inf, 0)),
            *[ColumnBlock(np.zeros(len(kept)), 0, np.inf)] * 2,
        ],
        [
            RowBlock([matrix, None, every, -every, None, None], stage.profit, stage.profit),
            RowBlock([None, reduced[kept], None, None, each, -each], right[kept], right[kept]),
            RowBlock([None, None, every, every, -radius, -radius], 0, np.inf),
        ],
        "the dual decision rules",
    )
    return stage.offset - value


def _expected(factors: Factors, period: int) -> sparse.csr_array:
    """[factor seen, factor]: each factor's regression on those seen. It is zero for independent ones."""
    seen, covariance = factors.period <= period, factors.covariance
    weights = np.diag(seen.astype(float))
    inverse = np.linalg.pinv(covariance[np.ix_(seen, seen)], hermitian=True)
    weights[np.ix_(seen, ~seen)] = inverse @ covariance[np.ix_(seen, ~seen)]
    return sparse.csr_array(weights)


@dataclass(frozen=True, eq=False)
class RuleProblem:
    """The rules' problem. Each week has a factor for its price, and one that moves all its inflows."""

    river: River
    mean: Scenarios
    settings: RuleSettings
    program: TwoStageProgram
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


@dataclass(frozen=True, eq=False)
class RuleValuation:
    """The solved rules: from today's stock, and then from each fill that was reached before a stop."""

    river: River
    problem: RuleProblem
    fills: list[float]
    rules: list[Rules]
    dual: float | None
    end_eur_mwh: float

    @classmethod
    def solve(
        cls, river: River, weekly: Scenarios, settings: Ldr, end_eur_mwh: float, with_dual: bool, work: Work
    ) -> Self:
        modelled = _modelled(river, settings)
        problem = RuleProblem.build(modelled, weekly, settings, end_eur_mwh, modelled.has_heads)
        today, fills = modelled.start_stock_he(), sorted(set(settings.fills))
        tasks: list[tuple[Any, Array]] = [(problem.primal, today)]
        if with_dual:
            tasks.append((problem.dual, today))
        needed = len(tasks)
        tasks += [(problem.primal, modelled.filled(fill).start_stock_he()) for fill in fills]
        answers = {}
        work.progress("Solving the decision rules")
        wanted = (task for number, task in enumerate(tasks) if number < needed or not work.stop.due)
        with work.stop.abandonable():
            for number, answer in work.workers.map(operator.call, wanted):
                answers[number] = answer
                work.progress(f"Solving the decision rules: {len(answers)} of {len(tasks)}")
        rules = [answers[number] for number in takewhile(answers.__contains__, range(len(tasks)))]
        if len(rules) < needed:
            raise AbandonedError
        dual = rules.pop(1) if with_dual else None
        means = problem.program.second.layout.unpack(rules[0].mean)
        if any(means[name].max(initial=0) > _BROKEN for name in means if name.endswith("_slack")):
            log.warning("The rules cannot keep every limit, and the penalty counts in the water values.")
        return cls(river, problem, fills[: len(rules) - 1], rules, dual, end_eur_mwh)

    @property
    def opening_value(self) -> float:
        """The value of today's stock at the end's price, which profits leave out."""
        modelled = self.problem.river
        return float(self.problem.closing_eur_mwh * modelled.energy_mwh_per_he() @ modelled.start_stock_he())

    @property
    def cuts(self) -> CutWaterValue:
        """A cut from each solve. The rules' profit is concave in the opening stock, so none lies below it."""
        modelled = self.problem.river
        stocks = [river.start_stock_he() for river in (modelled, *map(modelled.filled, self.fills))]
        slopes = np.array([self.problem.slopes_eur_he(rules) for rules in self.rules])
        intercepts = np.array([rules.profit for rules in self.rules]) - (slopes * stocks).sum(axis=1)
        return CutWaterValue(
            intercepts, slopes if modelled is self.river else slopes * self.river.energy_mwh_per_he()
        )

    def marginal_eur_mwh(self, number: int = 0) -> Array:
        slopes = self.problem.slopes_eur_he(self.rules[number])
        return rounded(slopes / self.problem.river.valued_mwh_per_he())

    def marginal_values(self) -> pd.DataFrame:
        """The marginal values with all reservoirs at the same fill."""
        return marginal_table(
            (storage, fill, self.marginal_eur_mwh(number)[position])
            for position, storage in enumerate(self.problem.river.storages)
            for number, fill in enumerate(self.fills, 1)
        )

    def levels(self) -> pd.DataFrame:
        """The fills at each week's end: the mean, and the extremes in the box."""
        modelled = self.problem.river
        fills = modelled.fills(self.problem.volumes_he(self.rules[0]))
        columns = dict(zip(("lowest_fill", "mean_fill", "highest_fill"), fills, strict=True))
        return by_part_and_time(modelled, self.problem.mean.calendar.times, columns)


def _modelled(river: River, settings: Ldr) -> River:
    if len(river.storages) == 1 or not is_aggregated(river, settings.aggregate):
        return river
    if river.has_dated_limits or river.has_heads:
        log.warning("One aggregated reservoir has no dated limits and no heads. Add method.aggregate=false.")
    return aggregated(river)


def cuts(method: Ldr, task: ValuationTask) -> tuple[CutWaterValue, bool]:
    return solved_rules(method, task, with_dual=False).cuts, not task.work.stop.due


def valuation(method: Ldr, task: ValuationTask) -> Valuation:
    river, found = task.river, solved_rules(method, task, with_dual=True)
    problem, mean = found.problem, found.problem.mean
    assert found.dual is not None
    primal, dual = found.rules[0].profit - found.opening_value, found.dual - found.opening_value
    rivers = [river] if problem.river is river else [problem.river, river]
    figures = pd.concat(
        [flexibility(each, each.inflow(mean)[0].mean(axis=1)) for each in rivers], ignore_index=True
    )
    return Valuation.from_values(
        WaterValues.from_cuts(method.name, mean.calendar.start.date(), river, found.cuts),
        problem.river,
        found.marginal_eur_mwh(),
        converged=len(found.fills) == len(set(method.fills)),
        seed=task.seed,
        weeks=mean.calendar.periods,
        closing_eur_mwh=found.end_eur_mwh,
        primal=primal,
        dual=dual,
        gap=(dual - primal) / (abs(primal) or 1),
        dual_is_bound=method.covariance == "independent",
        tables={"marginal_values": found.marginal_values(), "levels": found.levels(), "flexibility": figures},
    )


def solved_rules(method: Ldr, task: ValuationTask, with_dual: bool) -> RuleValuation:
    """The rules from the start of the plan, so that the forecast sees no history of the plan's own days."""
    river, plan, source, work = task.river, task.plan, task.future, task.work
    if isinstance(source, Scenarios):
        weeks = filed_weeks(source, method.name, method.weeks)
        weekly, usual = source.on(Calendar(source.calendar.start, WEEK, weeks)), 0.0
    else:
        work.progress("Drawing scenarios")
        calendar = Calendar(plan.start, WEEK, method.weeks or YEAR_WEEKS)
        sampler = source.sampler(calendar, "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        weekly = sampler.draw(method.scenarios, Stream.FUTURE.random(task.seed))
        usual = river.net_price(weekly.price.mean())
    end_eur_mwh = usual if method.closing_value == "auto" else method.closing_value
    return RuleValuation.solve(river, weekly, method, end_eur_mwh, with_dual, work)
