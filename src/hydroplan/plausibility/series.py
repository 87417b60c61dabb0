"""Histories, forward curves and scenarios on their own, and a plan's days and water value."""

import logging

import numpy as np
import pandas as pd

from forecast.generators.weather.catchment import weather_columns
from forecast.readers.series import Observations
from forecast.series import Calendar, History, KnownInputs, Scenarios
from hydroplan.plausibility.rivers import GREATEST_FLOW_M3S, check_flow
from hydroplan_base import InputError, listed
from optimize.market import Market
from optimize.watercourse import River

log = logging.getLogger(__name__)

USUAL_PRICES_EUR_MWH = (0.5, 1_000)  # for the greatest of a day or more, and for the median
WARMEST_CLIMATE_C = 30
SPIKE_MULTIPLE = 10  # of a station's 99th percentile
LEAST_TRAINING_DAYS = {"price": 365, "inflow": 3 * 365}

_PRICE_REMEDY = "Check that they are in EUR/MWh, or give their unit with read.price_unit=."


def check_prices(prices: pd.Series, source: str, market: Market | None) -> None:
    """Check prices in EUR/MWh. Past ones may lie outside today's limits, but not most of them."""
    known = prices.dropna()
    today = market.on() if market else None
    if today and len(outside := known[(known < today.floor) | (known > today.cap)]):
        limits = f"outside the market's {today.floor:g} to {today.cap:g} EUR/MWh"
        if len(outside) > len(known) / 2:
            raise InputError(
                f"{source}: most prices are {limits}, such as {outside.iloc[0]:g}. {_PRICE_REMEDY}"
            )
        log.warning(
            "%s: %d price(s) are %s, first %g at %s. %s",
            *(source, len(outside), limits, outside.iloc[0], outside.index[0], _PRICE_REMEDY),
        )
    elif known.median() > USUAL_PRICES_EUR_MWH[1]:
        log.warning("%s: half the prices are above %.0f EUR/MWh. %s", source, known.median(), _PRICE_REMEDY)
    elif 0 < known.abs().max() < USUAL_PRICES_EUR_MWH[0]:
        log.warning("%s: no price is above %.2g EUR/MWh. %s", source, known.abs().max(), _PRICE_REMEDY)


def check_inflows(inflows: Observations) -> None:
    for station, flows in inflows.values.items():
        if (known := flows.dropna()).empty:
            continue
        peak = f"{inflows.source}: {station} is {known.max():,.6g} m³/s on {known.idxmax().date()}"
        if known.max() > GREATEST_FLOW_M3S:
            raise InputError(
                f"{peak}, which is more than any river has. "
                "Correct it, or give the unit with read.inflow_unit=."
            )
        if known.max() > SPIKE_MULTIPLE * (high := np.quantile(known, 0.99, method="lower")) > 0:
            log.warning("%s, but seldom above %.4g. Check that value.", peak, high)


def check_enough_to_train_on(history: History) -> None:
    if (days := int(history.complete.sum())) < (least := LEAST_TRAINING_DAYS[history.quantity]):
        log.warning(
            "%s has only %d complete days. A generator needs %d or more to learn the seasons and how %ss "
            "vary, so its scenarios will be too narrow.",
            *(history.source, days, least, history.quantity),
        )


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def check_days(calendar: Calendar, bids: bool) -> None:
    if calendar.end <= now():
        log.warning("The plan starts on %s, and its last day has passed.", calendar.first_day)
    elif bids and calendar.start <= now():
        log.warning("The orders are for %s, whose auction has passed.", calendar.first_day)


def check_scenarios(scenarios: Scenarios, river: River) -> None:
    """Check a file's prices and inflows. The market's limits are checked where a model takes them."""
    check_prices(pd.Series(scenarios.price.ravel()), scenarios.source, None)
    means = river.inflow(scenarios.mean())[0].mean(axis=1)
    for position, (name, mean) in enumerate(zip(river.names, means, strict=True)):
        check_flow(mean, river.drawing_from(position), f"{scenarios.source}: the mean inflow to {name}")


def is_unlikely_water_value(eur_mwh: float, market: Market) -> bool:
    return eur_mwh > market.on().cap or 0 < eur_mwh < USUAL_PRICES_EUR_MWH[0]


def check_water_value(water_value: float, market: Market) -> None:
    if is_unlikely_water_value(water_value, market):
        log.warning("water_value=%g is unlikely. Check that it is in EUR/MWh.", water_value)


def check_weather(known: KnownInputs) -> None:
    """Say what the snow will be made from. Its melting needs degrees Celsius."""
    names = np.array(known.names)
    precipitation, temperature = weather_columns(known.names)
    for name, values in zip(names[temperature], known.values.swapaxes(0, 1)[temperature], strict=True):
        if (mean := np.nanmean(values)) > WARMEST_CLIMATE_C:
            raise InputError(f"{known.source}: the mean of {name} is {mean:.0f}. Give temperatures in °C.")
    if precipitation.any() and temperature.any():
        log.info(
            "The snow is modelled from %s and %s.", listed(names[precipitation]), listed(names[temperature])
        )
    else:
        log.warning(
            "%s: snow is not modelled. For that, give columns named `precipitation` and `temperature`.",
            known.source,
        )
