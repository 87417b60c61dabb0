"""From the keys `price_model`, `inflow_model`, `prices` and `inflows` to a supply of scenarios."""

import logging
from dataclasses import replace

import numpy as np

from forecast.calendar import Calendar, parse_step
from forecast.errors import InputError
from forecast.generator import Generator
from forecast.history import History, Quantity
from forecast.known import KnownInputs
from forecast.names import matching
from forecast.noise import Sampling
from forecast.readers.history import inflow_history, price_history, read_forward, read_known
from forecast.readers.scenarios import read_scenarios
from forecast.readers.series import Observations, inflow_series, price_series
from forecast.sampler import SourceSampler
from forecast.scenarios import Scenarios
from forecast.sources import Constants, Forecast, Source, on_the_same_years
from hydroplan.resources import checkpoint_path
from hydroplan.schemas import GeneratorKeys, HistoryKeys, ModelKeys, PlanningKeys, RunKeys

log = logging.getLogger(__name__)

QUANTITIES: tuple[Quantity, ...] = ("price", "inflow")
LEAST_ANCHOR_COUNT, ANCHOR_COUNT = 100, 1024


def build_sampler(
    keys: GeneratorKeys, calendar: Calendar, sampling: Sampling, anchor_count: int = 0
) -> SourceSampler:
    """A forward curve holds exactly in a sample of `anchor_count` from the seed, if that is large enough."""
    forecasts = [forecast for quantity in QUANTITIES if (forecast := _forecast(keys, quantity, calendar))]
    sources: list[Source] = [*on_the_same_years(forecasts, whole_months=keys.forward is not None)]
    if keys.inflow_model == "constant":
        sources.append(Constants(calendar, _mean_inflows(keys)))
    if not sources:
        raise InputError(
            "price_model and inflow_model are both null, which leaves nothing to draw. Give one."
        )
    if keys.known is not None and not any(forecast.generator.description.known for forecast in forecasts):
        raise InputError(
            "known=: the generators were trained without such inputs. Train with them, or remove it."
        )
    sampler = SourceSampler(calendar, sources, sampling, (keys.market.floor, keys.market.cap))
    if keys.forward is None:
        return sampler
    if keys.price_model is None:
        raise InputError("forward= has no use with price_model=null. Remove one.")
    count = anchor_count if anchor_count >= LEAST_ANCHOR_COUNT else ANCHOR_COUNT
    return sampler.anchored(
        read_forward(keys.forward, keys.area, keys.read), count, np.random.default_rng(keys.seed)
    )


def planning_sampler(keys: PlanningKeys, calendar: Calendar, sampling: Sampling) -> SourceSampler:
    """One that gives the price, and an inflow for every plant."""
    if keys.price_model is None or keys.inflow_model is None:
        raise InputError(
            "Planning needs prices and inflows. Give price_model and inflow_model, or scenarios=FILE."
        )
    sampler = build_sampler(keys, calendar, sampling)
    made = {name for source in sampler.sources for name in source.names}
    if missing := [name for name in keys.loaded_river.names if name not in made]:
        raise InputError(
            f"inflow_model makes no inflow for {', '.join(missing)} of {keys.river}. Train one on this "
            "river with `hydroplan train inflows=FILE`, or use inflow_model=constant."
        )
    return sampler


def given_scenarios(keys: PlanningKeys, days: int | None = None, step: str | None = None) -> Scenarios | None:
    """Those that stand in for the generators, if no other key says otherwise."""
    if keys.scenarios is None:
        return None
    scenarios = read_scenarios(keys.scenarios, keys.loaded_river.timezone, keys.loaded_river.names, keys.read)
    calendar = scenarios.calendar
    conflicts = {key: getattr(keys, key) is not None for key in ("prices", "inflows", "known", "forward")} | {
        "start": keys.start not in (None, calendar.start.date()),
        "days": days not in (None, round(calendar.hours / 24)),
        "step": step is not None and parse_step(step) != calendar.step,
    }
    if names := [f"{key}=" for key, conflict in conflicts.items() if conflict]:
        raise InputError(
            f"{scenarios.source} already sets the scenarios and their calendar. Remove {', '.join(names)}, "
            "or else scenarios=."
        )
    return scenarios


def load_generator(keys: ModelKeys, quantity: Quantity) -> Generator:
    from forecast.checkpoint import read_checkpoint  # loads torch, which a scenario file does not need

    key = f"{quantity}_model"
    given = getattr(keys, key)
    generator = given if isinstance(given, Generator) else read_checkpoint(checkpoint_path(key, given))
    if (made := generator.description.quantity) != quantity:
        raise InputError(f"{key}: this generator makes {made}s. Give it as {made}_model.")
    return generator


def read_series(keys: HistoryKeys, quantity: Quantity, timezone: str) -> Observations | None:
    if quantity == "inflow":
        return None if keys.inflows is None else inflow_series(keys.inflows, timezone, keys.read)
    prices = None if keys.prices is None else price_series(keys.prices, timezone, keys.area, keys.read)
    if prices and prices.capacity:
        reserves = f"{prices.source} has reserve prices, per MW and hour, and not energy prices"
        if isinstance(keys, PlanningKeys):
            raise InputError(f"{reserves}. Give day-ahead prices in EUR/MWh.")
        log.warning("%s.", reserves)
    return prices


def read_history(
    keys: HistoryKeys, quantity: Quantity, timezone: str, scoring: bool = False
) -> History | None:
    """Forecasts are scored only against what was observed, so `scoring` fills no gaps."""
    if (observed := read_series(keys, quantity, timezone)) is None:
        return None
    return (price_history if quantity == "price" else inflow_history)(observed, timezone, fill=not scoring)


def read_known_inputs(keys: RunKeys, timezone: str) -> KnownInputs | None:
    return None if keys.known is None else read_known(keys.known, timezone, keys.read)


def _forecast(keys: GeneratorKeys, quantity: Quantity, calendar: Calendar) -> Forecast | None:
    model = getattr(keys, f"{quantity}_model")
    if model is None or (quantity, model) == ("inflow", "constant"):
        if getattr(keys, f"{quantity}s") is not None:
            raise InputError(f"{quantity}s= has no use with {quantity}_model={model or 'null'}. Remove one.")
        return None
    generator = load_generator(keys, quantity)
    if quantity == "inflow":
        generator = _spelled_as(generator, keys.river_as_filed.names)
    timezone = generator.description.timezone
    history = read_history(keys, quantity, timezone)
    if history is None and generator.uses_recent:
        log.info(
            "The %s follows the season alone. Give %ss=FILE to start from recent days.", quantity, quantity
        )
    return Forecast.of(generator, calendar, history, read_known_inputs(keys, timezone), keys.growth)


def _spelled_as(generator: Generator, plants: tuple[str, ...]) -> Generator:
    stations = generator.description.channels
    spelling = {matching(plant, stations): plant for plant in plants if plant not in stations}
    channels = tuple(name if name in plants else spelling.get(name, name) for name in stations)
    return replace(generator, description=generator.description.model_copy(update={"channels": channels}))


def _mean_inflows(keys: GeneratorKeys) -> dict[str, float]:
    plants = keys.river_as_filed.plants
    if missing := [plant.name for plant in plants if plant.mean_inflow_m3s is None]:
        raise InputError(
            f"{keys.river}: inflow_model=constant needs mean_inflow_m3s, and there is none for "
            f"{', '.join(missing)}. Add it, or give an inflow generator."
        )
    return {plant.name: plant.mean_inflow_m3s or 0.0 for plant in plants}
