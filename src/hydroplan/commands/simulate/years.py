"""The years that `simulate` and `equivalent` run, and each policy through them on the workers."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import takewhile, zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd

from forecast.series import DAY, HOUR, WEEK, YEAR_WEEKS, Calendar, History, Scenarios, in_year, midnight
from hydroplan.commands.simulate.keys import SimulationKeys
from hydroplan.inputs.realisation import Realisation
from hydroplan_base import Array, InputError, limits
from optimize.engine import Work
from optimize.simulation.long_term.policies import Policies, Run, Year
from optimize.simulation.long_term.settings import PolicyName
from optimize.streams import Stream
from optimize.water_values.sddp.paths import PathSampler, filed_paths
from optimize.water_values.sddp.process import Process
from optimize.water_values.sdp.chains import Chains, chain_sampler
from optimize.water_values.sdp.settings import check_one_reservoir

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class YearInputs:
    """One year as the keys describe it."""

    keys: SimulationKeys
    realised: Realisation
    year: Year  # without forecasts

    @classmethod
    def from_keys(cls, keys: SimulationKeys, first_day: date, inflow_year: int | None) -> Self:
        river = keys.loaded_river
        calendar = Calendar(midnight(first_day, river.timezone), HOUR, keys.weeks * (WEEK // HOUR))
        limits.PLANT_PERIODS.check(len(river.parts) * calendar.periods, f"weeks={keys.weeks}")
        last_day = calendar.times[-1].date()
        realised = Realisation.from_keys(
            keys, first_day, last_day, inflow_year, "inflow_years", (first_day.year,)
        )
        real = realised.on(calendar)
        if keys.sells_reserves:
            alone = replace(realised.forecaster, generators={}).sampler(calendar, "plain", with_reserves=True)
            drawn = alone.draw(1, Stream.SAMPLED_RESERVE_PRICE.random(keys.seed, first_day.year))
            real = replace(real, series=real.series | {"reserve_price": drawn.series["reserve_price"]})
        mean_price = keys.loaded_river.net_price(real.price.mean())
        closing = mean_price if keys.closing_value == "auto" else keys.closing_value
        return cls(keys, realised, Year(real, (), keys.forecast_every_weeks, closing))

    def record(self) -> dict[str, Any]:
        calendar = self.year.real.calendar
        return {
            "year": calendar.start.year,
            "first_day": calendar.start.date(),
            "prices": self.realised.price_basis,
            "inflows": self.realised.inflow_basis,
            "closing_eur_mwh": round(self.year.closing_eur_mwh, 6),
        }

    def with_forecasts(self, work: Work) -> Year:
        keys, forecasts, year, progress = self.keys, [], self.year, work.progress
        if keys.runs_sdp:
            progress(f"Fitting a Markov chain for {year.real.calendar.start.year}")
            year = replace(year, chains=self._chains())
        if "sddp" in keys.policies:
            starts = year.real.calendar.times[:: keys.sddp.every_weeks * (WEEK // HOUR)]
            year = replace(year, processes=[self._process(start, work) for start in starts])
        if not keys.needs_forecasts:
            return year
        for start in self.year.real.calendar.times[:: keys.forecast_every_weeks * (WEEK // HOUR)]:
            progress(f"Forecasting from {start.date()}")
            calendar = Calendar(start, DAY, 7 * keys.forecast_weeks)
            if keys.rolling.years:
                forecasts.append(self._replayed(calendar))
            else:
                random = Stream.YEAR_FORECAST.random(keys.seed, start.toordinal())
                forecasts.append(self.realised.forecaster.sampler(calendar, "sobol").draw(keys.n, random))
        return replace(year, forecasts=forecasts)

    def _chains(self) -> Chains:
        keys, start = self.keys, self.year.real.calendar.start
        if keys.rolling.years:
            return Chains.fit(
                keys.loaded_river, self._replayed(Calendar(start, DAY, 7 * YEAR_WEEKS)), keys.sdp
            )
        sampler = chain_sampler(self.realised.forecaster, start, keys.sdp, "sdp")
        drawn = sampler.draw(keys.sdp.scenarios, Stream.CHAIN.random(keys.seed, start.year))
        return Chains.fit(keys.river_as_filed, drawn, keys.sdp)

    def _process(self, start: pd.Timestamp, work: Work) -> Process:
        keys, river = self.keys, self.keys.loaded_river
        if keys.rolling.years:
            paths = filed_paths(river, self._replayed(Calendar(start, DAY, 7 * keys.sddp.weeks)), keys.sddp)
        else:
            paths = self.path_sampler(start).draw(
                Stream.STAGE_PATHS.random(keys.seed, start.toordinal()), work
            )
        return Process.fit(river, paths, keys.sddp)

    def path_sampler(self, start: pd.Timestamp) -> PathSampler:
        river, settings = self.keys.loaded_river, self.keys.sddp
        return PathSampler.checked(
            river, self.realised.forecaster, start, settings.every_weeks, settings, "sddp"
        )

    def _replayed(self, calendar: Calendar) -> Scenarios:
        """Scenarios that are each the unbroken history from the same date in a year, on into the next."""
        rolling, river = self.keys.rolling, self.keys.river_as_filed
        prices, inflows = self.realised.forecaster.histories["price"], self.realised.filed_inflows
        if self.keys.prices is None or prices is None or inflows is None:
            raise InputError("rolling.years takes its scenarios from history. Give prices= and inflows=.")
        price = self._days(prices, rolling.price_years or rolling.years or (), calendar, timedelta())
        shift = self.realised.inflows.first_day - inflows.first_day
        flows = self._days(inflows.select(river.stations), rolling.years or (), calendar, shift)
        series = {"price": price.mean(axis=2)} | dict(
            zip(river.stations, flows.transpose(2, 0, 1), strict=True)
        )
        scenarios = Scenarios.equally_likely(calendar, series)
        given = rolling.probabilities
        return scenarios if given is None else replace(scenarios, probability=np.array(given))

    def _days(self, history: History, years: Sequence[int], calendar: Calendar, shift: timedelta) -> Array:
        """The history of each year, [year, day, channel]."""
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


def inputs_by_year(keys: SimulationKeys, count: int = 1) -> list[YearInputs]:
    if keys.scenarios is not None or keys.forward is not None:
        raise InputError("Each week is forecast from earlier data alone. Remove scenarios= and forward=.")
    if keys.runs_sdp:
        check_one_reservoir(keys.loaded_river)
    if keys.rolling.years and keys.sells_reserves:
        raise InputError("rolling.years replays no reserve prices. Remove it, or reserve_model=.")
    days = keys.first_days(count)
    pairs = zip_longest(days, keys.inflow_years or ())
    return [YearInputs.from_keys(keys, day, inflow_year) for day, inflow_year in pairs]


def simulated(
    keys: SimulationKeys, year_inputs: Sequence[YearInputs], work: Work
) -> list[dict[PolicyName, Run]]:
    """Each year's runs by policy, as far as all the policies came before a stop."""
    _check_samples(keys, year_inputs[0])
    simulator = Policies(
        keys.loaded_river, keys.perfect, keys.rolling, keys.ldr, keys.sdp, keys.sddp, keys.seed
    )
    policies = keys.policies
    alone = len(year_inputs) * len(policies) == 1
    spread = [
        name for name in policies if not (simulator.decomposes(name) or alone or work.workers.count == 1)
    ]
    runs: list[dict[str, Run | None]] = [{} for _ in year_inputs]
    years: dict[int, Year] = {}

    def year(number: int) -> Year:
        if number not in years:
            years[number] = (
                year_inputs[number].year if work.stop.due else year_inputs[number].with_forecasts(work)
            )
        return years[number]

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


def _check_samples(keys: SimulationKeys, inputs: YearInputs) -> None:
    """Refuse samples that are too large now, since they are drawn only after other work."""
    if keys.rolling.years:
        return
    forecaster, start = inputs.realised.forecaster, inputs.year.real.calendar.start
    if keys.needs_forecasts:
        forecaster.sampler(Calendar(start, DAY, 7 * keys.forecast_weeks), "sobol").check(
            keys.n, f"n={keys.n}"
        )
    if keys.runs_sdp:
        chain_sampler(forecaster, start, keys.sdp, "sdp")
    if "sddp" in keys.policies:
        inputs.path_sampler(start)
