"""Trades that would pay: where a plan that may leave its position at the market's penalty would do so."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroplan_base import Array, Stop
from optimize.planning.dispatch import DispatchPlan
from optimize.planning.search import commit
from optimize.planning.settings import ROUGH
from optimize.planning.settling import heads_of
from optimize.watercourse import Operation, by_end, spill_mw


class Proposals(NamedTuple):
    """The trades, what they gain together at the expected prices, and the spill that they would save."""

    table: pd.DataFrame
    gain_eur: float
    spill_mwh: float


def propose_trades(planned: DispatchPlan, stop: Stop) -> Proposals:
    """Each trade's `mw` is positive to sell. If all are done at their `limit_price`, nothing is lost."""
    problem, kept = planned.problem, planned.plan
    river, market, calendar = problem.river, problem.day.book.market, problem.scenario.calendar
    price, hours = problem.scenario.price[0], calendar.step_hours
    free = kept
    if len(problem.delivered_periods) and not stop.due:
        free = commit(replace(problem, deliver=False), ROUGH, stop, start=heads_of(river, kept)).plan
    free_mw, kept_mw = (plan.operation.power_mw.sum(axis=0) for plan in (free, kept))
    trade_mw = market.on_volume_ticks(np.nan_to_num(free_mw - problem.sold_mw))
    # A trade pays no penalty, so neither plan's counts.
    paid_eur = hours * market.imbalance_cost(price, calendar)
    gain_eur, kept_eur = (
        plan.profit + paid_eur @ np.abs(np.nan_to_num(mw - problem.sold_mw))
        for plan, mw in ((free, free_mw), (kept, kept_mw))
    )
    fee_eur = hours * market.fee * np.abs(trade_mw)
    gain_eur -= kept_eur + fee_eur.sum()
    if free is kept or free.objective < kept.profit or gain_eur <= 0:  # nothing better was found
        free, trade_mw, gain_eur = kept, 0 * trade_mw, 0.0
    more_mwh = np.where(trade_mw != 0, hours * (free_mw - kept_mw), 0)
    used_eur = _water_eur(planned, free.operation) - _water_eur(planned, kept.operation)
    earned_eur = (price * more_mwh - used_eur - fee_eur).clip(min=0) * (more_mwh != 0)
    # Starts and small ponds make the whole gain less than the periods' own.
    earned_eur *= min(gain_eur / max(earned_eur.sum(), 1e-9), 1)
    periods = np.flatnonzero(trade_mw)
    margin = earned_eur[periods] / (hours * np.abs(trade_mw[periods]))
    ticks = np.floor(margin / market.price_tick + 1e-6) * market.price_tick
    limit_price = (price[periods] - np.sign(trade_mw[periods]) * ticks).clip(market.floor, market.cap)
    table = pd.DataFrame(
        {
            "time": calendar.times[periods],
            "mw": trade_mw[periods].round(6),
            "limit_price": limit_price.round(2),
            "price": price[periods].round(2),
        }
    )
    spilled_mwh = hours * (spill_mw(river, kept.operation) - spill_mw(river, free.operation)).sum()
    return Proposals(table, float(gain_eur), max(float(spilled_mwh), 0.0))


def _water_eur(planned: DispatchPlan, operation: Operation) -> Array:
    """[period]: the value that the water loses on its way down, at today's water values."""
    river, day = planned.problem.river, planned.problem.day
    values = by_end(day.water_value.slopes_eur_he(river))
    falls = [values[link.source] - values[link.target] for link in river.links()]
    return (
        day.calendar.step_hours * np.array(falls) @ np.vstack([operation.discharge_m3s, operation.spill_m3s])
    )
