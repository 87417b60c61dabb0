"""Generators, against what they are used for and the history that they are given."""

import logging

import numpy as np

from forecast.generators.generator import Generator, Magnitudes, Product
from forecast.generators.scaling import HEADROOM
from forecast.series import History
from hydroplan.defaults import AREA_MODELS
from hydroplan_base import Array, InputError

log = logging.getLogger(__name__)

RECENT_DAYS = {"price": 2, "inflow": 7}
# How many times above or below the typical level a history's mean may lie, by its number of days.
SPANS_DAYS = (2, 30, 300)
TIMES_ABOVE = {"price": (10, 8, 5), "inflow": (30, 15, 4)}
TIMES_BELOW = {"price": (200, 50, 5), "inflow": (200, 100, 4)}
_UNITS = {"price": "EUR/MWh", "inflow": "m³/s"}


def check_product(generator: Generator, wanted: Product, key: str, planning: bool) -> None:
    """Check for energy prices used as reserve prices, or the reverse. Release 1.0.0 recorded neither."""
    made = generator.description.product
    if made == "reserve" and wanted == "energy":
        fault = f"{key}: this generator makes reserve prices, per MW and hour, and not energy prices."
        if planning:
            raise InputError(f"{fault} Give it as reserve_model.")
        log.warning(fault)
    # A file of reserve prices that names no unit was taken for energy prices.
    elif made == "energy" and wanted == "reserve":
        log.warning(
            "%s: this generator learned energy prices, and is used for reserve prices. If its history was of "
            "reserves, train it with read.price_unit=EUR/MW.",
            key,
        )


def check_area(generator: Generator, area: str | None, key: str) -> None:
    if area and (learned := generator.description.area) and learned != area:
        bundled = key == "price_model" and area.lower() in AREA_MODELS
        log.warning(
            "This run is for %s, but the generator in %s learned the prices of %s. Train one for %s%s.",
            *(area, key, learned, area, f", or give price_model={area.lower()}" if bundled else ""),
        )


def check_history(generator: Generator, history: History) -> None:
    """Warn of a last year unlike what the generator saw. It follows its history, however wrong."""
    if (seen := generator.magnitudes()) is None or not generator.uses_recent:
        return
    history = history.select(generator.description.channels)
    values = np.abs(history.values[history.complete][-365:])
    if len(values) and (finding := _far_level(history, values, seen) or _recent_peak(history, values, seen)):
        log.warning(
            "%s is far from what the %s generator has seen: %s. Check the values, and give their unit with "
            "read.%s_unit= if it is not %s.",
            *(history.source, history.quantity, finding, history.quantity, _UNITS[history.quantity]),
        )


def _far_level(history: History, values: Array, seen: Magnitudes) -> str | None:
    quantity = history.quantity
    above, below = (
        np.exp(np.interp(np.log(len(values)), np.log(SPANS_DAYS), np.log(times[quantity])))
        for times in (TIMES_ABOVE, TIMES_BELOW)
    )
    levels = {"its mean": (values.mean(), seen.typical.mean())}
    if quantity == "inflow" and len(values) >= SPANS_DAYS[-1]:
        pairs = zip(values.mean(axis=0), seen.typical, strict=True)
        levels |= {f"the mean of {name}": pair for name, pair in zip(history.channels, pairs, strict=True)}
    for what, (level, typical) in levels.items():
        if not typical / below <= level <= typical * above:
            return f"{what} is {level:,.4g}, where {typical:,.4g} is typical"
    return None


def _recent_peak(history: History, values: Array, seen: Magnitudes) -> str | None:
    """A recent value far above all seen. Prices count by the day, since an hour may break any record."""
    recent = values[-RECENT_DAYS[history.quantity] :]
    if history.quantity == "price":
        peak, greatest, name = recent.mean(axis=1).max(), seen.greatest.max(), "a day's mean"
    else:
        station = int(np.argmax(recent.max(axis=0) - HEADROOM * seen.greatest))
        peak, greatest, name = recent[:, station].max(), seen.greatest[station], history.channels[station]
    if peak > HEADROOM * greatest:
        return f"{name} was lately {peak:,.4g}, where it has seen {greatest:,.4g} at most"
    return None
