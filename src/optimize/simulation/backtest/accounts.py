"""A stretch of trading as tables, with foresight as one more strategy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from forecast.series import Scenarios
from hydroplan_base import Array, Stop, rounded
from optimize.models.counterflow import counterflow_in
from optimize.models.parts import WaterValue
from optimize.models.tables import level_tables, schedule_table, unit_table
from optimize.reserve_products import PRODUCT_NAMES
from optimize.simulation.backtest.result import PERFECT, WITH_RESERVES
from optimize.simulation.backtest.trading import Trading
from optimize.simulation.ledger import Ledger, stacked
from optimize.simulation.loop import FixedPlan, Step, run_policy, whole_operation
from optimize.watercourse import River


def trading_tables(
    trading: Trading, river: River, imbalance_prices: pd.Series | None, with_foresight: bool
) -> dict[str, pd.DataFrame]:
    """The tables of the finished days, with all stocks booked at the last water value."""
    runs = {name: [day[name] for day in trading.days] for name in trading.bidders}
    waters = trading.water_values[: len(trading.days)]
    real = _end_to_end([step.real for step in runs[trading.bidders[0]]])
    if with_foresight:
        trading.bidding.work.progress(f"Running the days from {real.calendar.first_day} with foresight")
        best = FixedPlan(trading.bidding.dispatch(river, waters[-1], real, None), real.calendar)
        runs[PERFECT] = list(run_policy(river, best, [real.on(day) for day in real.calendar.days()], Stop()))
    ledger = Ledger(river, real, waters[-1], trading.bidding.market, imbalance_prices)
    unused = [] if trading.reserves else ["reserve_sales"]
    if not river.committed:
        unused.append("start_cost")

    def tables(steps: Sequence[Step]) -> dict[str, pd.DataFrame]:
        times = steps[0].real.calendar.times.append([step.real.calendar.times for step in steps[1:]])
        operation = whole_operation(steps)
        trades = {
            "price": [step.real.price[0] for step in steps],
            "sold_mw": [rounded(np.asarray(step.dispatch.sold_mw)) for step in steps],
        }
        if imbalance_prices is not None:
            trades["imbalance_price"] = [
                rounded(ledger.imbalance_price(step.real.calendar)) for step in steps
            ]
        days = ledger.table(steps).drop(columns=unused)
        return {
            **counterflow_in(river, times, operation.discharge_m3s),
            **({"units": unit_table(river, times, operation)} if river.committed else {}),
            **level_tables(river, times, operation),
            "days": days.assign(
                revaluation=_revaluation(steps, waters),
                date=[step.real.calendar.first_day for step in steps],
            ),
            "schedule": schedule_table(river, times, operation),
            "trades": pd.DataFrame(
                {"time": times} | {name: np.concatenate(parts) for name, parts in trades.items()}
            ),
        }

    found = stacked({name: tables(steps) for name, steps in runs.items()}, ["strategy"])
    if trading.reserves:
        found["reserve_trades"] = _reserve_trades(runs[WITH_RESERVES], trading.reserves.price)
    return found


def _end_to_end(days: Sequence[Scenarios]) -> Scenarios:
    """Consecutive days as one path, in the shortest of their periods."""
    first, step = days[0], min(day.calendar.step for day in days)
    series = {
        name: np.hstack([day.series[name].repeat(day.calendar.step // step, axis=1) for day in days])
        for name in first.series
    }
    calendar = replace(first.calendar, step=step, periods=series["price"].shape[1])
    return replace(first, calendar=calendar, series=series)


def _revaluation(steps: Sequence[Step], waters: Sequence[WaterValue]) -> Array:
    """What each day's profit would gain if stocks were booked at that day's water value. It sums to 0."""
    above_last = [
        water.at_start(step.closing) - waters[-1].at_start(step.closing)
        for step, water in zip(steps, waters, strict=True)
    ]
    return np.diff(above_last, prepend=0)


def _reserve_trades(steps: Sequence[Step], prices: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for step in steps:
        held_mw, short_mw, calendar = step.dispatch.held_mw, step.dispatch.short_mw, step.real.calendar
        if held_mw is not None and short_mw is not None:
            sold = pd.DataFrame(rounded(held_mw.sum(axis=1) + short_mw).T, calendar.times, PRODUCT_NAMES)
            hourly = sold[sold.index.isin(prices.index)].stack()
            rows += [
                (name, time, prices.at[time, name], mw) for (time, name), mw in hourly[hourly > 0].items()
            ]
    return pd.DataFrame(rows, columns=["product", "time", "price", "volume_mw"])
