"""The run of `backtest`."""

import logging
from datetime import date, timedelta
from itertools import chain, pairwise

import pandas as pd

from forecast.readers.prices import zone_in
from forecast.series import HOUR, QUARTER, Calendar, check_horizon, parse_step
from hydroplan.commands.backtest.forecasts import PastForecasts, forecaster_for
from hydroplan.commands.backtest.keys import Config
from hydroplan.commands.backtest.summary import backtest_summary
from hydroplan.inputs.balancing import imbalance_prices, reserve_results
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.realisation import Realisation
from hydroplan.inputs.water_value import check_end_values
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import result_files
from hydroplan.output.unfinished import journal_for
from hydroplan_base import InputError, listed
from optimize.market import FIRST_DAY_OF_QUARTERS, ReserveResults
from optimize.models.problems.reserves.settings import Offering
from optimize.reserve_products import PRODUCT_NAMES
from optimize.simulation.backtest.accounts import trading_tables
from optimize.simulation.backtest.bidding import Bidding
from optimize.simulation.backtest.result import (
    PERFECT,
    STRATEGIES,
    UNINFORMED,
    WITH_RESERVES,
    Backtest,
    daily_leads,
    differences,
    totals,
)
from optimize.simulation.backtest.trading import Trading

log = logging.getLogger(__name__)


def run(config: Config, context: Context) -> Outcome:
    river, stretches = config.loaded_river, _stretches(config)
    if config.prices is None:
        raise InputError("backtest needs the real prices of its days, and of those before. Give prices=FILE.")
    check_end_values(config)
    first, last = stretches[0][0].start, stretches[-1][-1].times[-1]  # inflows go by the river's own days
    realised = Realisation.from_keys(config, first.date(), last.date(), config.inflow_year, at_noon=True)
    log.info("The inflows are %s.", realised.inflow_basis)
    reals = [list(map(realised.on, days)) for days in stretches]
    strategies = _strategies(config, realised.forecaster)
    area = zone_in(config.area or "") or realised.prices.area
    imbalance = None
    if config.imbalance_prices is not None:
        imbalance = imbalance_prices(config.imbalance_prices, config, area, list(chain(*reals)))
    reserves = _reserve_results(config, area, list(chain(*stretches)))
    first_day = stretches[0][0]
    forecaster_for(realised, first_day).sampler(first_day, "sobol").check(config.n, f"n={config.n}")
    config.solver.check()
    # Values by state follow each day's forecast, since they need no new valuation.
    by_state = config.filed_water_values is not None and config.filed_water_values.states
    revalue_days = 1 if by_state else config.revalue_days
    bidders = [name for name in strategies if name != PERFECT]
    parts, converged = [], True
    with started_work(config, context) as work, journal_for(config, config.resume, work.stop) as journal:
        bidding = Bidding(
            config.market, config.problem, config.solver, config.risk, work, config.offers, config.deliver
        )
        forecasts = PastForecasts(config, realised, work, journal)
        for days in reals:
            trading = Trading(bidding, bidders, forecasts, reserves, revalue_days, journal)
            trading.run(river, days)
            if trading.days:
                with work.stop.abandonable():
                    parts.append(trading_tables(trading, river, imbalance, PERFECT in strategies))
            converged &= trading.converged
            if work.stop.requested:
                break
        converged &= len(parts) == len(reals)
        if not parts:
            raise KeyboardInterrupt
    result = _result(config, realised, parts, converged)

    title = f"Bidding for {river.name} on {result.days} days, {result.first_day} to {result.last_day}"
    summary = backtest_summary(result, config.out if work.stop.due else None)
    finished = None if work.stop.requested else config.resume or config.out
    return Outcome(
        result, title, summary, lambda: result_files(result), (result, river), converged, finished=finished
    )


def _strategies(config: Config, forecaster: Forecaster) -> list[str]:
    """Those that were asked for, or else all that can be run. The stochastic bids come first."""
    lacking = {}
    if not (forecaster.known and all(forecaster.generators[name].allows_gaps for name in forecaster.known)):
        lacking[UNINFORMED] = "known=, and generators that can do without it"
    if config.reserve_prices is None:
        lacking[WITH_RESERVES] = "reserve_prices="
    if config.strategies is None:
        return [name for name in STRATEGIES if name not in lacking]
    for name in lacking.keys() & set(config.strategies):
        raise InputError(f"strategies: {name} needs {lacking[name]}. Give that, or remove it.")
    asked = {"stochastic", *config.strategies} | ({WITH_RESERVES} - lacking.keys())
    return [name for name in STRATEGIES if name in asked]


def _reserve_results(config: Config, area: str | None, days: list[Calendar]) -> ReserveResults | None:
    if config.reserve_prices is None:
        if config.offers != Offering():
            raise InputError("offers: they need the markets' prices to clear at. Give reserve_prices=FILE.")
        return None
    results = reserve_results(config.reserve_prices, config, area, days, config.reserve_share)
    wanted_mw = config.offers.wanted_mw(config.loaded_river, "offers", area)
    offered = [name for name, mw in zip(PRODUCT_NAMES, wanted_mw, strict=True) if mw]
    unpriced = [name for name in offered if name not in results.price]
    if unpriced == offered or (unpriced and config.offers.products):
        raise InputError(
            f"reserve_prices= has no price of {listed(unpriced)} on these days. Add them, or choose other "
            "offers.products."
        )
    return results.of(offered)


def _stretches(config: Config) -> list[list[Calendar]]:
    """The days that follow each first day."""
    if (config.start is None) == (not config.starts):
        raise InputError("backtest needs its first day. Give either start=DAY or starts=[DAY,DAY].")
    if config.scenarios is not None or config.forward is not None:
        raise InputError(
            "A backtest forecasts each day from earlier data alone. Remove scenarios= and forward=."
        )
    step = QUARTER if config.step == "market" else parse_step(config.step)
    check_horizon(config.days, step)
    starts: list[date] = sorted(config.starts or [config.first_day])
    if any(later - earlier < timedelta(config.days) for earlier, later in pairwise(starts)):
        raise InputError(
            f"starts: stretches of {config.days} days from these would overlap. Move them apart."
        )

    def calendar(day: date) -> Calendar:
        by_the_hour = config.step == "market" and day < FIRST_DAY_OF_QUARTERS
        return config.market_days(day, 1, HOUR if by_the_hour else step)

    return [[calendar(start + timedelta(after)) for after in range(config.days)] for start in starts]


def _result(
    config: Config, realised: Realisation, parts: list[dict[str, pd.DataFrame]], converged: bool
) -> Backtest:
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    days = tables["days"] = tables["days"].round(6).sort_values("date", kind="stable", ignore_index=True)
    days.insert(0, "date", days.pop("date"))
    tables["leads"] = daily_leads(days)
    del days["revaluation"]
    return Backtest(
        first_day=days["date"].min(),
        last_day=days["date"].max(),
        days=days["date"].nunique(),
        converged=converged,
        seed=config.seed,
        confidence=config.confidence,
        inflows=realised.inflow_basis,
        overlaps_training=realised.overlaps_training,
        settlement="assumed" if config.imbalance_prices is None else "real",
        totals=totals(days),
        differences=differences(tables["leads"], config.confidence),
        tables=tables,
    )
