"""What `simulate` and `equivalent` share: their keys, the years that they run, and the running."""

import logging
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import takewhile
from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from forecast import limits
from forecast.base import Array
from forecast.calendar import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar, midnight
from forecast.control import Progress, Stop
from forecast.errors import InputError
from forecast.history import History
from forecast.scenarios import Scenarios
from hydroplan.past import Past, in_year
from hydroplan.recursion import CHAIN, drawn_chains
from hydroplan.schemas import PlanningKeys
from optimize.engine.workers import Workers
from optimize.long_term.settings import PerfectSettings, RollingSettings, RulePolicySettings, Weeks, Years
from optimize.long_term.simulator import PolicyName, Run, Simulator, Year
from optimize.sdp.chains import Chains
from optimize.sdp.settings import SdpPolicySettings
from optimize.sdp.station import check_river

log = logging.getLogger(__name__)

FORECAST, RESERVE_PRICE = 30, 31  # streams of random numbers


class SimulationKeys(PlanningKeys):
    years: Years | None
    inflow_years: Years | None
    weeks: Weeks
    closing_value: Literal["auto"] | NonNegativeFloat
    n: PositiveInt
    forecast_every: Weeks
    perfect: PerfectSettings
    rolling: RollingSettings
    ldr: RulePolicySettings
    sdp: SdpPolicySettings

    @property
    @abstractmethod
    def policies(self) -> list[PolicyName]: ...

    @property
    def runs_sdp(self) -> bool:
        return "sdp" in self.policies

    @property
    def runs_linear_models(self) -> bool:
        return self.policies != ["sdp"] or not self.sdp.units

    @property
    def sells_reserves(self) -> bool:
        return self.reserve_model is not None and self.sdp.reserves is not False

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | {"start": self.start}

    def first_days(self, count: int = 1) -> list[date]:
        """`count` is how many years to take where the keys name none."""
        first = self.start or date(self.first_day.year + 1, 1, 1)
        years = self.years or range(first.year, first.year + count)
        if len(set(years)) < len(years):
            raise InputError("years: a year comes twice. To pair it with several inflow years, use a sweep.")
        if self.inflow_years is not None and len(self.inflow_years) != len(years):
            raise InputError("inflow_years needs one year for each of years=. Give both, equally long.")
        return [in_year(first, year) for year in years]


@dataclass(frozen=True, eq=False)
class Setting:
    """One year as the keys describe it."""

    keys: SimulationKeys
    past: Past
    year: Year  # without forecasts

    @classmethod
    def of(cls, keys: SimulationKeys, first_day: date, inflow_year: int | None) -> Self:
        river = keys.loaded_river
        calendar = Calendar(midnight(first_day, river.timezone), HOUR, keys.weeks * (WEEK // HOUR))
        limits.PLANT_PERIODS.check(len(river.plants) * calendar.periods, f"weeks={keys.weeks}")
        last_day = calendar.times[-1].date()
        past = Past.of(keys, first_day, last_day, inflow_year, "inflow_years", (first_day.year,))
        real = past.on(calendar)
        if keys.sells_reserves:
            alone = replace(past.supply, generators={}).sampler(calendar, "plain", with_reserves=True)
            drawn = alone.draw(1, np.random.default_rng([keys.seed, RESERVE_PRICE, first_day.year]))
            real = replace(real, series=real.series | {"reserve_price": drawn.series["reserve_price"]})
        mean_price = max(float(real.price.mean()), 0.0)
        closing = mean_price if keys.closing_value == "auto" else keys.closing_value
        return cls(keys, past, Year(real, (), keys.forecast_every, closing))

    def record(self) -> dict[str, Any]:
        calendar = self.year.real.calendar
        return {
            "year": calendar.start.year,
            "first_day": calendar.start.date(),
            "prices": self.past.price_basis,
            "inflows": self.past.inflow_basis,
            "closing_eur_mwh": round(self.year.closing_eur_mwh, 6),
        }

    def with_forecasts(self, progress: Progress) -> Year:
        keys, forecasts, year = self.keys, [], self.year
        if keys.runs_sdp:
            progress(f"Fitting a Markov chain for {year.real.calendar.start.year}")
            year = replace(year, chains=self._chains())
        if set(keys.policies) <= {"perfect", "sdp"}:
            return year
        weeks = max(keys.rolling.weeks + 1, keys.ldr.weeks) + keys.forecast_every - 1
        for start in self.year.real.calendar.times[:: keys.forecast_every * (WEEK // HOUR)]:
            progress(f"Forecasting from {start.date()}")
            calendar = Calendar(start, DAY, 7 * weeks)
            if keys.rolling.years:
                forecasts.append(self._replayed(calendar))
            else:
                random = np.random.default_rng([keys.seed, FORECAST, start.toordinal()])
                forecasts.append(self.past.supply.sampler(calendar, "sobol").draw(keys.n, random))
        return replace(year, forecasts=forecasts)

    def _chains(self) -> Chains:
        keys, start = self.keys, self.year.real.calendar.start
        if keys.rolling.years:
            return Chains.fit(
                keys.loaded_river, self._replayed(Calendar(start, DAY, 7 * YEAR_WEEKS)), keys.sdp
            )
        return drawn_chains(
            self.past.supply, start, keys.sdp, np.random.default_rng([keys.seed, CHAIN, start.year])
        )

    def _replayed(self, calendar: Calendar) -> Scenarios:
        """Each scenario is the unbroken history from the same date in its year, on into the next."""
        rolling, river = self.keys.rolling, self.keys.river_as_filed
        prices, inflows = self.past.supply.histories["price"], self.past.filed_inflows
        if self.keys.prices is None or prices is None or inflows is None:
            raise InputError("rolling.years takes its scenarios from history. Give prices= and inflows=.")
        price = self._days(prices, rolling.price_years or rolling.years or (), calendar, timedelta())
        shift = self.past.inflows.first_day - inflows.first_day
        flows = self._days(inflows.select(river.stations), rolling.years or (), calendar, shift)
        series = {"price": price.mean(axis=2)} | dict(
            zip(river.stations, flows.transpose(2, 0, 1), strict=True)
        )
        scenarios = Scenarios.equally_likely(calendar, series)
        given = rolling.probabilities
        return scenarios if given is None else replace(scenarios, probability=np.array(given))

    def _days(self, history: History, years: Sequence[int], calendar: Calendar, shift: timedelta) -> Array:
        """[year, day, channel]"""
        opening, paths = self.year.real.calendar.start.date(), []
        for year in years:
            first = in_year(opening, year) + timedelta(
                (calendar.start - self.year.real.calendar.start) // DAY
            )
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


def settings_of(keys: SimulationKeys, count: int = 1) -> list[Setting]:
    if keys.scenarios is not None or keys.forward is not None:
        raise InputError("Each week is forecast from earlier data alone. Remove scenarios= and forward=.")
    if keys.runs_sdp:
        check_river(keys.loaded_river)
    if keys.rolling.years and keys.sells_reserves:
        raise InputError("rolling.years replays no reserve prices. Remove it, or reserve_model=.")
    days = keys.first_days(count)
    pairs = zip(days, keys.inflow_years or [None] * len(days), strict=True)
    return [Setting.of(keys, day, inflow_year) for day, inflow_year in pairs]


def simulated(
    keys: SimulationKeys,
    settings: Sequence[Setting],
    workers: Workers,
    stop: Stop,
    progress: Progress,
) -> list[dict[PolicyName, Run]]:
    """Each year's runs by policy, as far as all the policies came before a stop."""
    simulator = Simulator(keys.loaded_river, keys.perfect, keys.rolling, keys.ldr, keys.sdp, keys.seed)
    policies = keys.policies
    alone = len(settings) * len(policies) == 1
    spread = [name for name in policies if not (simulator.decomposes(name) or alone or workers.count == 1)]
    runs: list[dict[str, Run | None]] = [{} for _ in settings]
    years: dict[int, Year] = {}

    def year(number: int) -> Year:
        if number not in years:
            years[number] = settings[number].year if stop.due else settings[number].with_forecasts(progress)
        return years[number]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, name in jobs:
            # Foresight needs no forecasts, so it runs while they are drawn.
            own = settings[number].year if name == "perfect" else year(number)
            progress(f"Running {own.real.calendar.start.year}: {name}")
            yield name, own, stop

    jobs = [(number, name) for number in range(len(settings)) for name in spread]
    for job, run in workers.map(simulator.run, tasks()):
        runs[jobs[job][0]][jobs[job][1]] = run
    for number, own in enumerate(runs):
        for name in (name for name in policies if name not in spread):
            own[name] = simulator.run(name, year(number), stop, workers, progress)
    finished = [{name: run for name in policies if (run := own[name])} for own in runs]
    whole = list(takewhile(lambda own: len(own) == len(policies), finished))
    if not whole:
        raise KeyboardInterrupt
    return whole
