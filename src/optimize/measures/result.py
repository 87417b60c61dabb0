"""What a solve returns: estimates with limits, which hold also where the objective weighs CVaR."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hydroplan.base import Array, Reported, Versioned
from optimize.engine.recourse import Risk

HELD_OUT = 8  # one unit in so many sets the tail's threshold

LISTED_VIOLATIONS = 100


@dataclass(frozen=True)
class Interval:
    """An estimate, with its low and high limits. Money is in EUR."""

    estimate: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> Self:
        return cls(value, value, value)

    @classmethod
    def for_mean(cls, units: Array, tail: float) -> Self:
        """Student's t on independent units. Each limit is wrong with the probability `tail`."""
        mean = float(units.mean())
        margin = float(-stdtrit(len(units) - 1, tail) * units.std(ddof=1) / len(units) ** 0.5)
        return cls(mean, mean - margin, mean + margin)

    def widened(self, below: float = 0.0, above: float = 0.0) -> Self:
        return type(self)(self.estimate, self.low - below, self.high + above)

    def at_least_zero(self) -> Self:
        """The interval for a quantity that cannot be negative."""
        return type(self)(max(self.estimate, 0.0), max(self.low, 0.0), max(self.high, 0.0))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.estimate + other.estimate, self.low + other.low, self.high + other.high)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.estimate - other.estimate, self.low - other.high, self.high - other.low)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An objective's value, and independent units whose expectations lie `below` and `above` the true value.

    For a mean they are the same. CVaR is at least its value at a threshold that other scenarios chose,
    and at most what a batch makes of it with a threshold of its own.
    """

    value: float
    below: Array
    above: Array

    @classmethod
    def from_profits(cls, profits: Array, units: int, risk: Risk, luck: Array | None = None) -> Self:
        """The estimate from equally likely scenarios in so many independent units, one after another.

        Each scenario's `luck`, whose expectation is zero, is taken from the mean's part of the objective.
        """
        luck = np.zeros(len(profits)) if luck is None else (1 - risk.weight) * luck
        batches = np.array_split(profits, units)
        lucks = np.array([part.mean() for part in np.array_split(luck, units)])
        value = risk.objective(profits, _even(profits)) - float(luck.mean())
        if not risk.weight:
            means = np.array([batch.mean() for batch in batches]) - lucks
            return cls(value, means, means)
        count = -(-units // HELD_OUT)
        held, rest = np.concatenate(batches[:count]), batches[count:]
        threshold = risk.threshold(held, _even(held))
        below = [risk.terms(batch, threshold).mean() for batch in rest]
        above = [risk.objective(batch, _even(batch)) for batch in rest]
        return cls(value, below - lucks[count:], above - lucks[count:])

    @classmethod
    def exact(cls, value: float) -> Self:
        """The value on all the scenarios that there are. Its units are all alike."""
        return cls(value, np.full(2, value), np.full(2, value))

    def __sub__(self, other: Self) -> Self:
        """The paired difference: both come from the same scenarios."""
        return type(self)(self.value - other.value, self.below - other.above, self.above - other.below)

    def interval(self, tail: float) -> Interval:
        """The value with limits, each of which is wrong with the probability `tail` at most."""
        low, high = Interval.for_mean(self.below, tail).low, Interval.for_mean(self.above, tail).high
        return Interval(self.value, min(low, self.value), max(high, self.value))


def _even(profits: Array) -> Array:
    return np.full(len(profits), 1 / len(profits))


# None only with `saa.measure=false`. As `Interval | None`, it would make every typed program check for that.
Measure: TypeAlias = Interval | Any


@dataclass(frozen=True)
class Round:
    """One sample size of the SAA loop. Its `vrp` rests on that round's replications alone."""

    scenarios: int
    vrp: Interval
    gap: Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Reported, Versioned):
    """A plan, and what planning for uncertainty is worth. Money is in EUR.

    `vrp` to `gap` measure the objective, which `risk` sets. With `saa.measure=false`, `vrp` to `evpi` are
    None, and `gap` is the solver's, on the scenarios that were planned on.

    Attributes:
        scenarios: The size of the sample that was planned on.
        converged: Whether the run reached the accuracy asked for.
        ev: The optimum of the mean scenario.
        vrp: The value of the recourse problem: the optimum when planning for uncertainty.
        eev: The expected result of the plan for the mean scenario.
        vss: The value of the stochastic solution, `vrp` less `eev`.
        ws: The wait-and-see value: the optimum with a perfect forecast.
        evpi: The expected value of perfect information, `ws` less `vrp`.
        gap: How much more than this plan the best one could earn.
        expected_profit: This plan's mean profit.
        cvar: Its mean profit in the worst `risk.tail` of the scenarios.
        ladder: For bids, the objective of the planner's ladder.
        lead_over_ladder: What the exported orders earn more than that.
        dispatched: Where the linear model is not exact, the expected profit of the exported orders or of the
            schedule with whole units, true heads and true spill.
        dispatch_loss: How much more than that the linear model says. A schedule's profits are net of it.
        stress_imbalance_mwh: What the river cannot deliver of those orders, on the worst of the stress days.
        is_study: Whether the forecast lacked recent prices, so that no file for the exchange is written.
        production_fee_eur_mwh: The fee that the profits are net of.
        offer_pricing: For reserve offers, whether the orders were solved for anew with each step, or each
            scenario with foresight.
        loss_if_all_accepted: The expected day-ahead profit that is lost if all those offers are accepted.
        tables: The tables by file name, such as `curves` and `schedule`.
        ev_tables: The decision tables of the plan for the mean scenario.
    """

    problem: str
    scenarios: int
    confidence: float
    converged: bool
    seed: int | None = None
    ev: float
    vrp: Measure = None
    eev: Measure = None
    vss: Measure = None
    ws: Measure = None
    evpi: Measure = None
    gap: Interval
    risk: Risk
    expected_profit: Interval
    cvar: Interval
    export_cost: Interval | None = None
    ladder: Interval | None = None
    lead_over_ladder: Interval | None = None
    dispatched: Interval | None = None
    dispatch_loss: Interval | None = None
    stress_imbalance_mwh: float | None = None
    is_study: bool = False
    production_fee_eur_mwh: float = 0.0
    offer_pricing: Literal["exact", "foresight"] | None = None
    loss_if_all_accepted: float | None = None
    ws_method: Literal["exact", "relaxation", "subsample"] | None = None
    no_expansion: Interval | None = None
    vss_unpaired: Interval | None = None
    history: tuple[Round, ...] = ()
    tables: dict[str, pd.DataFrame] = field(repr=False)
    ev_tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        money = f"expected profit {self.expected_profit.estimate:z,.0f} EUR"
        if self.is_measured:
            money = f"VRP {self.vrp.estimate:z,.0f} EUR, VSS {self.vss.estimate:z,.0f} EUR"
        return (
            f"<Result of {self.problem} on {self.scenarios:,} scenarios: {money}, converged={self.converged}>"
        )

    def as_upper_bounds(self) -> Self:
        """The result for a WS that comes from a relaxation, and so has no lower limit of its own."""
        return replace(self, ws=replace(self.ws, low=self.vrp.low), evpi=replace(self.evpi, low=0.0))

    @property
    def is_measured(self) -> bool:
        return self.vrp is not None

    @property
    def violation_count(self) -> int:
        """How many times a limit is broken, over all scenarios and periods."""
        return len(self.tables["violations"])

    @property
    def violations(self) -> list[dict[str, Any]]:
        """The worst of them. `tables` has them all."""
        return self.tables["violations"].head(LISTED_VIOLATIONS).to_dict("records")

    @property
    def vss_share_of_gain(self) -> float | None:
        """VSS as a share of the gain over no expansion, where there is one."""
        gain = self.vrp.estimate - self.no_expansion.estimate if self.no_expansion else 0
        return self.vss.estimate / gain if gain >= 1 else None
