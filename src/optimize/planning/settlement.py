"""From trades, releases and real prices to accounts, kept the same way for every policy and strategy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast.series.calendar import QUARTER, Calendar, Scenarios
from hydroplan.base import Array, SolverError
from optimize.market.position import Position
from optimize.market.rules import Market
from optimize.models.parts.river import river_data
from optimize.models.parts.water_value import WaterValue
from optimize.models.readout import Dispatch
from optimize.watercourse.physics import Operation, outflow_m3s, spill_mw, start_cost_eur
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState

ROUNDING_HE = 0.01  # by which a solver's volumes may differ from the simulator's


class Step(NamedTuple):
    """A day or a week as it was run."""

    real: Scenarios
    opening: River
    dispatch: Dispatch
    operation: Operation
    closing: River


def take_step(today: River, dispatch: Dispatch, real: Scenarios) -> Step:
    operation = dispatch.simulated(today, real)
    _check_agreement(today, dispatch, operation, real.calendar)
    # They differ by rounding alone, and only the solver's volumes lie exactly on the limits.
    on_limits = replace(operation, volume=dispatch.planned_he / today.he_per_unit)
    tomorrow = RiverState.after(today, real.calendar, on_limits).applied_to(today)
    return Step(real, today, dispatch, operation, tomorrow)


def _check_agreement(river: River, dispatch: Dispatch, operation: Operation, calendar: Calendar) -> None:
    """Refuse a plan whose releases do not give its volumes, since it would make or lose water."""
    apart = np.abs(river.he_per_unit * operation.volume - dispatch.planned_he) > ROUNDING_HE
    for reservoir, period in np.argwhere(apart):
        raise SolverError(
            f"The plan's water does not balance at {river.names[reservoir]}, {calendar.times[period]}."
        )


class Accounts(NamedTuple):
    """A step's accounts. Money is in EUR, with costs negative, and `profit` is the sum of the rest of it.

    `energy_sales` is less what purchases cost. The two assumed figures take the market's penalty for what an
    imbalance really cost.
    """

    profit: float
    energy_sales: float
    imbalance_trade: float
    imbalance_penalty: float
    reserve_sales: float
    production_fee: float
    start_cost: float
    violation_penalty: float
    stock_gain: float
    production_mwh: float
    sold_mwh: float
    imbalance_mwh: float
    spill_mwh: float
    opening_he: float
    inflow_he: float
    outflow_he: float
    closing_he: float
    pumping_mwh: float
    bought_mwh: float
    assumed_penalty: float
    assumed_profit: float


def settle(
    river: River,
    state: RiverState,
    position: Position,
    real: Scenarios,
    water: WaterValue,
    market: Market,
    releases: Dispatch,
    imbalance_prices: pd.Series | None = None,
    violation_eur_mwh: float | None = None,
) -> tuple[Step, Accounts]:
    """Run the releases through the real day, and book them against the position.

    `imbalance_prices` are by the quarter. Without them, an imbalance costs the market's penalty. Days add up
    if they have one `water` value, and one price of broken limits.
    """
    today = state.applied_to(river)
    step = take_step(today, replace(releases, sold_mw=position.sold_mw(real.calendar)), real)
    if violation_eur_mwh is None:
        violation_eur_mwh = violation_price(today, real, water)
    return step, accounts_of(step, water, violation_eur_mwh, market, imbalance_prices)


def violation_price(river: River, real: Scenarios, water: WaterValue) -> float:
    """What a broken limit costs on this path, in EUR/MWh."""
    return river_data(river, real, water.highest_eur_mwh(river))["violation_price"].item()


def mean_imbalance_price(by_quarter: pd.Series, calendar: Calendar) -> Array:
    quarters = by_quarter[calendar.start : calendar.end - QUARTER]
    return quarters.to_numpy().reshape(calendar.periods, -1).mean(axis=1)


def accounts_table(accounts: Sequence[Accounts], river: River, real_imbalance: bool = False) -> pd.DataFrame:
    """The columns of pumps and the assumed figures are there if they have a use."""
    unused = [] if river.pumps else ["pumping_mwh", "bought_mwh"]
    unused += [] if real_imbalance else ["assumed_penalty", "assumed_profit"]
    return pd.DataFrame(accounts).drop(columns=unused)


def accounts_of(
    step: Step,
    water: WaterValue,
    violation_eur_mwh: float,
    market: Market | None = None,
    imbalance_prices: pd.Series | None = None,
) -> Accounts:
    """A step's accounts. An imbalance is traded at the day-ahead price, and its penalty is the rest.

    Where nothing was sold in advance, all power is sold at the price, with no trading fee.
    """
    river, calendar, dispatch = step.opening, step.real.calendar, step.dispatch
    price, hours, power = step.real.price[0], calendar.step_hours, step.operation.power_mw.sum(axis=0)
    generated = step.operation.power_mw[: len(river.plants)].sum(axis=0)
    ordered = np.full(len(price), np.nan) if dispatch.sold_mw is None else dispatch.sold_mw
    sold, start_cost = np.where(np.isnan(ordered), power, ordered), dispatch.start_cost
    if start_cost is None:
        start_cost = start_cost_eur(step.opening, step.operation, price)
    fee, penalty = (market.fee, market.imbalance_cost(price, calendar)) if market else (0.0, 0 * price)
    surplus_mwh = hours * (power - sold)
    paid = assumed = -penalty @ np.abs(surplus_mwh)
    if market and imbalance_prices is not None:
        spread = mean_imbalance_price(imbalance_prices, calendar) - price
        paid = spread @ surplus_mwh - market.imbalance_fee * np.abs(surplus_mwh).sum()
    money = {
        "energy_sales": hours * (price @ sold - fee * np.nansum(np.abs(ordered))),
        "imbalance_trade": price @ surplus_mwh,
        "imbalance_penalty": paid,
        "reserve_sales": dispatch.reserve_sales,
        "production_fee": 0.0 - river.production_fee * hours * generated.sum(),
        "start_cost": 0.0 - start_cost,
        "violation_penalty": -violation_eur_mwh * dispatch.violation_mwh.sum(),
        "stock_gain": water.at_start(step.closing) - water.at_start(step.opening),
    }
    return Accounts(
        profit=sum(money.values()),
        **money,
        production_mwh=hours * generated.sum(),
        sold_mwh=hours * sold.clip(min=0).sum(),
        imbalance_mwh=np.abs(surplus_mwh).sum(),
        spill_mwh=hours * spill_mw(river, step.operation).sum(),
        opening_he=step.opening.start_stock_he().sum(),
        inflow_he=hours * dispatch.met_inflow_m3s(river, step.real).sum(),
        outflow_he=hours * outflow_m3s(river, step.operation).sum(),
        closing_he=step.closing.start_stock_he().sum(),
        pumping_mwh=hours * (generated - power).sum(),
        bought_mwh=hours * (-sold).clip(min=0).sum(),
        assumed_penalty=assumed,
        assumed_profit=sum(money.values()) - paid + assumed,
    )
