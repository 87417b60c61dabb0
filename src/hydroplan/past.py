"""What happened on a backtest's days: the real prices, and real or stand-in inflows."""

import logging
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from forecast.base import Array
from forecast.calendar import DAY, HOUR, Calendar
from forecast.errors import InputError
from forecast.generator import Outlook
from forecast.history import History
from forecast.noise import Noise
from forecast.readers.history import hourly_means, price_history
from forecast.readers.series import Observations
from forecast.scenarios import Scenarios
from hydroplan.inputs import read_history, read_series
from hydroplan.schemas import PlanningKeys
from hydroplan.supply import Supply, mean_inflows

log = logging.getLogger(__name__)

SAMPLED_INFLOW = 20  # its stream of random numbers
LEAD_DAYS = 365  # of a sampled path, from which the first forecasts start


@dataclass(frozen=True, eq=False)
class Past:
    """The supply's histories run through the backtest, and each forecast takes only the days before it."""

    supply: Supply
    prices: Observations
    inflows: History
    inflow_basis: str
    overlaps_training: bool

    @classmethod
    def of(cls, keys: PlanningKeys, first_day: date, last_day: date, inflow_year: int | None) -> Self:
        zone = keys.loaded_river.timezone
        if (prices := read_series(keys, "price", zone)) is None:
            raise InputError(
                "backtest needs the real prices of its days, and of those before. Give prices=FILE."
            )
        supply = Supply.for_planning(keys, {"price": None, "inflow": None})
        inflows, basis, shift = _inflows(keys, supply, first_day, last_day, inflow_year)
        log.info("The inflows are %s.", basis)
        overlaps = False
        for quantity, generator in supply.generators.items():
            made, back = generator.description, shift if quantity == "inflow" else timedelta()
            if back is not None and first_day - back <= made.last_day and made.first_day <= last_day - back:
                overlaps = True
                log.warning(
                    "The %s generator was trained on the period, which flatters the backtest. "
                    "Train one with until=%s.",
                    *(quantity, first_day - back - timedelta(1)),
                )
        history = price_history(prices, supply.generators["price"].description.timezone)
        return cls(
            replace(supply, histories={"price": history, "inflow": inflows}), prices, inflows, basis, overlaps
        )

    def on(self, calendar: Calendar) -> Scenarios:
        """As a single scenario."""
        plants = self.supply.keys.river_as_filed.names
        inflows = self.inflows.select(plants)
        days = (calendar.times.tz_localize(None) - pd.Timestamp(inflows.first_day)) // DAY
        values = inflows.values[days].T
        if len(lacking := np.flatnonzero(np.isnan(values).any(axis=0))):
            day = calendar.times[lacking[0]].date()
            raise InputError(
                f"{inflows.source}: an inflow is missing for {day}. Fill it in, or choose other days."
            )
        series = {"price": self._prices(calendar)[None]} | dict(zip(plants, values[:, None], strict=True))
        real = replace(Scenarios.equally_likely(calendar, series), source=self.prices.source)
        self.supply.keys.market.check_prices(real)
        return real

    def _prices(self, calendar: Calendar) -> Array:
        """Orders clear only at prices that were observed."""
        hourly = (
            hourly_means(self.prices)["price"]
            .reindex(calendar.times.tz_convert("UTC").floor(HOUR))
            .to_numpy()
        )
        if len(lacking := np.flatnonzero(np.isnan(hourly))):
            raise InputError(
                f"{self.prices.source}: there is no price for {calendar.times[lacking[0]].isoformat()}. "
                "Add it, or change start= and days=."
            )
        own = self.prices.values["price"].reindex(calendar.times).to_numpy()
        return hourly if calendar.step == HOUR else np.where(np.isnan(own), hourly, own)


def _inflows(
    keys: PlanningKeys, supply: Supply, first_day: date, last_day: date, year: int | None
) -> tuple[History, str, timedelta | None]:
    """Also where they are from, in words, and for real ones, how far they were moved."""
    river, generator = keys.river_as_filed, supply.generators.get("inflow")
    if (history := read_history(keys, "inflow", river.timezone)) is not None:
        shift = (
            first_day
            - (
                pd.Timestamp(first_day) + pd.DateOffset(years=(year or first_day.year) - first_day.year)
            ).date()
        )
        if history.first_day > first_day - shift or history.last_day < last_day - shift:
            raise InputError(
                f"{history.source} runs from {history.first_day} to {history.last_day}, and lacks days from "
                f"{first_day - shift} to {last_day - shift}. Let a year that it has stand in with "
                f"inflow_year=, "
                "or remove inflows= for a sampled path."
            )
        basis = f"those of {history.source}" + f" from {year}, standing in" * bool(shift)
        return replace(history, first_day=history.first_day + shift), basis, shift
    if year is not None:
        raise InputError("inflow_year= takes a year from the inflow history. Give inflows=FILE.")
    start = first_day - timedelta(LEAD_DAYS)
    days = (last_day - start).days + 1
    if generator is None:
        values = np.tile(list(mean_inflows(keys).values()), (days, 1))
        return (
            History("inflow", river.names, river.timezone, start, values, "the means"),
            "the river's means",
            None,
        )
    noise = Noise(1, np.random.default_rng([keys.seed, SAMPLED_INFLOW]), "plain")
    values = np.concatenate(list(generator.roll_out(Outlook(start, days), noise)))
    path = History(
        "inflow", generator.description.channels, river.timezone, start, values, "the sampled path"
    )
    return path, f"a synthetic path from the inflow generator, with seed {keys.seed}", None
