"""From keys that name files or objects to what they name."""

import logging
from dataclasses import replace

from forecast.generators.generator import Generator
from forecast.readers.history import inflow_history, price_history, read_known
from forecast.readers.series import Observations
from forecast.series import History, KnownArchive, Quantity, Scenarios, midnight, parse_step
from hydroplan.keys.shared import GeneratorKeys, HistoryKeys, PlanningKeys, RunKeys
from hydroplan.plausibility.series import check_inflows, check_prices, check_scenarios
from hydroplan_base import InputError

log = logging.getLogger(__name__)

QUANTITIES: tuple[Quantity, ...] = ("price", "inflow")
CONDITIONS = ("prices", "inflows", "known", "forward")  # keys that only generators have a use for


def given_scenarios(keys: PlanningKeys, days: int | None = None, step: str | None = None) -> Scenarios | None:
    """The scenarios that stand in for the generators, if no other key says otherwise."""
    if (scenarios := keys.scenario_file) is None:
        return None
    calendar = scenarios.calendar
    # A file that starts at the river's midnight has the river's days, as in release 1.0.0.
    if calendar.start != midnight(calendar.first_day, keys.loaded_river.timezone):
        calendar = replace(calendar, day_zone=keys.market.timezone)
    conflicts = {key: getattr(keys, key) is not None for key in CONDITIONS} | {
        "correlation": keys.correlation != "auto",
        "start": keys.start not in (None, calendar.first_day),
        "days": days not in (None, round(calendar.hours / 24)),
        "step": step is not None and parse_step(step) != calendar.step,
    }
    if names := [f"{key}=" for key, conflict in conflicts.items() if conflict]:
        raise InputError(
            f"{scenarios.source} already sets the scenarios and their calendar. Remove {', '.join(names)}, "
            "or else scenarios=."
        )
    check_scenarios(scenarios, keys.loaded_river)
    return replace(scenarios, calendar=calendar)


def load_generator(keys: RunKeys, quantity: Quantity, key: str | None = None) -> Generator:
    generator = keys.generator(key := key or f"{quantity}_model")
    if (made := generator.description.quantity) != quantity:
        raise InputError(f"{key}: this generator makes {made}s. Give it as {made}_model.")
    return generator


def read_series(keys: HistoryKeys, quantity: Quantity, timezone: str) -> Observations | None:
    if quantity == "inflow":
        if (inflows := keys.inflow_file(timezone)) is not None:
            check_inflows(inflows)
        return inflows
    if (prices := keys.price_file(timezone)) is None:
        return None
    if not prices.capacity:
        check_prices(
            prices.values["price"], prices.source, keys.market if isinstance(keys, GeneratorKeys) else None
        )
        return prices
    reserves = f"{prices.source} has reserve prices, per MW and hour, and not energy prices"
    if isinstance(keys, PlanningKeys):
        raise InputError(f"{reserves}. Give day-ahead prices in EUR/MWh.")
    log.warning("%s.", reserves)
    return prices


def read_history(
    keys: HistoryKeys, quantity: Quantity, timezone: str, scoring: bool = False
) -> History | None:
    """The history that the keys name. For `scoring`, which needs observations, no gap is filled."""
    if (observed := read_series(keys, quantity, timezone)) is None:
        return None
    return (price_history if quantity == "price" else inflow_history)(observed, timezone, fill=not scoring)


def read_known_inputs(keys: RunKeys, timezone: str) -> KnownArchive | None:
    return None if keys.known is None else read_known(keys.known, timezone, keys.reading_of(keys.known))
