"""What happens in a backtest or a simulation, real, stand-in or sampled, and the policies' runs on it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property
from itertools import takewhile, zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd

from forecast.generators.generator import Noise, Outlook
from forecast.readers.history import hourly_means, price_history
from forecast.readers.series import Observations, price_series
from forecast.sampling import Forecast, Sampler, check_known
from forecast.series.calendar import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios, in_year, midnight
from forecast.series.history import History, KnownInputs, Quantity
from hydroplan.base import Array, InputError, limits
from hydroplan.inputs.case import Case, RiverCase, read_history, read_series
from hydroplan.inputs.forecaster import Forecaster, mean_inflows, slow_correlation
from hydroplan.keys import GeneratorKeys, LongTermKeys, PlanningKeys
from optimize.engine.workers import Work
from optimize.repeating import Stream
from optimize.simulation.long_term import Policies, Run, Year
from optimize.simulation.settings import PolicyName
from optimize.water_values.sddp_process import PathSampler, Process, filed_paths
from optimize.water_values.sdp.chains import Chains, chain_sampler
from optimize.water_values.settings import check_one_reservoir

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
            prices = _sampled_prices(forecaster, outlook, stream)
            price_basis = _synthetic("price", case.keys.seed)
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
        overlaps = _overlaps_training(forecaster, first_day, last_day, shifts)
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


def _overlaps_training(
    forecaster: Forecaster, first_day: date, last_day: date, shifts: dict[str, timedelta]
) -> bool:
    """Warn of each generator that has learned the real days, which lie so far back as their `shifts`."""
    overlaps = False
    for quantity, generator in forecaster.generators.items():
        made, back = generator.description, shifts.get(quantity)
        if back is not None and made.overlaps(first_day - back, last_day - back):
            overlaps = True
            log.warning(
                "The %s generator was trained on the period, which flatters the result. "
                "Train one with an earlier until=.",
                quantity,
            )
    return overlaps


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


@dataclass(frozen=True, eq=False)
class YearInputs:
    """One year as the keys describe it."""

    case: Case[LongTermKeys]
    realised: Realisation
    year: Year  # without forecasts

    @classmethod
    def from_case(cls, case: Case[LongTermKeys], first_day: date, inflow_year: int | None) -> Self:
        river = case.river
        calendar = Calendar(midnight(first_day, river.timezone), HOUR, case.keys.weeks * (WEEK // HOUR))
        limits.PLANT_PERIODS.check(len(river.parts) * calendar.periods, f"weeks={case.keys.weeks}")
        last_day = calendar.times[-1].date()
        realised = Realisation.from_case(
            case, first_day, last_day, inflow_year, "inflow_years", (first_day.year,)
        )
        real = realised.on(calendar)
        if case.keys.sells_reserves:
            alone = replace(realised.forecaster, generators={}).sampler(calendar, "plain", with_reserves=True)
            drawn = alone.draw(1, Stream.SAMPLED_RESERVE_PRICE.random(case.keys.seed, first_day.year))
            real = replace(real, series=real.series | {"reserve_price": drawn.series["reserve_price"]})
        mean_price = case.river.net_price(real.price.mean())
        closing = mean_price if case.keys.closing_value == "auto" else case.keys.closing_value
        return cls(case, realised, Year(real, (), case.keys.forecast_every_weeks, closing))

    def record(self) -> dict[str, Any]:
        calendar = self.year.real.calendar
        return {
            "year": calendar.start.year,
            "first_day": calendar.start.date(),
            "prices": self.realised.price_basis,
            "inflows": self.realised.inflow_basis,
            "closing_eur_mwh": round(self.year.closing_eur_mwh, 6),
        }

    def check_samples(self) -> None:
        """Refuse samples that are too large now, since they are drawn only after other work."""
        keys, start = self.case.keys, self.year.real.calendar.start
        if keys.rolling.years:
            return
        if keys.needs_forecasts:
            self._forecast_sampler(start).check(keys.n, f"n={keys.n}")
        if keys.runs_sdp:
            chain_sampler(self.realised.forecaster, start, keys.sdp, "sdp")
        if "sddp" in keys.policies:
            self._path_sampler(start)

    def with_forecasts(self, work: Work) -> Year:
        keys, year = self.case.keys, self.year
        if keys.runs_sdp:
            work.progress(f"Fitting a Markov chain for {year.real.calendar.start.year}")
            year = replace(year, chains=self._chains())
        if "sddp" in keys.policies:
            starts = year.starts(keys.sddp.every_weeks)
            year = replace(year, processes=[self._process(start, work) for start in starts])
        if keys.needs_forecasts:
            starts = year.starts(keys.forecast_every_weeks)
            year = replace(year, forecasts=[self._forecast(start, work) for start in starts])
        return year

    def _forecast(self, start: pd.Timestamp, work: Work) -> Scenarios:
        keys = self.case.keys
        work.progress(f"Forecasting from {start.date()}")
        if keys.rolling.years:
            return self._replayed(start, keys.forecast_weeks)
        random = Stream.YEAR_FORECAST.random(keys.seed, start.toordinal())
        return self._forecast_sampler(start).draw(keys.n, random)

    def _forecast_sampler(self, start: pd.Timestamp) -> Sampler:
        calendar = Calendar(start, DAY, 7 * self.case.keys.forecast_weeks)
        return self.realised.forecaster.sampler(calendar, "sobol")

    def _chains(self) -> Chains:
        keys, start = self.case.keys, self.year.real.calendar.start
        if keys.rolling.years:
            return Chains.fit(self.case.river, self._replayed(start, YEAR_WEEKS), keys.sdp)
        sampler = chain_sampler(self.realised.forecaster, start, keys.sdp, "sdp")
        drawn = sampler.draw(keys.sdp.scenarios, Stream.CHAIN.random(keys.seed, start.year))
        return Chains.fit(self.case.river_as_filed, drawn, keys.sdp)

    def _process(self, start: pd.Timestamp, work: Work) -> Process:
        keys, river = self.case.keys, self.case.river
        if keys.rolling.years:
            paths = filed_paths(river, self._replayed(start, keys.sddp.weeks), keys.sddp)
        else:
            random = Stream.STAGE_PATHS.random(keys.seed, start.toordinal())
            paths = self._path_sampler(start).draw(random, work)
        return Process.fit(river, paths, keys.sddp)

    def _path_sampler(self, start: pd.Timestamp) -> PathSampler:
        river, sddp = self.case.river, self.case.keys.sddp
        return PathSampler.checked(river, self.realised.forecaster, start, sddp.every_weeks, sddp, "sddp")

    def _replayed(self, start: pd.Timestamp, weeks: int) -> Scenarios:
        """Scenarios that are each the unbroken history from the same date in a year, on into the next."""
        calendar = Calendar(start, DAY, 7 * weeks)
        rolling, river = self.case.keys.rolling, self.case.river_as_filed
        prices, inflows = self.realised.forecaster.histories["price"], self.realised.filed_inflows
        if self.case.keys.prices is None or prices is None or inflows is None:
            raise InputError("rolling.years takes its scenarios from history. Give prices= and inflows=.")
        price = self._days(prices, rolling.price_years or rolling.years or (), calendar, timedelta())
        shift = self.realised.inflows.first_day - inflows.first_day
        flows = self._days(inflows.select(river.stations), rolling.years or (), calendar, shift)
        by_station = dict(zip(river.stations, flows.transpose(2, 0, 1), strict=True))
        scenarios = Scenarios.equally_likely(calendar, {"price": price.mean(axis=2)} | by_station)
        given = rolling.probabilities
        return scenarios if given is None else replace(scenarios, probability=np.array(given))

    def _days(self, history: History, years: Sequence[int], calendar: Calendar, shift: timedelta) -> Array:
        """The history of each year, [year, day, channel]."""
        opening, paths = self.year.real.calendar.start.date(), []
        elapsed = timedelta((calendar.start - self.year.real.calendar.start) // DAY)
        for year in years:
            first = in_year(opening, year) + elapsed
            path = history.values[max(row := (first - history.first_day).days, 0) : row + calendar.periods]
            if row < 0 or len(path) < calendar.periods or np.isnan(path).any():
                raise InputError(
                    f"{history.source} lacks days from {first} to {first + timedelta(calendar.periods - 1)}, "
                    f"which the scenario of {year} needs. Change rolling.years or rolling.price_years."
                )
            if year == (opening - shift).year:
                log.warning(
                    "A scenario replays the %ss that are simulated, which flatters it.", history.quantity
                )
            paths.append(path)
        return np.array(paths)


def inputs_by_year(case: Case[LongTermKeys], count: int = 1) -> list[YearInputs]:
    if case.keys.runs_sdp:
        check_one_reservoir(case.river)
    if case.keys.rolling.years and case.keys.sells_reserves:
        raise InputError("rolling.years replays no reserve prices. Remove it, or reserve_model=.")
    days = _first_days(case, count)
    pairs = zip_longest(days, case.keys.inflow_years or ())
    return [YearInputs.from_case(case, day, inflow_year) for day, inflow_year in pairs]


def simulated(
    case: Case[LongTermKeys], year_inputs: Sequence[YearInputs], work: Work
) -> list[dict[PolicyName, Run]]:
    """Each year's runs by policy, as far as all the policies came before a stop."""
    year_inputs[0].check_samples()
    keys, policies = case.keys, case.keys.policies
    simulator = Policies(case.river, keys.perfect, keys.rolling, keys.ldr, keys.sdp, keys.sddp, keys.seed)
    alone = len(year_inputs) * len(policies) == 1
    spread = [
        name for name in policies if not (simulator.decomposes(name) or alone or work.workers.count == 1)
    ]
    runs: list[dict[str, Run | None]] = [{} for _ in year_inputs]

    @cache
    def year(number: int) -> Year:
        return year_inputs[number].year if work.stop.due else year_inputs[number].with_forecasts(work)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, name in jobs:
            if work.stop.due:
                return
            # Foresight needs no forecasts, so it runs while they are drawn.
            to_run = year_inputs[number].year if name == "perfect" else year(number)
            work.progress(f"Running {to_run.real.calendar.start.year}: {name}")
            yield name, to_run, Work(stop=work.stop)

    jobs = [(number, name) for number in range(len(year_inputs)) for name in spread]
    with work.stop.abandonable():
        for job, run in work.workers.map(simulator.run, tasks()):
            runs[jobs[job][0]][jobs[job][1]] = run
        for number, by_policy in enumerate(runs):
            for name in (name for name in policies if name not in spread):
                by_policy[name] = simulator.run(name, year(number), work)
    finished = [{name: run for name in policies if (run := by_policy.get(name))} for by_policy in runs]
    whole = list(takewhile(lambda by_policy: len(by_policy) == len(policies), finished))
    if not whole:
        raise KeyboardInterrupt
    return whole


def _first_days(case: Case[LongTermKeys], count: int) -> list[date]:
    """The first day of each year. `count` is how many years to take where the keys name none."""
    keys = case.keys
    first = keys.start or date(case.first_day.year + 1, 1, 1)
    years = keys.years or range(first.year, first.year + count)
    if len(set(years)) < len(years):
        raise InputError("years: a year comes twice. To pair it with several inflow years, use a sweep.")
    if keys.inflow_years is not None and len(keys.inflow_years) != len(years):
        raise InputError("inflow_years needs one year for each of years=. Give both, equally long.")
    return [in_year(first, year) for year in years]
