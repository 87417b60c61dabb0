"""What a command's keys name: its files, generators, river and state, each read once."""

import logging
import os
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import pandas as pd

from forecast.generators.generator import Generator
from forecast.readers.history import inflow_history, price_history, read_known, read_scenarios
from forecast.readers.series import Observations, SeriesInput, has_layout, inflow_series, price_series
from forecast.readers.settings import UNAIDED, Reading
from forecast.series.calendar import Calendar, Scenarios, check_horizon, midnight, parse_step
from forecast.series.history import History, KnownArchive, Quantity
from hydroplan.base import InputError, checkpoint_path, limits, listed
from hydroplan.inputs.folders import OWN_TABLES
from hydroplan.inputs.plausibility import (
    check_inflows,
    check_prices,
    check_river,
    check_scenarios,
    check_state,
)
from hydroplan.keys import (
    SERIES,
    GeneratorKeys,
    HistoryKeys,
    PlanningKeys,
    RunKeys,
    bundled_river,
    not_a_water_value,
)
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState, read_state

if TYPE_CHECKING:
    from optimize.water_values.values import WaterValues

log = logging.getLogger(__name__)
SeriesK = TypeVar("SeriesK", bound=HistoryKeys, covariant=True)
RiverK = TypeVar("RiverK", bound=GeneratorKeys, covariant=True)
PlanningK = TypeVar("PlanningK", bound=PlanningKeys, covariant=True)

QUANTITIES: tuple[Quantity, ...] = ("price", "inflow")
PRICE_KEYS = ("prices", "cleared", "quarters", "other_prices")
CONDITIONS = ("prices", "inflows", "known", "forward")  # keys that only generators have a use for


class SeriesCase(Generic[SeriesK]):
    """The keys of any command that reads history."""

    def __init__(self, keys: SeriesK) -> None:
        self.keys = keys
        self._observations: dict[tuple[Quantity, str], Observations] = {}
        self._generators: dict[str, Generator] = {}

    def observations(self, quantity: Quantity, timezone: str) -> Observations | None:
        """What `prices` or `inflows` holds."""
        if (given := self.keys.prices if quantity == "price" else self.keys.inflows) is None:
            return None
        if (quantity, timezone) not in self._observations:
            reading = self.reading_of(given)
            self._observations[quantity, timezone] = (
                price_series(given, timezone, self.keys.area, reading)
                if quantity == "price"
                else inflow_series(given, timezone, reading)
            )
        return self._observations[quantity, timezone]

    def generator(self, key: str) -> Generator:
        """The one that a key names or holds."""
        from forecast.checkpoint import read_checkpoint  # loads torch, which a scenario file does not need

        if isinstance(given := getattr(self.keys, key), Generator):
            return given
        if key not in self._generators:
            self._generators[key] = read_checkpoint(checkpoint_path(key, given))
        return self._generators[key]

    def reading_of(self, given: object) -> Reading:
        """`read` is for the user's files, and would misread the tables that a run has written.

        The rows and columns that it names are for those of the run's series that have them.
        """
        if isinstance(given, Path) and given.name in OWN_TABLES:
            return UNAIDED
        is_described = any(given is series for series in self._described_series)
        return self.keys.read if is_described else self.keys.read.without_layout()

    @cached_property
    def _described_series(self) -> list[SeriesInput]:
        """All of them if none fits, so that reading the first says what it lacks."""
        series = {
            key: given
            for key in (*self.keys.marked(SERIES), "scenarios")
            if isinstance(given := getattr(self.keys, key, None), tuple | pd.Series | pd.DataFrame)
            or (isinstance(given, Path) and given.name not in OWN_TABLES and not given.is_dir())
        }
        if len(series) < 2 or self.keys.read == self.keys.read.without_layout():
            return list(series.values())
        fitting = [key for key, given in series.items() if has_layout(given, self.keys.read)]
        if self.keys.read.value_column and fitting[1:] and set(fitting) - set(PRICE_KEYS):
            raise InputError(
                f"read.value_column fits the files of both {fitting[0]}= and {fitting[1]}=. Read the one "
                "that needs it with `hydroplan convert`, and give its series.csv."
            )
        return [series[key] for key in fitting or series]


class RiverCase(SeriesCase[RiverK]):
    """The keys of a command with a river, and the time at which it runs."""

    def __init__(self, keys: RiverK, now: pd.Timestamp) -> None:
        super().__init__(keys)
        self.now = now

    @property
    def river_name(self) -> str:
        """The river as the user gave it, for messages."""
        return self.keys.river.name if isinstance(self.keys.river, River) else str(self.keys.river)

    @cached_property
    def river_as_filed(self) -> River:
        given = self.keys.river
        river = given if isinstance(given, River) else River.load(given, self.keys.read)
        for parts in (river.reservoirs, river.plants, river.gates, river.pumps):
            limits.PLANTS.check(len(parts), self.river_name)
        check_river(river, self.river_name)
        return river

    @cached_property
    def first_day(self) -> date:
        return self.keys.start or self.now.tz_convert(self.river_as_filed.timezone).date() + timedelta(1)

    def starting(self, day: date) -> Self:
        """The same case with this first day."""
        moved = copy(self)
        moved.first_day = day
        return moved

    def market_days(self, first_day: date, days: int, step: pd.Timedelta) -> Calendar:
        """A calendar of market days, with times on the river's clock."""
        check_horizon(days, step)
        return Calendar.for_days(
            first_day, days, step, self.river_as_filed.timezone, self.keys.market.timezone
        )

    def as_run(self) -> dict[str, Any]:
        """The keys with which to repeat the run on another day."""
        keys = self.keys.as_run()
        return keys if keys.get("scenarios") is not None else keys | {"start": self.first_day}


class Case(RiverCase[PlanningK]):
    """The keys of a command that plans, with the river in today's state."""

    @property
    def stated_zone(self) -> str | None:
        """The bidding zone, as a key or the price history names it."""
        if self.keys.stated_zone or not self._draws_prices:
            return self.keys.stated_zone
        prices = self.observations("price", self.generator("price_model").description.timezone)
        return prices.area if prices else None

    @cached_property
    def zone(self) -> str | None:
        """The stated zone, or else that of the price generator or of the bundled river."""
        learned = self.generator("price_model").description.area if self._draws_prices else None
        return self.stated_zone or learned or self.bundled_zone

    @property
    def bundled_zone(self) -> str | None:
        """That of the river, if it is a bundled one."""
        return bundled.area if (bundled := bundled_river(self.keys.river)) else None

    @property
    def _draws_prices(self) -> bool:
        return self.keys.scenarios is None and self.keys.price_model is not None

    @cached_property
    def river(self) -> River:
        """The river in today's state, with its zone's production fee."""
        river = self.river_as_filed
        if self.keys.runs_on_segments and (names := [plant.name for plant in river.plants if plant.units]):
            log.warning(
                "Linear models run the units of %s on their concave envelope, at the reference head, with no "
                "minimum output and no start cost.",
                listed(names),
            )
        names = [way.name for way in map(river.waterways.__getitem__, river.committed) if way.kind == "pump"]
        if self.keys.runs_on_segments and names:
            log.warning(
                "Linear models run the pumps %s for any share of a period, with no start cost.", listed(names)
            )
        river = self.state.applied_to(river)
        check_state(river, self.state_name)
        fee = self.keys.market.production_fee_in(self.zone)
        return river.paying(fee).losing_water(self._has_negative_inflows)

    @cached_property
    def scenario_file(self) -> Scenarios | None:
        """What `scenarios` holds."""
        river, given = self.river_as_filed, self.keys.scenarios
        if given is None:
            return None
        return read_scenarios(given, river.timezone, river.stations, self.reading_of(given))

    @property
    def _has_negative_inflows(self) -> bool:
        river = self.river_as_filed
        if self.scenario_file is not None:
            return bool((river.inflow(self.scenario_file) < 0).any())
        if (
            self.keys.inflow_model not in (None, "constant")
            and self.generator("inflow_model").description.negative_inflows
        ):
            return True
        history = self.observations("inflow", river.timezone)
        return history is not None and bool((history.values < 0).any(axis=None))

    @cached_property
    def state(self) -> RiverState:
        river = self.river_as_filed
        if self.keys.state is None:
            return RiverState.of(river if self.keys.fill is None else river.filled(self.keys.fill))
        if self.keys.fill is not None:
            raise InputError("state= and fill= both set the volumes. Remove one.")
        return read_state(river, self.keys.state, self.reading_of(self.keys.state))

    @property
    def state_name(self) -> str:
        """Where the state comes from, for messages."""
        if self.keys.state is not None:
            return str(self.keys.state) if isinstance(self.keys.state, Path) else "the state table"
        return (
            self.river_name if self.keys.fill is None else f"{self.river_name} with fill={self.keys.fill:g}"
        )

    @cached_property
    def filed_water_values(self) -> "WaterValues | None":
        """Those that `water_value` names or holds."""
        from optimize.water_values.values import Valuation, WaterValues, read_water_values  # loads Pyomo

        if isinstance(given := getattr(self.keys, "water_value", None), Path):
            if not os.path.isfile(given):  # noqa: PTH113
                raise InputError(f"water_value: {not_a_water_value(given)}")
            return read_water_values(given)
        if isinstance(given, Valuation):
            if not given.converged:
                log.warning("water_value: its run did not converge.")
            return given.values
        return given if isinstance(given, WaterValues) else None


def given_scenarios(
    case: Case[PlanningKeys], days: int | None = None, step: str | None = None
) -> Scenarios | None:
    """The scenarios that stand in for the generators, if no other key says otherwise."""
    if (scenarios := case.scenario_file) is None:
        return None
    calendar = scenarios.calendar
    # A file that starts at the river's midnight has the river's days.
    if calendar.start != midnight(calendar.first_day, case.river.timezone):
        calendar = replace(calendar, day_zone=case.keys.market.timezone)
    conflicts = {key: getattr(case.keys, key) is not None for key in CONDITIONS} | {
        "correlation": case.keys.correlation != "auto",
        "start": case.keys.start not in (None, calendar.first_day),
        "days": days not in (None, round(calendar.hours / 24)),
        "step": step is not None and parse_step(step) != calendar.step,
    }
    if names := [f"{key}=" for key, conflict in conflicts.items() if conflict]:
        raise InputError(
            f"{scenarios.source} already sets the scenarios and their calendar. Remove {', '.join(names)}, "
            "or else scenarios=."
        )
    check_scenarios(scenarios, case.river)
    return replace(scenarios, calendar=calendar)


def load_generator(case: SeriesCase[RunKeys], quantity: Quantity, key: str | None = None) -> Generator:
    generator = case.generator(key := key or f"{quantity}_model")
    if (made := generator.description.quantity) != quantity:
        raise InputError(f"{key}: this generator makes {made}s. Give it as {made}_model.")
    return generator


def read_series(case: SeriesCase[HistoryKeys], quantity: Quantity, timezone: str) -> Observations | None:
    if quantity == "inflow":
        if (inflows := case.observations("inflow", timezone)) is not None:
            check_inflows(inflows)
        return inflows
    if (prices := case.observations("price", timezone)) is None:
        return None
    if not prices.capacity:
        market = case.keys.market if isinstance(case, RiverCase) else None
        check_prices(prices.values["price"], prices.source, market)
        return prices
    reserves = f"{prices.source} has reserve prices, per MW and hour, and not energy prices"
    if isinstance(case, Case):
        raise InputError(f"{reserves}. Give day-ahead prices in EUR/MWh.")
    log.warning("%s.", reserves)
    return prices


def read_history(
    case: SeriesCase[HistoryKeys], quantity: Quantity, timezone: str, scoring: bool = False
) -> History | None:
    """The history that the keys name. For `scoring`, which needs observations, no gap is filled."""
    if (observed := read_series(case, quantity, timezone)) is None:
        return None
    return (price_history if quantity == "price" else inflow_history)(observed, timezone, fill=not scoring)


def read_known_inputs(case: SeriesCase[RunKeys], timezone: str) -> KnownArchive | None:
    given = case.keys.known
    return None if given is None else read_known(given, timezone, case.reading_of(given))
