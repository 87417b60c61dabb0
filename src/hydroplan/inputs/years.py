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
from hydroplan.base import Array, InputError, limits
from hydroplan.inputs.case import Case
from hydroplan.inputs.realisation import Realisation
from hydroplan.keys import LongTermKeys
from optimize.engine import Work
from optimize.simulation.long_term.policies import Policies, Run, Year
from optimize.simulation.settings import PolicyName
from optimize.streams import Stream
from optimize.water_values.sddp.process import PathSampler, Process, filed_paths
from optimize.water_values.sdp.chains import Chains, chain_sampler
from optimize.water_values.settings import check_one_reservoir

log = logging.getLogger(__name__)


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

    def with_forecasts(self, work: Work) -> Year:
        case, forecasts, year, progress = self.case, [], self.year, work.progress
        if case.keys.runs_sdp:
            progress(f"Fitting a Markov chain for {year.real.calendar.start.year}")
            year = replace(year, chains=self._chains())
        if "sddp" in case.keys.policies:
            starts = year.real.calendar.times[:: case.keys.sddp.every_weeks * (WEEK // HOUR)]
            year = replace(year, processes=[self._process(start, work) for start in starts])
        if not case.keys.needs_forecasts:
            return year
        for start in self.year.real.calendar.times[:: case.keys.forecast_every_weeks * (WEEK // HOUR)]:
            progress(f"Forecasting from {start.date()}")
            calendar = Calendar(start, DAY, 7 * case.keys.forecast_weeks)
            if case.keys.rolling.years:
                forecasts.append(self._replayed(calendar))
            else:
                random = Stream.YEAR_FORECAST.random(case.keys.seed, start.toordinal())
                forecasts.append(
                    self.realised.forecaster.sampler(calendar, "sobol").draw(case.keys.n, random)
                )
        return replace(year, forecasts=forecasts)

    def _chains(self) -> Chains:
        case, start = self.case, self.year.real.calendar.start
        if case.keys.rolling.years:
            return Chains.fit(case.river, self._replayed(Calendar(start, DAY, 7 * YEAR_WEEKS)), case.keys.sdp)
        sampler = chain_sampler(self.realised.forecaster, start, case.keys.sdp, "sdp")
        drawn = sampler.draw(case.keys.sdp.scenarios, Stream.CHAIN.random(case.keys.seed, start.year))
        return Chains.fit(case.river_as_filed, drawn, case.keys.sdp)

    def _process(self, start: pd.Timestamp, work: Work) -> Process:
        case, river = self.case, self.case.river
        if case.keys.rolling.years:
            paths = filed_paths(
                river, self._replayed(Calendar(start, DAY, 7 * case.keys.sddp.weeks)), case.keys.sddp
            )
        else:
            paths = self.path_sampler(start).draw(
                Stream.STAGE_PATHS.random(case.keys.seed, start.toordinal()), work
            )
        return Process.fit(river, paths, case.keys.sddp)

    def path_sampler(self, start: pd.Timestamp) -> PathSampler:
        river, settings = self.case.river, self.case.keys.sddp
        return PathSampler.checked(
            river, self.realised.forecaster, start, settings.every_weeks, settings, "sddp"
        )

    def _replayed(self, calendar: Calendar) -> Scenarios:
        """Scenarios that are each the unbroken history from the same date in a year, on into the next."""
        rolling, river = self.case.keys.rolling, self.case.river_as_filed
        prices, inflows = self.realised.forecaster.histories["price"], self.realised.filed_inflows
        if self.case.keys.prices is None or prices is None or inflows is None:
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
    _check_samples(case, year_inputs[0])
    simulator = Policies(
        case.river,
        case.keys.perfect,
        case.keys.rolling,
        case.keys.ldr,
        case.keys.sdp,
        case.keys.sddp,
        case.keys.seed,
    )
    policies = case.keys.policies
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


def _check_samples(case: Case[LongTermKeys], inputs: YearInputs) -> None:
    """Refuse samples that are too large now, since they are drawn only after other work."""
    if case.keys.rolling.years:
        return
    forecaster, start = inputs.realised.forecaster, inputs.year.real.calendar.start
    if case.keys.needs_forecasts:
        forecaster.sampler(Calendar(start, DAY, 7 * case.keys.forecast_weeks), "sobol").check(
            case.keys.n, f"n={case.keys.n}"
        )
    if case.keys.runs_sdp:
        chain_sampler(forecaster, start, case.keys.sdp, "sdp")
    if "sddp" in case.keys.policies:
        inputs.path_sampler(start)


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
