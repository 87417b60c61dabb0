"""`hydroplan backtest`"""

import logging
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import chain, pairwise

import pandas as pd

from forecast.generators.generator import Quarters
from forecast.readers.quantities import zone_in
from forecast.series.calendar import DAY, HOUR, QUARTER, Calendar, Scenarios, check_horizon, parse_step
from hydroplan.base import InputError, listed
from hydroplan.commands.execution import command
from hydroplan.commands.keys import BacktestKeys
from hydroplan.commands.long_run import long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import Case
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.realisation import Realisation
from hydroplan.inputs.sales import imbalance_prices, reserve_results
from hydroplan.inputs.water_value import check_water_value_key, water_for_plan
from hydroplan.reports.files import result_files
from hydroplan.reports.operation import backtest_summary
from optimize.engine.workers import Work
from optimize.market.reserve_offers import ReserveResults
from optimize.market.rules import FIRST_DAY_OF_QUARTERS
from optimize.models.parts.water_value import WaterValue
from optimize.models.problems.settings import Offering
from optimize.repeating import Journal, Stream
from optimize.reserve_products import PRODUCT_NAMES
from optimize.simulation.backtest import (
    PERFECT,
    STRATEGIES,
    UNINFORMED,
    WITH_RESERVES,
    Backtest,
    Bidding,
    Trading,
    differences,
    totals,
    trade_stretches,
)
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
QUARTER_DAYS = 365  # before a day, from which the variation inside the hour is learned


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """Forecasts from the histories as they stood."""

    case: Case[BacktestKeys]
    realised: Realisation
    work: Work
    journal: Journal

    def at_noon(self, day: Calendar, informed: bool) -> Scenarios:
        forecaster = forecaster_for(self.realised, day)
        if not informed:
            forecaster = replace(forecaster, known={})
        random = Stream.DAY_FORECAST.random(self.case.keys.seed, day.start.toordinal())
        return forecaster.sampler(day, "sobol").draw(self.case.keys.n, random)

    def water_value(self, river: River, day: Calendar) -> tuple[WaterValue, bool]:
        forecaster = forecaster_for(self.realised, day)
        return water_for_plan(self.case, river, day, forecaster, self.work, self.journal)

    def at_midnight(self, real: Scenarios) -> Scenarios:
        inflows = replace(self.realised.forecaster, at_noon=False).expected_inflows(real.calendar)
        return replace(real, series=inflows | {"price": real.price})


def forecaster_for(realised: Realisation, day: Calendar) -> Forecaster:
    """A price generator from before the market had quarters learns them from the prices before the day."""
    forecaster = realised.forecaster
    generator = forecaster.generators["price"]
    if day.step == HOUR or generator.description.quarters is not None:
        return forecaster
    past = realised.prices.values["price"][day.start - QUARTER_DAYS * DAY : day.start - QUARTER]
    learned = generator.described_as(quarters=Quarters.fit(past, generator.description.timezone))
    return replace(forecaster, generators=forecaster.generators | {"price": learned})


def run_backtest(keys: BacktestKeys, context: Context) -> Outcome[Backtest]:
    case = Case(keys, context.now)
    river, stretches = case.river, _stretches(case)
    realised = _realisation(case, stretches)
    reals = [list(map(realised.on, days)) for days in stretches]
    strategies = _strategies(case, realised.forecaster)
    imbalance, reserves = _balancing_markets(case, realised, list(chain(*reals)))
    # Values by state follow each day's forecast, since they need no new valuation.
    revalue_days = 1 if case.filed_water_values and case.filed_water_values.states else keys.revalue_days
    bidders = [name for name in strategies if name != PERFECT]
    with long_run(keys, context, keys.as_run()) as run:
        bidding = Bidding(
            keys.market, keys.problem, keys.solver, keys.risk, run.work, keys.offers, keys.deliver
        )
        forecasts = PastForecasts(case, realised, run.work, run.journal)
        trading = partial(Trading, bidding, bidders, forecasts, reserves, revalue_days, run.journal)
        tables, converged = trade_stretches(trading, river, reals, imbalance, PERFECT in strategies)
    result = _result(keys, realised, tables, converged)
    title = f"Bidding for {river.name} on {result.days} days, {result.first_day} to {result.last_day}"
    summary = backtest_summary(result, run.home if run.work.stop.due else None)
    plots = Plots("hydroplan.reports.plots.operation:backtest_plots", (result, river))
    files = partial(result_files, result)
    return Outcome(result, title, summary, files, plots, converged, finished=run.finished)


backtest = command(BacktestKeys, run_backtest)


def _realisation(case: Case[BacktestKeys], stretches: list[list[Calendar]]) -> Realisation:
    """What happened, and the checks that must come before any long work."""
    keys, day = case.keys, stretches[0][0]
    if keys.prices is None:
        raise InputError("backtest needs the real prices of its days, and of those before. Give prices=FILE.")
    check_water_value_key(case)
    last = stretches[-1][-1].times[-1]  # inflows go by the river's own days
    realised = Realisation.from_case(case, day.start.date(), last.date(), keys.inflow_year, at_noon=True)
    log.info("The inflows are %s.", realised.inflow_basis)
    forecaster_for(realised, day).sampler(day, "sobol").check(keys.n, f"n={keys.n}")
    keys.solver.check()
    return realised


def _balancing_markets(
    case: Case[BacktestKeys], realised: Realisation, reals: list[Scenarios]
) -> tuple[pd.Series | None, ReserveResults | None]:
    area, given = zone_in(case.keys.area or "") or realised.prices.area, case.keys.imbalance_prices
    imbalance = None if given is None else imbalance_prices(given, case, area, reals)
    return imbalance, _reserve_results(case, area, [real.calendar for real in reals])


def _strategies(case: Case[BacktestKeys], forecaster: Forecaster) -> list[str]:
    """Those that were asked for, or else all that can be run. The stochastic bids come first."""
    lacking = {}
    if not (forecaster.known and all(forecaster.generators[name].allows_gaps for name in forecaster.known)):
        lacking[UNINFORMED] = "known=, and generators that can do without it"
    if case.keys.reserve_prices is None:
        lacking[WITH_RESERVES] = "reserve_prices="
    if case.keys.strategies is None:
        return [name for name in STRATEGIES if name not in lacking]
    for name in lacking.keys() & set(case.keys.strategies):
        raise InputError(f"strategies: {name} needs {lacking[name]}. Give that, or remove it.")
    asked = {"stochastic", *case.keys.strategies} | ({WITH_RESERVES} - lacking.keys())
    return [name for name in STRATEGIES if name in asked]


def _reserve_results(
    case: Case[BacktestKeys], area: str | None, days: list[Calendar]
) -> ReserveResults | None:
    if case.keys.reserve_prices is None:
        if case.keys.offers != Offering():
            raise InputError("offers: they need the markets' prices to clear at. Give reserve_prices=FILE.")
        return None
    results = reserve_results(case.keys.reserve_prices, case, area, days, case.keys.reserve_share)
    wanted_mw = case.keys.offers.wanted_mw(case.river, "offers", area)
    offered = [name for name, mw in zip(PRODUCT_NAMES, wanted_mw, strict=True) if mw]
    unpriced = [name for name in offered if name not in results.price]
    if unpriced == offered or (unpriced and case.keys.offers.products):
        raise InputError(
            f"reserve_prices= has no price of {listed(unpriced)} on these days. Add them, or choose other "
            "offers.products."
        )
    return results.of(offered)


def _stretches(case: Case[BacktestKeys]) -> list[list[Calendar]]:
    """The days that follow each first day."""
    keys = case.keys
    if (keys.start is None) == (not keys.starts):
        raise InputError("backtest needs its first day. Give either start=DAY or starts=[DAY,DAY].")
    step = QUARTER if keys.step == "market" else parse_step(keys.step)
    check_horizon(keys.days, step)
    starts: list[date] = sorted(keys.starts or [case.first_day])
    if any(later - earlier < timedelta(keys.days) for earlier, later in pairwise(starts)):
        raise InputError(f"starts: stretches of {keys.days} days from these would overlap. Move them apart.")

    def calendar(day: date) -> Calendar:
        by_the_hour = keys.step == "market" and day < FIRST_DAY_OF_QUARTERS
        return case.market_days(day, 1, HOUR if by_the_hour else step)

    return [[calendar(start + timedelta(after)) for after in range(keys.days)] for start in starts]


def _result(
    keys: BacktestKeys, realised: Realisation, tables: dict[str, pd.DataFrame], converged: bool
) -> Backtest:
    days = tables["days"]
    return Backtest(
        first_day=days["date"].min(),
        last_day=days["date"].max(),
        days=days["date"].nunique(),
        converged=converged,
        seed=keys.seed,
        confidence=keys.confidence,
        inflows=realised.inflow_basis,
        overlaps_training=realised.overlaps_training,
        settlement="assumed" if keys.imbalance_prices is None else "real",
        totals=totals(days),
        differences=differences(tables["leads"], keys.confidence),
        tables=tables,
    )
