"""`hydroplan backtest`"""

import logging
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

import pandas as pd
from pydantic import Field, PositiveInt

from forecast.calendar import Calendar, check_horizon, parse_step
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.inputs.past import Past
from hydroplan.inputs.workers import started_workers
from hydroplan.keys.solving import SolvingKeys
from hydroplan.keys.values import Day, Location
from hydroplan.output.backtest import backtest_summary
from hydroplan.output.blocks import Block
from hydroplan.output.formats import result_files
from hydroplan.output.unfinished import journal_for
from hydroplan.streams import Stream
from hydroplan.water import Work
from hydroplan.water.plans import water_for_plan
from optimize.backtest.accounts import Backtest, differences, totals
from optimize.backtest.stretch import Stretch
from optimize.backtest.trading import Desk
from optimize.models.day_ahead import DayAheadSettings
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

log = logging.getLogger(__name__)


class Config(SolvingKeys):
    starts: tuple[Day, ...] | None
    days: PositiveInt
    step: Literal["1h", "15min"]
    n: PositiveInt
    inflow_year: int | None = Field(ge=1800, le=2200)
    revalue_days: PositiveInt
    confidence: float = Field(ge=0.5, lt=1)
    problem: DayAheadSettings
    resume: Location | None

    def as_run(self) -> dict[str, object]:
        return super().as_run() | {"start": self.start}


def run(config: Config, context: Context) -> Outcome:
    river, calendars = config.loaded_river, _calendars(config)
    if config.prices is None:
        raise InputError("backtest needs the real prices of its days, and of those before. Give prices=FILE.")
    first, last = calendars[0].start, calendars[-1].times[-1]  # inflows go by the river's own days
    past = Past.of(config, first.date(), last.date(), config.inflow_year)
    log.info("The inflows are %s.", past.inflow_basis)
    reals = [past.on(calendar) for calendar in calendars]
    past.supply.sampler(calendars[0].days()[0], "sobol").check(config.n, f"n={config.n}")
    config.solver.check()
    parts, converged = [], True
    with (
        started_workers(config) as workers,
        context.stoppable() as stop,
        journal_for(config, config.resume, stop) as journal,
    ):

        def forecast(day: Calendar) -> Scenarios:
            random = Stream.DAY_FORECAST.random(config.seed, day.start.toordinal())
            return past.supply.sampler(day, "sobol").draw(config.n, random)

        def value_water(today: River, day: Calendar) -> tuple[WaterValue, bool]:
            return water_for_plan(config, today, day, past.supply, Work(workers, stop, context.progress))

        desk = Desk(config.market, config.problem, config.solver, config.risk, workers, stop)
        for real in reals:
            stretch = Stretch(desk, river, real, forecast, value_water, config.revalue_days)
            traded = stretch.trade(journal, context.progress)
            converged &= len(traded) == config.days and all(day.converged for day in traded)
            if traded:
                context.progress(f"Running the days from {real.calendar.first_day} with foresight")
                with stop.abandonable():
                    parts.append(stretch.tables(traded))
            if stop.requested:
                break
        converged &= len(parts) == len(reals)
        if not parts:
            raise KeyboardInterrupt
    result = _result(config, past, parts, converged)

    def plots() -> list[Block]:
        from hydroplan.report.backtest import backtest_plots

        return backtest_plots(result)

    title = f"Bidding for {river.name} on {result.days} days, {result.first_day} to {result.last_day}"
    summary = backtest_summary(result, config.out if stop.due else None)
    finished = None if stop.requested else config.resume or config.out
    return Outcome(result, title, summary, lambda: result_files(result), plots, converged, finished=finished)


def _calendars(config: Config) -> list[Calendar]:
    if (config.start is None) == (not config.starts):
        raise InputError("backtest needs its first day. Give either start=DAY or starts=[DAY,DAY].")
    if config.scenarios is not None or config.forward is not None:
        raise InputError(
            "A backtest forecasts each day from earlier data alone. Remove scenarios= and forward=."
        )
    check_horizon(config.days, step := parse_step(config.step))
    starts: list[date] = sorted(config.starts or [config.first_day])
    if any(later - earlier < timedelta(config.days) for earlier, later in pairwise(starts)):
        raise InputError(
            f"starts: stretches of {config.days} days from these would overlap. Move them apart."
        )
    return [config.market_days(start, config.days, step) for start in starts]


def _result(config: Config, past: Past, parts: list[dict[str, pd.DataFrame]], converged: bool) -> Backtest:
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    days = tables["days"] = tables["days"].round(6).sort_values("date", kind="stable", ignore_index=True)
    days.insert(0, "date", days.pop("date"))
    return Backtest(
        first_day=days["date"].min(),
        last_day=days["date"].max(),
        days=days["date"].nunique(),
        converged=converged,
        seed=config.seed,
        confidence=config.confidence,
        inflows=past.inflow_basis,
        overlaps_training=past.overlaps_training,
        totals=totals(days),
        differences=differences(days, config.confidence),
        tables=tables,
    )
