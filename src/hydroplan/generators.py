"""From the keys `price_model`, `inflow_model`, `prices` and `inflows` to a supply of scenarios."""

import logging

from forecast.calendar import Calendar
from forecast.errors import InputError
from forecast.generator import Generator
from forecast.history import History, Quantity
from forecast.noise import Sampling
from forecast.readers.history import read_inflows, read_prices
from forecast.sampler import SourceSampler
from forecast.sources import Constants, Forecast, Source
from hydroplan.resources import checkpoint_path
from hydroplan.schemas import GeneratorKeys, RunKeys
from optimize.market import Market

log = logging.getLogger(__name__)

QUANTITIES: tuple[Quantity, ...] = ("price", "inflow")


def build_sampler(
    keys: GeneratorKeys, calendar: Calendar, sampling: Sampling, market: Market
) -> SourceSampler:
    sources = [source for quantity in QUANTITIES if (source := _source(keys, quantity, calendar))]
    if not sources:
        raise InputError(
            "price_model and inflow_model are both null, which leaves nothing to draw. Give one."
        )
    return SourceSampler(calendar, sources, sampling, (market.floor, market.cap))


def load_generator(keys: GeneratorKeys, quantity: Quantity) -> Generator:
    from forecast.checkpoint import read_checkpoint  # loads torch, which a scenario file does not need

    key = f"{quantity}_model"
    given = getattr(keys, key)
    generator = given if isinstance(given, Generator) else read_checkpoint(checkpoint_path(key, given))
    if (made := generator.description.quantity) != quantity:
        raise InputError(f"{key}: this generator makes {made}s. Give it as {made}_model.")
    return generator


def read_history(keys: RunKeys, quantity: Quantity, timezone: str) -> History | None:
    if quantity == "price":
        return None if keys.prices is None else read_prices(keys.prices, timezone, keys.area)
    return None if keys.inflows is None else read_inflows(keys.inflows, timezone)


def _source(keys: GeneratorKeys, quantity: Quantity, calendar: Calendar) -> Source | None:
    model = getattr(keys, f"{quantity}_model")
    if model is None or (quantity, model) == ("inflow", "constant"):
        if getattr(keys, f"{quantity}s") is not None:
            raise InputError(f"{quantity}s= has no use with {quantity}_model={model or 'null'}. Remove one.")
        return model and Constants(calendar, _mean_inflows(keys))
    generator = load_generator(keys, quantity)
    history = read_history(keys, quantity, generator.description.timezone)
    if history is None:
        log.info(
            "The %s follows the season alone. Give %ss=FILE to start from recent days.", quantity, quantity
        )
    return Forecast(generator, calendar, history)


def _mean_inflows(keys: GeneratorKeys) -> dict[str, float]:
    plants = keys.loaded_river.plants
    if missing := [plant.name for plant in plants if plant.mean_inflow_m3s is None]:
        raise InputError(
            f"{keys.river}: inflow_model=constant needs mean_inflow_m3s, and there is none for "
            f"{', '.join(missing)}. Add it, or give an inflow generator."
        )
    return {plant.name: plant.mean_inflow_m3s or 0.0 for plant in plants}
