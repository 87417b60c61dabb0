"""From the keys of every command to those of a plan, each building on the one before."""

import logging
from datetime import date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import ConfigDict, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from forecast.generators.generator import Generator
from forecast.readers.prices import zone_in
from forecast.readers.scenarios import read_scenarios
from forecast.readers.series import Observations, SeriesInput, has_layout, inflow_series, price_series
from forecast.readers.settings import UNAIDED, Reading
from forecast.series import Calendar, Scenarios, check_horizon
from hydroplan import defaults
from hydroplan.inheritance import OWN_TABLES
from hydroplan.keys.values import (
    Correlation,
    Day,
    GeneratorKey,
    HistoryKey,
    Location,
    Rate,
    ScenariosKey,
    existing_files,
    path_or,
)
from hydroplan.plausibility.rivers import check_river, check_state
from hydroplan.resources import bundled_river
from hydroplan_base import InputError, Schema, checkpoint_path, folded, limits, listed
from optimize.market import Market
from optimize.watercourse import River, RiverState, read_state

log = logging.getLogger(__name__)

PRICE_KEYS = ("prices", "cleared", "quarters", "other_prices")
OTHER_SERIES_KEYS = (
    *("inflows", "known", "forward", "scenarios"),
    *("sold", "reserves", "imbalance_prices", "reserve_prices"),
)


class OutputKeys(Schema):
    model_config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, defer_build=True)

    writes: ClassVar[tuple[str, ...]]  # at most, besides config.yaml and report.html

    out: Location | None
    overwrite: bool

    def as_run(self) -> dict[str, Any]:
        """The keys with which to repeat the run."""
        return dict(self)

    def input_files(self) -> list[Path]:
        return [path for key in type(self).model_fields for path in existing_files(getattr(self, key))]


class HistoryKeys(OutputKeys):
    prices: HistoryKey | None
    area: str | None
    inflows: HistoryKey | None
    read: Reading

    def price_file(self, timezone: str) -> Observations | None:
        """What `prices` holds, read once."""
        if self.prices is not None and timezone not in self._price_files:
            self._price_files[timezone] = price_series(
                self.prices, timezone, self.area, self.reading_of(self.prices)
            )
        return self._price_files.get(timezone)

    def inflow_file(self, timezone: str) -> Observations | None:
        """The same for `inflows`."""
        if self.inflows is not None and timezone not in self._inflow_files:
            self._inflow_files[timezone] = inflow_series(
                self.inflows, timezone, self.reading_of(self.inflows)
            )
        return self._inflow_files.get(timezone)

    @cached_property
    def _price_files(self) -> dict[str, Observations]:
        return {}

    @cached_property
    def _inflow_files(self) -> dict[str, Observations]:
        return {}

    def reading_of(self, given: object) -> Reading:
        """`read` is for the user's files, and would misread the tables that a run has written.

        The rows and columns that it names are for those of the run's series that have them.
        """
        if isinstance(given, Path) and given.name in OWN_TABLES:
            return UNAIDED
        is_described = any(given is series for series in self._described_series)
        return self.read if is_described else self.read.without_layout()

    @cached_property
    def _described_series(self) -> list[SeriesInput]:
        """All of them if none fits, so that reading the first says what it lacks."""
        series = {
            key: given
            for key in (*PRICE_KEYS, *OTHER_SERIES_KEYS)
            if isinstance(given := getattr(self, key, None), tuple | pd.Series | pd.DataFrame)
            or (isinstance(given, Path) and given.name not in OWN_TABLES and not given.is_dir())
        }
        if len(series) < 2 or self.read == self.read.without_layout():
            return list(series.values())
        fitting = [key for key, given in series.items() if has_layout(given, self.read)]
        if self.read.value_column and fitting[1:] and set(fitting) - set(PRICE_KEYS):
            raise InputError(
                f"read.value_column fits the files of both {fitting[0]}= and {fitting[1]}=. Read the one "
                "that needs it with `hydroplan convert`, and give its series.csv."
            )
        return [series[key] for key in fitting or series]


class RunKeys(HistoryKeys):
    seed: NonNegativeInt
    known: HistoryKey | None

    def generator(self, key: str) -> Generator:
        """The one that a key names or holds, read once."""
        from forecast.checkpoint import read_checkpoint  # loads torch, which a scenario file does not need

        if isinstance(given := getattr(self, key), Generator):
            return given
        if key not in self._generators:
            self._generators[key] = read_checkpoint(checkpoint_path(key, given))
        return self._generators[key]

    @cached_property
    def _generators(self) -> dict[str, Generator]:
        return {}


class ModelKeys(RunKeys):
    price_model: GeneratorKey | None
    inflow_model: GeneratorKey | None
    start: Day | None

    @model_validator(mode="before")
    @classmethod
    def _with_bundled_generators(cls, keys: Any) -> Any:
        """`auto` is the area's price generator, and a bundled river's own for inflows."""
        area, river = folded(str(keys.get("area"))), bundled_river(keys.get("river"))
        bundled = {
            "price_model": area if area in defaults.AREA_MODELS else defaults.AREA_MODELS[0],
            "inflow_model": river.inflow_model if river else defaults.RIVER_MODEL,
        }
        is_auto = {key: isinstance(keys.get(key), str) and keys[key] == "auto" for key in bundled}
        return keys | {key: name for key, name in bundled.items() if is_auto[key]}


class GeneratorKeys(ModelKeys):
    river: Annotated[str | Path | River, path_or(River, names=True)]
    market: Market
    reserve_model: GeneratorKey | None
    growth: tuple[Rate, Rate]
    forward: HistoryKey | None
    correlation: Correlation

    @field_validator("market", mode="before")
    @classmethod
    def _as_in_the_first_release(cls, market: Any) -> Any:
        """A user's market file from release 1.0.0 lacks these keys, and keeps its meaning."""
        return {"offer_limit": 2, "timezone": None} | market if isinstance(market, dict) else market

    @field_validator("growth", mode="before")
    @classmethod
    def _as_range(cls, growth: Any) -> Any:
        return growth if isinstance(growth, list | tuple) else (growth, growth)

    @property
    def river_name(self) -> str:
        """The river as the user gave it, for messages."""
        return self.river.name if isinstance(self.river, River) else str(self.river)

    @cached_property
    def river_as_filed(self) -> River:
        river = self.river if isinstance(self.river, River) else River.load(self.river, self.read)
        for parts in (river.reservoirs, river.plants, river.gates, river.pumps):
            limits.PLANTS.check(len(parts), self.river_name)
        check_river(river, self.river_name)
        return river

    @cached_property
    def first_day(self) -> date:
        return self.start or datetime.now(ZoneInfo(self.river_as_filed.timezone)).date() + timedelta(1)

    def market_days(self, first_day: date, days: int, step: pd.Timedelta) -> Calendar:
        """A calendar of market days, with times on the river's clock."""
        check_horizon(days, step)
        return Calendar.for_days(first_day, days, step, self.river_as_filed.timezone, self.market.timezone)

    def as_run(self) -> dict[str, Any]:
        keys = {key: getattr(self, key) for key in type(self).model_fields}
        return keys if keys.get("scenarios") is not None else keys | {"start": self.first_day}


class PlanningKeys(GeneratorKeys):
    state: Annotated[Path | pd.DataFrame, path_or(pd.DataFrame)] | None
    fill: Annotated[float, Field(ge=0, le=1)] | None
    scenarios: ScenariosKey | None
    workers: PositiveInt | None
    cluster: str | None

    @property
    def runs_sdp(self) -> bool:
        return False

    @property
    def runs_on_segments(self) -> bool:
        """Whether its results leave out the units' limits and starts."""
        return True

    @property
    def stated_zone(self) -> str | None:
        """The bidding zone, as a key or the price history names it."""
        if (zone := zone_in(self.area or "")) or self.scenarios is not None or self.price_model is None:
            return zone
        prices = self.price_file(self.generator("price_model").description.timezone)
        return prices.area if prices else None

    @cached_property
    def zone(self) -> str | None:
        """The stated zone, or else that of the price generator or of the bundled river."""
        draws = self.scenarios is None and self.price_model is not None
        learned = self.generator("price_model").description.area if draws else None
        return (
            self.stated_zone or learned or (bundled.area if (bundled := bundled_river(self.river)) else None)
        )

    @cached_property
    def loaded_river(self) -> River:
        """The river in today's state, with its zone's production fee."""
        river = self.river_as_filed
        if self.runs_on_segments and (names := [plant.name for plant in river.plants if plant.units]):
            log.warning(
                "Linear models run the units of %s on their concave envelope, at the reference head, with no "
                "minimum output and no start cost.",
                listed(names),
            )
        names = [way.name for way in map(river.waterways.__getitem__, river.committed) if way.kind == "pump"]
        if self.runs_on_segments and names:
            log.warning(
                "Linear models run the pumps %s for any share of a period, with no start cost.", listed(names)
            )
        river = self.loaded_state.applied_to(river)
        check_state(river, self.state_name)
        return river.paying(self.market.production_fee_in(self.zone)).losing_water(self._has_negative_inflows)

    @cached_property
    def scenario_file(self) -> Scenarios | None:
        """What `scenarios` holds, read once."""
        river, given = self.river_as_filed, self.scenarios
        return (
            None
            if given is None
            else read_scenarios(given, river.timezone, river.stations, self.reading_of(given))
        )

    @property
    def _has_negative_inflows(self) -> bool:
        river = self.river_as_filed
        if self.scenario_file is not None:
            return bool((river.inflow(self.scenario_file) < 0).any())
        if (
            self.inflow_model not in (None, "constant")
            and self.generator("inflow_model").description.negative_inflows
        ):
            return True
        history = self.inflow_file(river.timezone)
        return history is not None and bool((history.values < 0).any(axis=None))

    @cached_property
    def loaded_state(self) -> RiverState:
        river = self.river_as_filed
        if self.state is None:
            return RiverState.of(river if self.fill is None else river.filled(self.fill))
        if self.fill is not None:
            raise InputError("state= and fill= both set the volumes. Remove one.")
        return read_state(river, self.state, self.reading_of(self.state))

    @property
    def state_name(self) -> str:
        """Where the state comes from, for messages."""
        if self.state is not None:
            return str(self.state) if isinstance(self.state, Path) else "the state table"
        return self.river_name if self.fill is None else f"{self.river_name} with fill={self.fill:g}"
