"""What happens on the days of a backtest or a simulation: real, stand-in or sampled prices and inflows."""

import logging
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from forecast.coverage import check_known
from forecast.generators.generator import Noise, Outlook
from forecast.readers.history import hourly_means, price_history
from forecast.readers.series import Observations, price_series
from forecast.sampling import Forecast
from forecast.series import DAY, HOUR, Calendar, History, KnownInputs, Quantity, Scenarios, in_year
from hydroplan.base import Array, InputError
from hydroplan.inputs.case import Case, RiverCase, read_history, read_series
from hydroplan.inputs.forecaster import Forecaster, mean_inflows, slow_correlation
from hydroplan.keys import GeneratorKeys, PlanningKeys
from optimize.streams import Stream

log = logging.getLogger(__name__)

LEAD_DAYS = 365  # of a sampled path, from which the first forecasts start


@dataclass(frozen=True, eq=False)
class Realisation:
    """What happens. The forecaster's histories hold it all, but a forecast sees only the days before it."""

    forecaster: Forecaster
    prices: Observations
    inflows: History
    filed_inflows: History | None  # at their own dates
    price_basis: str
    inflow_basis: str
    overlaps_training: bool

    @classmethod
    def from_case(
        cls,
        case: Case[PlanningKeys],
        first_day: date,
        last_day: date,
        inflow_year: int | None,
        year_key: str = "inflow_year",
        stream: tuple[int, ...] = (),
        at_noon: bool = False,
    ) -> Self:
        """What happens on these days. `stream` keeps the sampled paths of one run's years apart."""
        zone = case.river.timezone
        forecaster = Forecaster.for_planning(case, {"price": None, "inflow": None})
        start, shifts = first_day - timedelta(LEAD_DAYS), {}
        outlook = Outlook(start, (last_day - start).days + 1)
        if (prices := read_series(case, "price", zone)) is None:
            prices, price_basis = (
                _sampled_prices(forecaster, outlook, stream),
                _synthetic("price", case.keys.seed),
            )
        else:
            price_basis, shifts["price"] = f"those of {prices.source}", timedelta()
        if (filed := read_history(case, "inflow", zone)) is not None:
            shift = shifts["inflow"] = first_day - in_year(first_day, inflow_year or first_day.year)
            inflows = _moved(filed, shift, first_day, last_day, year_key)
            basis = f"those of {filed.source}" + (f" from {inflow_year}, standing in" if shift else "")
        elif inflow_year is not None:
            raise InputError(f"{year_key}= takes a year from the inflow history. Give inflows=FILE.")
        else:
            inflows, basis = _sampled_inflows(forecaster, outlook, stream)
        overlaps = False
        for quantity, generator in forecaster.generators.items():
            made, back = generator.description, shifts.get(quantity)
            if back is not None and first_day - back <= made.last_day and made.first_day <= last_day - back:
                overlaps = True
                log.warning(
                    "The %s generator was trained on the period, which flatters the result. "
                    "Train one with an earlier until=.",
                    quantity,
                )
        history = price_history(prices, forecaster.generators["price"].description.timezone)
        forecaster = replace(
            forecaster, histories={"price": history, "inflow": inflows}, replays=True, at_noon=at_noon
        )
        _check_known(forecaster, first_day, last_day, shifts.get("inflow"))
        # Sampled paths are the generators' own.
        given: dict[Quantity, History | None] = {
            "price": history if case.keys.prices is not None else None,
            "inflow": inflows if filed else None,
        }
        replace(forecaster, histories=given).check(last_day)
        real: dict[Quantity, History | None] = {"price": given["price"], "inflow": filed}
        unseen = min(first_day - back for back in (timedelta(), *shifts.values())) - timedelta(at_noon)
        correlation = slow_correlation(case.keys.correlation, forecaster.generators, real, unseen)
        forecaster = replace(forecaster, correlation=correlation)
        return cls(forecaster, prices, inflows, filed, price_basis, basis, overlaps)

    def on(self, calendar: Calendar) -> Scenarios:
        """What happens on a calendar, as a single scenario."""
        plants = self.forecaster.case.river_as_filed.stations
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
        self.forecaster.case.keys.market.check_prices(real)
        return real

    @cached_property
    def _hourly_prices(self) -> pd.Series:
        return hourly_means(self.prices)["price"]

    def _prices(self, calendar: Calendar) -> Array:
        """The observed prices, at which alone orders may clear."""
        hourly = self._hourly_prices.reindex(calendar.times.tz_convert("UTC").floor(HOUR)).to_numpy()
        if len(lacking := np.flatnonzero(np.isnan(hourly))):
            raise InputError(
                f"{self.prices.source}: there is no price for {calendar.times[lacking[0]].isoformat()}. "
                "Add it, or choose other days."
            )
        exact = self.prices.values["price"].reindex(calendar.times).to_numpy()
        return hourly if calendar.step == HOUR else np.where(np.isnan(exact), hourly, exact)


def _check_known(
    forecaster: Forecaster, first_day: date, last_day: date, inflow_shift: timedelta | None
) -> None:
    """Say once what the days' forecasts will have of the known inputs."""
    days = (last_day - first_day).days + 1
    for quantity, generator in forecaster.generators.items():
        archive = forecaster.known.get(quantity)
        check_known(generator, _all_known(forecaster, quantity), first_day, days)
        if archive is None:
            continue
        if quantity == "inflow" and inflow_shift:
            log.warning(
                "Another year's inflows stand in, but known= keeps its dates. Give weather that fits them."
            )
        if not archive.is_dated:
            reaches = {
                1: "its first day and those before",
                0: "the days before it",
                -1: "the days before its eve",
            }
            reach = reaches[forecaster.undated_days(quantity)]
            log.info("known= has no column `issued`, so each %s forecast sees only %s.", quantity, reach)


def _moved(history: History, shift: timedelta, first_day: date, last_day: date, year_key: str) -> History:
    if history.first_day > first_day - shift or history.last_day < last_day - shift:
        raise InputError(
            f"{history.source} runs from {history.first_day} to {history.last_day}, and lacks days from "
            f"{first_day - shift} to {last_day - shift}. Let a year that it has stand in with {year_key}=, "
            "or remove inflows= for a sampled path."
        )
    return replace(history, first_day=history.first_day + shift)


def _sampled_prices(forecaster: Forecaster, outlook: Outlook, stream: tuple[int, ...]) -> Observations:
    zone = forecaster.case.river_as_filed.timezone
    calendar = Calendar.for_days(outlook.first_day, outlook.days, HOUR, zone)
    generator, case = forecaster.generators["price"], forecaster.case
    forecast = Forecast.on_calendar(
        generator, calendar, None, _all_known(forecaster, "price"), case.keys.growth
    )
    noise = Noise(1, Stream.SAMPLED_PRICE.random(case.keys.seed, *stream).spawn(2)[1])
    if forecaster.correlation:
        noise.follow(_inflow_noise(case, stream), forecaster.correlation)
    market = case.keys.market.on(calendar.last_day)
    path = forecast.draw(noise)["price"][0].clip(market.floor, market.cap)
    return replace(price_series(pd.Series(path, calendar.times), zone), source="the sampled path")


def _sampled_inflows(
    forecaster: Forecaster, outlook: Outlook, stream: tuple[int, ...]
) -> tuple[History, str]:
    """A sampled path of inflows, and where it is from, in words."""
    case, start = forecaster.case, outlook.first_day
    river, generator = case.river_as_filed, forecaster.generators.get("inflow")
    if generator is None:
        values = np.tile(list(mean_inflows(case).values()), (outlook.days, 1))
        return History("inflow", river.names, river.timezone, start, values, "the means"), "the river's means"
    outlook = replace(outlook, known=_all_known(forecaster, "inflow"))
    values = np.concatenate(list(generator.checked_days(outlook, _inflow_noise(case, stream))))
    stations = generator.description.channels
    path = History("inflow", stations, river.timezone, start, values, "the sampled path")
    return path, _synthetic("inflow", case.keys.seed)


def _inflow_noise(case: RiverCase[GeneratorKeys], stream: tuple[int, ...]) -> Noise:
    return Noise(1, Stream.SAMPLED_INFLOW.random(case.keys.seed, *stream))


def _all_known(forecaster: Forecaster, quantity: Quantity) -> KnownInputs | None:
    """A sampled path follows the known inputs, as a real one would."""
    return forecaster.known[quantity].for_training() if quantity in forecaster.known else None


def _synthetic(quantity: str, seed: int) -> str:
    return f"a synthetic path from the {quantity} generator, with seed {seed}"
