"""Inputs that were read without a doubt, checked against physics and against each other.

What is impossible raises `InputError`. What is only unlikely is logged as a warning.
"""

import logging
from collections.abc import Sequence
from datetime import date
from math import inf, isfinite

import numpy as np
import pandas as pd

from forecast.generators.generator import Generator, Magnitudes, Product
from forecast.generators.scaling import HEADROOM
from forecast.generators.weather import weather_columns
from forecast.readers.series import Observations
from forecast.series import vocabulary
from forecast.series.calendar import Calendar, Scenarios
from forecast.series.history import History, KnownInputs
from hydroplan.base import Array, InputError, listed, says
from hydroplan.keys import AREA_MODELS
from optimize.market.rules import Market
from optimize.watercourse.aggregate import MEAN_YEAR_HOURS
from optimize.watercourse.network import described
from optimize.watercourse.parts import VOLUME_UNITS, Storage
from optimize.watercourse.positions import Waterway
from optimize.watercourse.river import River
from optimize.watercourse.units import MW_PER_M3S_AND_M

log = logging.getLogger(__name__)
USUAL_PRICES_EUR_MWH = (0.5, 1_000)  # for the greatest of a day or more, and for the median
WARMEST_CLIMATE_C = 30
SPIKE_MULTIPLE = 10  # of a station's 99th percentile
LEAST_TRAINING_DAYS = {"price": 365, "inflow": 3 * 365}
_PRICE_REMEDY = "Check that they are in EUR/MWh, or give their unit with read.price_unit=."

# No plant has a head of 1,900 m, no river a flood of 400,000 m³/s, and no reservoir 250,000 Mm³.
HIGHEST_HEAD_M, GREATEST_FLOW_M3S, GREATEST_VOLUME_MM3 = 2_000, 400_000, 250_000
USUAL_HEADS_M = (0.5, 1_300)
USUAL_EFFICIENCIES = (0.3, 1.1)
LONGEST_USUAL_DELAY_MIN = 7 * 24 * 60
LONGEST_USUAL_STORAGE_YEARS = 20
FLOOD_MULTIPLE = 10  # of a plant's discharge, beyond which a steady flow is unlikely
NEARLY_EMPTY = 0.01
LOW_FILL = 0.2  # below which volumes that all look like shares probably are

RECENT_DAYS = {"price": 2, "inflow": 7}
# How many times above or below the typical level a history's mean may lie, by its number of days.
SPANS_DAYS = (2, 30, 300)
TIMES_ABOVE = {"price": (10, 8, 5), "inflow": (30, 15, 4)}
TIMES_BELOW = {"price": (200, 50, 5), "inflow": (200, 100, 4)}
_UNITS = {"price": "EUR/MWh", "inflow": "m³/s"}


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


def check_days(calendar: Calendar, bids: bool, now: pd.Timestamp) -> None:
    if calendar.end <= now:
        log.warning("The plan starts on %s, and its last day has passed.", calendar.first_day)
    elif bids and calendar.start <= now:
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


def check_river(river: River, source: str) -> None:
    for position, plant in enumerate(river.plants):
        stated_m = river.machines[river.machines_of(position)[0]].reference_head_m
        _check_power(river.waterways[position], stated_m, f"{source}, {described(plant)}")
    for pump in river.pumps:
        flow_m3s = sum(segment.discharge_m3s for segment in pump.segments)
        _check_head(
            pump.curve[0].mw_per_m3s,
            f"{source}, {described(pump)}: {pump.full_power_mw:,.6g} MW for {flow_m3s:,.6g} m³/s",
            "Check that mw_per_m3s is the power in MW divided by the flow in m³/s.",
        )
    for position, storage in enumerate(river.storages):
        place, ways = f"{source}, {described(storage.given)}", river.drawing_from(position)
        _check_storage(storage, _greatest_m3s(ways), river, place)
        check_flow(storage.given.mean_inflow_m3s or 0, ways, f"{place}: mean_inflow_m3s")
        target = river.spillways[position].target
        _check_delay(storage.given.spill_delay_min or 0, [target], f"{place}: spill_delay_min")
    for position, reservoir in enumerate(river.reservoirs):
        place = f"{source}, {described(reservoir)}"
        check_flow(reservoir.min_flow_m3s, river.drawing_from(position), f"{place}: min_flow_m3s")
    for way in river.waterways:
        place = f"{source}, {way.kind} '{way.name}'"
        check_flow(way.min_flow_m3s, [way], f"{place}: min_flow_m3s")
        if way.kind == "gate":
            _check_delay(60 * way.delay_hours, [way.target], f"{place}: delay_min")
        elif way.kind == "plant":  # whose delay its reservoir's spill takes too, unless that has its own
            targets = [way.target, river.spillways[way.source or 0].target]
            _check_delay(60 * way.delay_hours, targets, f"{place}: discharge_delay_min")
    _check_spill_past_gates(river, source)
    _check_pumps_lift(river, source)
    _check_totals(river, source)


def check_lapsed_limits(river: River, first_day: date, source: str) -> None:
    """A spreadsheet adds this year to a day that was meant for every year. An outage simply passes."""
    lapsed = [
        part.name
        for part in river.given_parts
        if any(
            not (limit.yearly or limit.is_outage) and limit.span[1] < str(first_day) for limit in part.limits
        )
    ]
    if lapsed:
        log.warning(
            "%s: a dated limit of %s ended before %s. Remove it. Or, if it holds every year, write its days "
            "without a year, as the text 05-15.",
            *(source, listed(lapsed), first_day),
        )


def _check_pumps_lift(river: River, source: str) -> None:
    energy = river.energy_mwh_per_he()
    for way in river.waterways:
        if way.kind == "pump" and way.source is not None and energy[way.target] < energy[way.source]:
            log.warning(
                "%s, pump '%s': its water gives less energy after the lift than before it. Check that "
                "reservoir is where it draws from, and upstream where it delivers.",
                *(source, way.name),
            )


def _check_spill_past_gates(river: River, source: str) -> None:
    """Spill gates may open at any level, so a spillway to the next lake undoes a gate's limit."""
    for position, reservoir in enumerate(river.reservoirs):
        way = river.best_ways[position][0]
        outlets = [river.waterways[outlet] for outlet in river.outlets(position)]
        limited = [gate.name for gate in outlets if gate.target == way.target and isfinite(gate.max_flow_m3s)]
        beside = (
            way.kind == "gate" and way.target is not None and river.spillways[position].target == way.target
        )
        if beside and limited and reservoir.max_spill_m3s is None and position not in river.overflowing:
            log.warning(
                "%s, %s: a plan may spill at any level, and so pass the limit of %s. Give it "
                "max_spill_m3s, spill_to: sea, or spill: overflow.",
                *(source, described(reservoir), listed(limited)),
            )


def _greatest_m3s(ways: Sequence[Waterway]) -> float:
    """What they take together. Without any, there is nothing to judge by."""
    return sum(way.max_flow_m3s for way in ways) or inf


def check_state(river: River, source: str) -> None:
    """The volumes and releases from which a plan starts."""
    for way in river.waterways:
        check_flow(way.prior_m3s, [way], f"{source}, {way.kind} '{way.name}': its recent discharge")
    fills = [storage.start_fill for storage in river.storages if storage.max_volume > storage.min_volume]
    like_shares = all(storage.start_volume <= 1 for storage in river.storages)
    if 0 < max(fills, default=0) <= (LOW_FILL if like_shares else NEARLY_EMPTY):
        log.warning(
            "%s: no reservoir is more than %.2g%% full. Check that shares are not given as percentages or "
            "volumes, and that volumes are in %s.",
            *(source, 100 * max(fills), river.volume_unit),
        )


def check_flow(flow_m3s: float, ways: Sequence[Waterway], what: str) -> None:
    remedy = "Check that it is in m³/s, and not in l/s."
    if flow_m3s > GREATEST_FLOW_M3S:
        raise InputError(f"{what} is {flow_m3s:,.0f} m³/s, which is more than any river has. {remedy}")
    if flow_m3s > FLOOD_MULTIPLE * (usual_m3s := _greatest_m3s(ways)):
        takers = f"the {ways[0].kind} takes" if len(ways) == 1 else f"{listed(way.name for way in ways)} take"
        log.warning("%s is %s m³/s, but %s %.4g. %s", what, f"{flow_m3s:,.6g}", takers, usual_m3s, remedy)


def _check_power(plant: Waterway, stated_m: float | None, place: str) -> None:
    head_m = plant.mw_per_m3s[0] / MW_PER_M3S_AND_M
    rating = f"{place}: {plant.available_mw:,.6g} MW from {plant.max_flow_m3s:,.6g} m³/s"
    _check_head(plant.mw_per_m3s[0], rating, "Check that power is in MW, and discharge in m³/s.")
    is_usual = USUAL_HEADS_M[0] <= head_m <= USUAL_HEADS_M[1]
    if is_usual and stated_m and not USUAL_EFFICIENCIES[0] <= head_m / stated_m <= USUAL_EFFICIENCIES[1]:
        log.warning(
            "%s means an efficiency of %.0f%% at its head of %.4g m. Check its power and its levels.",
            *(rating, 100 * head_m / stated_m, stated_m),
        )


def _check_head(mw_per_m3s: float, rating: str, remedy: str) -> None:
    head_m = mw_per_m3s / MW_PER_M3S_AND_M
    if head_m > HIGHEST_HEAD_M:
        raise InputError(f"{rating} needs a head of {head_m:,.0f} m or more, which no plant has. {remedy}")
    if not USUAL_HEADS_M[0] <= head_m <= USUAL_HEADS_M[1]:
        log.warning("%s means a head of about %s m, which is unlikely. %s", rating, f"{head_m:,.4g}", remedy)


def _check_storage(storage: Storage, outflow_m3s: float, river: River, place: str) -> None:
    volume_he = (storage.max_volume - storage.min_volume) * river.he_per_unit
    volume = f"{place}: max_volume {storage.max_volume:,.10g} {river.volume_unit}"
    if volume_he > GREATEST_VOLUME_MM3 * VOLUME_UNITS["Mm3"]:
        raise InputError(f"{volume} is more than any reservoir holds. Check its unit.")
    if (years := volume_he / outflow_m3s / MEAN_YEAR_HOURS) > LONGEST_USUAL_STORAGE_YEARS:
        log.warning("%s lasts %s years at full discharge. Check its unit.", volume, f"{years:,.0f}")


def _check_delay(minutes: float, targets: list[int | None], what: str) -> None:
    if minutes and all(target is None for target in targets):
        log.warning(
            "%s has no use, since the water goes to the sea. Give downstream, or remove the delay.", what
        )
    elif minutes > LONGEST_USUAL_DELAY_MIN:
        log.warning("%s is %.0f days. Check that it is in minutes.", what, minutes / 1440)


def _check_totals(river: River, source: str) -> None:
    """Warn of a plant that no water joins to the others, and that may be a spreadsheet's total."""
    linked = {end for link in river.links() if link.target is not None for end in (link.source, link.target)}
    suspects = [
        plant.name
        for plant, way in zip(river.plants, river.waterways, strict=False)
        if plant.reservoir is None
        and way.source not in linked
        and len(river.plants) > 1
        and (says(plant.name, vocabulary.TOTAL) or (len(river.plants) > 2 and _is_half_of(way, river)))
    ]
    if suspects:
        log.warning(
            "%s: %s looks like a total, but is taken as a plant. Remove it if it is a total.",
            source,
            listed(suspects),
        )


def _is_half_of(plant: Waterway, river: River) -> bool:
    return abs(2 * plant.available_mw / river.capacity_mw - 1) < 0.001


def check_product(generator: Generator, wanted: Product, key: str, planning: bool) -> None:
    """Check for energy prices used as reserve prices, or the reverse. A checkpoint may record neither."""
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
