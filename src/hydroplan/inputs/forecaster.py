"""Generators with the history that conditions them, which give scenarios on any calendar."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, Self

import numpy as np
import pandas as pd

from forecast.generators.generator import Generator, Sampling
from forecast.readers.history import read_forward
from forecast.readers.quantities import zone_in
from forecast.sampling import (
    LEAST_YEARS,
    Constants,
    Forecast,
    Source,
    SourceSampler,
    check_known,
    local_days,
    on_the_same_years,
    require_known,
    yearly_correlation,
)
from forecast.series.calendar import Calendar
from forecast.series.history import History, KnownArchive, KnownInputs, Quantity, is_one_nameless_station
from hydroplan.base import Array, InputError, matching
from hydroplan.inputs.case import QUANTITIES, Case, RiverCase, load_generator, read_history, read_known_inputs
from hydroplan.inputs.plausibility import check_area, check_history, check_prices, check_product
from hydroplan.keys import GeneratorKeys, PlanningKeys
from optimize.repeating import Stream

log = logging.getLogger(__name__)
GREATEST_ESTIMATE = 0.95
LEAST_ANCHOR_COUNT, ANCHOR_COUNT = 100, 1024
MEAN_COUNT = 128  # of the scenarios behind an expected inflow


def slow_correlation(
    asked: float | Literal["auto"],
    generators: Mapping[Quantity, Generator],
    histories: Mapping[Quantity, History | None],
    first_day: date,
) -> float:
    """The one that was asked for, or else an estimate from the histories before `first_day`, or else 0."""
    shares = [generators[name].slow_share if name in generators else 0 for name in ("price", "inflow")]
    if asked != "auto":
        if asked and not all(shares):
            raise InputError(
                f"correlation={asked:g} needs a price and an inflow generator whose years differ by a "
                "slow factor, as with model=rnn on two years or more. Give such, or remove correlation=."
            )
        return asked
    prices, inflows = histories["price"], histories["inflow"]
    if prices is None or inflows is None or not all(shares):
        return 0.0
    stations = inflows.select(generators["inflow"].description.channels)
    if (found := yearly_correlation(prices.before(first_day), stations.before(first_day))) is None:
        log.info("The histories share under %d years, so prices and inflows are independent.", LEAST_YEARS)
        return 0.0
    # Weather that soon passes also moves a year's mean, so the factors must be tied closer than the years.
    correlation = float(np.clip(found.value / np.prod(shares), -GREATEST_ESTIMATE, GREATEST_ESTIMATE))
    log.info(
        "Over %d years, yearly prices and inflows have a correlation of %.2f, give or take %.2f. So "
        "correlation=%.2f is used.",
        *(found.years, found.value, (1 - found.value**2) / np.sqrt(found.years), correlation),
    )
    return correlation


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The generators that the keys name, and all that conditions them.

    One that `replays` past days gives each forecast the known inputs as they stood before its auction. With
    `at_noon`, it is also denied the inflow and the other outcomes of the auction's own day.
    """

    case: RiverCase[GeneratorKeys]
    generators: dict[Quantity, Generator] = field(default_factory=dict)
    histories: dict[Quantity, History | None] = field(default_factory=dict)
    known: dict[Quantity, KnownArchive] = field(default_factory=dict)
    forward: pd.Series | None = None
    reserves: Generator | None = None
    correlation: float = 0.0
    replays: bool = False
    at_noon: bool = False

    @classmethod
    def from_case(
        cls, case: RiverCase[GeneratorKeys], histories: dict[Quantity, History | None] | None = None
    ) -> Self:
        """The forecaster that the keys name, with their histories unless others are given."""
        keys = case.keys
        generators = {quantity: made for quantity in QUANTITIES if (made := _generator(case, quantity))}
        reserves = None if keys.reserve_model is None else load_generator(case, "price", "reserve_model")
        if not generators and not reserves and keys.inflow_model != "constant":
            raise InputError(
                "price_model and inflow_model are both null, which leaves nothing to draw. Give one."
            )
        if keys.known is not None and not any(made.description.known for made in generators.values()):
            raise InputError(
                "known=: the generators were trained without such inputs. Train with them, or remove it."
            )
        if keys.forward is not None and keys.price_model is None:
            raise InputError("forward= has no use with price_model=null. Remove one.")
        if histories is None:
            histories = {
                quantity: _history(case, quantity, generators.get(quantity)) for quantity in QUANTITIES
            }
        known = {
            quantity: archive.with_only(made.description.known)
            for quantity, made in generators.items()
            if made.description.known and (archive := read_known_inputs(case, made.description.timezone))
        }
        forward = None
        if keys.forward is not None:
            forward = read_forward(keys.forward, keys.area, case.reading_of(keys.forward))
            check_prices(forward, str(forward.name), keys.market)
        correlation = slow_correlation(keys.correlation, generators, histories, case.first_day)
        forecaster = cls(case, generators, histories, known, forward, reserves, correlation)
        forecaster.check(case.first_day)
        return forecaster

    @classmethod
    def for_planning(
        cls, case: Case[PlanningKeys], histories: dict[Quantity, History | None] | None = None
    ) -> Self:
        """A forecaster that gives the price, and an inflow for every reservoir."""
        if case.keys.price_model is None or case.keys.inflow_model is None:
            raise InputError("Planning needs prices and inflows. Give both price_model and inflow_model.")
        if case.keys.reserve_model is not None and not case.keys.runs_sdp:
            raise InputError("Only method=sdp and policy=sdp sell reserves. Remove reserve_model=.")
        forecaster, plants = cls.from_case(case, histories), case.river_as_filed.stations
        generator = forecaster.generators.get("inflow")
        made = plants if generator is None else generator.description.channels
        if missing := [name for name in plants if name not in made]:
            raise InputError(
                f"inflow_model makes no inflow for {', '.join(missing)} of {case.river_name}. Train one on "
                "this river with `hydroplan train inflows=FILE`, or use inflow_model=constant."
            )
        return forecaster

    def check(self, first_day: date) -> None:
        """Check that each generator is used for what it learned, and on history like its own."""
        planning, prices = isinstance(self.case, Case), self.histories["price"]
        area = zone_in(self.case.keys.area or "") or (prices.area if prices else None)
        if generator := self.generators.get("price"):
            is_reserve = prices and prices.reserve
            check_product(generator, "reserve" if is_reserve else "energy", "price_model", planning)
            check_area(generator, area, "price_model")
            area = area or generator.description.area
        if self.reserves:
            check_product(self.reserves, "reserve", "reserve_model", planning)
            check_area(self.reserves, area, "reserve_model")
        for quantity, generator in self.generators.items():
            if (history := self.histories[quantity]) and generator.uses_recent:
                check_history(generator, history.select(generator.description.channels).before(first_day))

    def sampler(
        self, calendar: Calendar, sampling: Sampling, anchor_count: int = 0, with_reserves: bool = False
    ) -> SourceSampler:
        """A sampler on the calendar. A forward curve holds exactly in a large sample of `anchor_count`."""
        case = self.case
        forecasts = [
            Forecast.on_calendar(
                generator,
                calendar,
                self.histories[quantity],
                self._known(quantity, calendar),
                case.keys.growth,
                unseen_days=int(self.at_noon and quantity == "inflow"),
            )
            for quantity, generator in self.generators.items()
        ]
        for forecast in forecasts:
            forecast.warn_if_trained_on_its_days()
        sources: list[Source] = [*on_the_same_years(forecasts, whole_months=self.forward is not None)]
        if case.keys.inflow_model == "constant":
            sources.append(Constants(calendar, mean_inflows(case)))
        if with_reserves and self.reserves:
            reserve_forecast = Forecast.on_calendar(self.reserves, calendar)
            reserve_forecast.warn_if_trained_on_its_days()
            sources.append(reserve_forecast.as_reserve_price())
        correlation = self.correlation if len(forecasts) == len(QUANTITIES) else 0.0
        market = case.keys.market.on(calendar.last_day)
        sampler = SourceSampler(calendar, sources, sampling, (market.floor, market.cap), correlation)
        if self.forward is None:
            return sampler
        count = anchor_count if anchor_count >= LEAST_ANCHOR_COUNT else ANCHOR_COUNT
        return sampler.anchored(self.forward, count, np.random.default_rng(case.keys.seed))

    def expected_inflows(self, calendar: Calendar) -> dict[str, Array]:
        """Each station's mean forecast, [1, period]."""
        generators = dict(self.generators)
        del generators["price"]
        sampler = replace(self, generators=generators, forward=None).sampler(calendar, "sobol")
        random = Stream.INFLOW_FORECAST.random(self.case.keys.seed, calendar.start.toordinal())
        return sampler.draw(MEAN_COUNT, random).mean().series

    def undated_days(self, quantity: Quantity) -> int:
        """How far ahead a replay sees undated rows. The weather may be outcomes, so it sees none of that."""
        is_weather = quantity == "inflow" and self.generators[quantity].allows_gaps
        if is_weather or self.known[quantity].is_dated:
            return -1 if self.at_noon else 0
        return 1

    def _known(self, quantity: Quantity, calendar: Calendar) -> KnownInputs | None:
        generator, archive = self.generators[quantity], self.known.get(quantity)
        first_day, last_day = local_days(calendar, generator.description.timezone)
        if self.replays:
            known = archive.at_bidding(first_day, self.undated_days(quantity)) if archive else None
            if known is not None:
                require_known(generator, known, first_day)
        else:
            known = archive.before(first_day) if archive else None
            check_known(generator, known, first_day, (last_day - first_day).days + 1)
        return known


def mean_inflows(case: RiverCase[GeneratorKeys]) -> dict[str, float]:
    reservoirs = [storage.given for storage in case.river_as_filed.storages]
    if any(given.inflow_from for given in reservoirs):
        raise InputError(
            f"{case.river_name}: inflow_from needs its stations' inflows. Give an inflow generator."
        )
    if missing := [given.name for given in reservoirs if given.mean_inflow_m3s is None]:
        raise InputError(
            f"{case.river_name}: inflow_model=constant needs mean_inflow_m3s, and there is none for "
            f"{', '.join(missing)}. Add it, or give an inflow generator."
        )
    return {given.name: given.mean_inflow_m3s or 0.0 for given in reservoirs}


def _generator(case: RiverCase[GeneratorKeys], quantity: Quantity) -> Generator | None:
    """The generator of a quantity, with its stations spelled as the river spells its plants."""
    model = getattr(case.keys, f"{quantity}_model")
    if model is None or (quantity, model) == ("inflow", "constant"):
        return None
    generator, plants = load_generator(case, quantity), case.river_as_filed.stations
    if quantity == "price":
        return generator
    stations = generator.description.channels
    if len(plants) == 1 and is_one_nameless_station(stations):
        return generator.described_as(channels=plants)
    spelling = {matching(plant, stations): plant for plant in plants}
    channels = tuple(name if name in plants else spelling.get(name, name) for name in stations)
    return generator.described_as(channels=channels)


def _history(
    case: RiverCase[GeneratorKeys], quantity: Quantity, generator: Generator | None
) -> History | None:
    if generator is None:
        if getattr(case.keys, f"{quantity}s") is not None:
            model = getattr(case.keys, f"{quantity}_model") or "null"
            raise InputError(f"{quantity}s= has no use with {quantity}_model={model}. Remove one.")
        return None
    history = read_history(case, quantity, generator.description.timezone)
    if history is None and generator.uses_recent:
        log.info(
            "The %s follows the season alone. Give %ss=FILE to start from recent days.", quantity, quantity
        )
    return history
