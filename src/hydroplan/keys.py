"""The keys that commands share, each with its type, default, check and description in one field.

A command's Python signature, its `--help`, Hydra's defaults and the page of keys all come from these fields.
Checking them reads no file and no clock.
"""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from datetime import date, datetime, time
from os import PathLike
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Literal,
    NamedTuple,
    Self,
    TypeAlias,
    TypeVar,
)

import numpy as np
import pandas as pd
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainValidator,
    PositiveInt,
    model_validator,
)

from forecast.generators.generator import Generator
from forecast.readers.quantities import zone_in
from forecast.readers.series import SeriesInput
from forecast.readers.settings import Reading
from forecast.series.calendar import Scenarios
from hydroplan.base import OR_ONE, Items, OneOf, Schema, folded, home_path
from optimize.engine.auto import Auto
from optimize.engine.benders import LShaped
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.solvers import BatchSolver, Extensive, Solver
from optimize.engine.workers import BackendName
from optimize.market.rules import Market
from optimize.simulation.settings import (
    LdrPolicy,
    PerfectPolicy,
    PolicyName,
    RollingPolicy,
    SddpPolicy,
    SdpPolicy,
    Years,
)
from optimize.water_values.settings import METHODS, Method, Weeks
from optimize.watercourse.river import River

if TYPE_CHECKING:
    from optimize.water_values.values import Valuation

AREA_MODELS = ("se1", "se2", "se3", "se4", "no2", "fi")  # the bundled price generators, the usual one first
USUAL_RIVER = "skellefte"
SERIES, PYTHON_ONLY = "series", "Python only"  # marks on a key's type

Given = TypeVar("Given")
Checked = TypeVar("Checked")
if TYPE_CHECKING:

    class Key(Generic[Given, Checked]):
        """Tells an editor what a caller may give, and what that is once it is checked."""

        def __get__(self, keys: object, owner: object) -> Checked: ...
        def __set__(self, keys: object, value: Given) -> None: ...

else:

    class Key:
        def __class_getitem__(cls, types: tuple[Any, Any]) -> Any:
            return Annotated[types[1], cls]


def usual(default: object) -> Any:
    """The default of a `Key`, as a caller would give it."""
    return default


class BundledRiver(NamedTuple):
    name: str  # in its file, by which a changed copy in Python is known too
    inflow_model: str
    area: str


BUNDLED_RIVERS = {
    "skellefte": BundledRiver("Skellefteälven", "skellefte", "SE1"),
    "lule": BundledRiver("Luleälven", "lule", "SE1"),
    "maudal_a": BundledRiver("Maudal A", "bulken", "NO2"),
    "maudal_b": BundledRiver("Maudal B", "bulken", "NO2"),
    "pumped": BundledRiver("Fictional pumped river", "constant", "SE1"),
}


def bundled_river(given: object) -> BundledRiver | None:
    """The one that the key `river` names, or holds."""
    if isinstance(given, River):
        return next((river for river in BUNDLED_RIVERS.values() if river.name == given.name), None)
    return BUNDLED_RIVERS.get(given) if isinstance(given, str) else None


def path_or(*objects: type, names: bool = False) -> PlainValidator:
    """A path, or one of these objects from Python. With `names`, text may be a bundled name."""

    def validate(value: Any) -> Any:
        if isinstance(value, objects) or (names and isinstance(value, str)):
            return value
        if isinstance(value, str | PathLike) and str(value):
            return home_path(value)
        raise ValueError(f"give {' or '.join(['a path', *(f'a {kind.__name__}' for kind in objects)])}")

    return PlainValidator(validate)


def _series(value: Any) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str | PathLike) and str(name) for name in names):
        raise ValueError("give a path, a glob, a list of them, a Series or a DataFrame")
    return tuple(map(home_path, names)) if names is value else home_path(value)


def _day(value: Any) -> date:
    try:
        day = value if isinstance(value, date) else date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"'{value}' is not a date. Write one such as 2026-03-10") from None
    if not 1900 <= day.year <= 2200:
        raise ValueError(f"{day} is outside the years 1900 to 2200. Check the year")
    return day.date() if isinstance(day, datetime) else day


def _moment(value: Any) -> datetime | time:
    if isinstance(value, datetime | time):
        return value
    with suppress(ValueError):
        if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text := str(value)):
            return time(*map(int, text.split(":")))  # type: ignore[arg-type]
        if ":" in text and 1900 <= (moment := datetime.fromisoformat(text)).year <= 2200:
            return moment
    raise ValueError(f"'{value}' is not a time. Write one such as 11:00, or 2026-03-09T11:00")


def _correlation(value: Any) -> float | str:
    if value != "auto" and not (
        isinstance(value, int | float) and not isinstance(value, bool) and -1 <= value <= 1
    ):
        raise ValueError("give a number from -1 to 1, or auto")
    return value if value == "auto" else float(value)


def _water_value(value: Any) -> Any:
    if isinstance(value, str) and value in ("auto", "river"):
        return value
    try:
        if 0 <= float(value) < float("inf") and not isinstance(value, bool | np.bool_):
            return float(value)
    except (TypeError, ValueError):
        from optimize.water_values.values import Valuation, WaterValues  # loads Pyomo

        if isinstance(value, Valuation | WaterValues):
            return value
        if isinstance(value, str | PathLike):
            return home_path(value)
    raise ValueError(not_a_water_value(value))


def not_a_water_value(value: object) -> str:
    return f"'{value}' is not auto, river, a price of 0 or more in EUR/MWh, or an existing file. Give one."


def _as_range(growth: Any) -> Any:
    return growth if isinstance(growth, list | tuple) else (growth, growth)


File: TypeAlias = str | PathLike[str]
Changes: TypeAlias = Mapping[str, Any]  # to a section's defaults
Day: TypeAlias = Annotated[date, PlainValidator(_day)]
Rate: TypeAlias = Annotated[float, Field(ge=-0.5, le=0.5)]
Confidence: TypeAlias = Annotated[float, Field(ge=0.5, lt=1)]

DayKey: TypeAlias = Key[date | str | None, Day | None]
FolderKey: TypeAlias = Key[File | None, Annotated[Path, path_or()] | None]
SeriesKey: TypeAlias = Key[
    pd.Series | pd.DataFrame | File | Sequence[File] | None,
    Annotated[Annotated[SeriesInput, PlainValidator(_series)] | None, SERIES],
]
GeneratorKey: TypeAlias = Key[
    Generator | File | None, Annotated[str | Path | Generator, path_or(Generator, names=True)] | None
]
ScenariosKey: TypeAlias = Key[
    Scenarios | pd.DataFrame | File | None,
    Annotated[Path | pd.DataFrame | Scenarios, path_or(pd.DataFrame, Scenarios)] | None,
]
Section: TypeAlias = Key[Checked | Changes | None, Checked]


class CommandKeys(Schema):
    """What every command's keys have."""

    model_config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)

    command: ClassVar[str]
    examples: ClassVar[tuple[str, ...]]
    writes: ClassVar[tuple[str, ...]]  # at most, besides config.yaml and report.html

    out: FolderKey = usual(None)
    """The folder to write to. In Python, nothing is written without it."""
    overwrite: bool = False
    """Whether the run may replace another's results in `out`."""

    @classmethod
    def marked(cls, mark: str) -> list[str]:
        return [key for key, field in cls.model_fields.items() if mark in field.metadata]

    @classmethod
    def choices(cls, key: str) -> dict[str, type[Schema]]:
        """The classes of a group, such as `problem`, by their names. Empty for any other key."""
        return next((mark.by_name for mark in cls.model_fields[key].metadata if isinstance(mark, OneOf)), {})

    @classmethod
    def usual_settings(cls, key: str) -> type[Schema] | None:
        """The class of a section, such as `risk`, or of a group's default. None for a plain key."""
        field = cls.model_fields[key]
        kind = cls.choices(key)[field.default] if cls.choices(key) else field.annotation
        return kind if isinstance(kind, type(Schema)) and issubclass(kind, Schema) else None

    @classmethod
    def default_values(cls, chosen: Mapping[str, type[Schema]] | None = None) -> dict[str, Any]:
        """All the defaults as plain values, with these choices in place of their groups' usual ones."""
        values = {
            key: field.default for key, field in cls.model_fields.items() if PYTHON_ONLY not in field.metadata
        }
        kinds = {key: kind for key in values if (kind := cls.usual_settings(key))} | dict(chosen or {})
        # Those that change the defaults of other keys come last.
        for key in sorted(kinds, key=lambda key: hasattr(kinds[key], "other_defaults")):
            values = merged(values, defaults_under(key, kinds[key]))
        return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}

    def as_run(self) -> dict[str, Any]:
        """The keys as config.yaml records them."""
        left_out = self.marked(PYTHON_ONLY)
        return {key: value for key, value in self if key not in left_out or value is not None}


def defaults_under(key: str, settings: type[Schema]) -> dict[str, Any]:
    """The defaults of these settings under their key, and those of other keys that they change."""
    return {key: settings().model_dump(mode="json")} | deepcopy(getattr(settings, "other_defaults", {}))


def merged(values: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(values)
    for key, change in changes.items():
        nested = isinstance(change, Mapping) and isinstance(values.get(key), dict)
        result[key] = merged(values[key], change) if nested else change
    return result


class HistoryKeys(CommandKeys):
    prices: SeriesKey = usual(None)
    """Price history in EUR/MWh, from which any forecasts start: files, or a Series by time."""
    area: str | None = None
    """The bidding zone, which chooses a bundled price generator, or the column to take from a price file."""
    inflows: SeriesKey = usual(None)
    """Inflow history in m³/s: files, or a DataFrame by date with a column for each plant."""
    read: Section[Reading] = usual({})
    """What the files do not say themselves, such as their units."""


class RunKeys(HistoryKeys):
    known: SeriesKey = usual(None)
    """Inputs that are known in advance, such as a wind forecast."""
    seed: NonNegativeInt = 0
    """The same seed gives the same result."""


class ModelKeys(RunKeys):
    start: DayKey = usual(None)
    """The first local day. None is tomorrow."""
    price_model: GeneratorKey = usual("auto")
    """The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is the area's, or else
    se1. None leaves the price out of `sample` and `score`."""
    inflow_model: GeneratorKey = usual("auto")
    """The same for inflows, or constant for the river's means. auto is a bundled river's own, or else
    skellefte."""

    @model_validator(mode="before")
    @classmethod
    def _with_bundled_generators(cls, keys: Any) -> Any:
        area, river = folded(str(keys.get("area"))), bundled_river(keys.get("river"))
        bundled = {
            "price_model": area if area in AREA_MODELS else AREA_MODELS[0],
            "inflow_model": (river or BUNDLED_RIVERS[USUAL_RIVER]).inflow_model,
        }
        given = {key: keys.get(key, "auto") for key in bundled}
        return keys | {
            key: bundled[key] for key, model in given.items() if isinstance(model, str) and model == "auto"
        }


class GeneratorKeys(ModelKeys):
    river: Key[River | File, Annotated[str | Path | River, path_or(River, names=True)]] = usual(USUAL_RIVER)
    """A bundled river's name, a river file or a `River`."""
    market: Key[Market | Changes | str, Annotated[Market, OneOf([Market])]] = usual("nord_pool")
    """The market's rules and fees."""
    reserve_model: GeneratorKey = usual(None)
    """A generator of reserve prices in EUR/MW per hour, for sdp. `sample` adds them as `reserve_price`."""
    growth: Key[float | Sequence[float], Annotated[tuple[Rate, Rate], BeforeValidator(_as_range)]] = usual(0)
    """The growth of prices, as a share per year. A pair is a range to draw it from."""
    forward: SeriesKey = usual(None)
    """Monthly prices in EUR/MWh, to which the scenarios are anchored."""
    correlation: Annotated[float | Literal["auto"], PlainValidator(_correlation)] = "auto"
    """That of the slow factors of prices and inflows, below 0 if dry years are dear. auto estimates it from
    long histories, or else takes 0."""


class PlanningKeys(GeneratorKeys):
    state: Key[pd.DataFrame | File | None, Annotated[Path | pd.DataFrame, path_or(pd.DataFrame)] | None] = (
        usual(None)
    )
    """Today's volumes, recent releases and running units."""
    fill: Annotated[float, Field(ge=0, le=1)] | None = None
    """Or one share from 0 to 1, at which all reservoirs start."""
    scenarios: ScenariosKey = usual(None)
    """Scenarios in place of the generators. They set the calendar."""
    workers: PositiveInt | None = None
    """The number of threads or processes. None is one for each core."""
    cluster: str | None = None
    """A Dask scheduler's address, in place of local processes."""

    @property
    @abstractmethod
    def backend(self) -> BackendName: ...

    @property
    def runs_sdp(self) -> bool:
        return False

    @property
    def runs_on_segments(self) -> bool:
        """Whether its results leave out the units' limits and starts."""
        return True

    @property
    def stated_zone(self) -> str | None:
        return zone_in(self.area or "")


class BatchKeys(PlanningKeys):
    """The keys of a command that has no two-stage solver."""

    solver: Section[BatchSolver] = usual({})
    """What solves the linear programs."""

    @property
    def backend(self) -> BackendName:
        return self.solver.backend


class ReplayKeys(PlanningKeys):
    """The keys of a run through days or years that have passed."""

    prices: SeriesKey = usual(None)
    """Real prices in EUR/MWh: files, or a Series by time. None is a sampled path, which `backtest`
    refuses."""
    inflows: SeriesKey = usual(None)
    """Real inflows in m³/s: files, or a DataFrame by date. None is a sampled path."""
    scenarios: ScenariosKey = usual(None)
    """Refused, since each forecast may use only earlier data."""
    forward: SeriesKey = usual(None)
    """Refused likewise."""

    @model_validator(mode="after")
    def _refuse_later_data(self) -> Self:
        if self.scenarios is not None or self.forward is not None:
            raise ValueError("Each forecast is made from earlier data alone. Remove scenarios= and forward=")
        return self


class ValuingKeys(PlanningKeys):
    method: Key[Method | Changes | str, Annotated[Method, OneOf(METHODS)]] = usual("week_ahead")
    """How stored water is valued."""

    @property
    def runs_sdp(self) -> bool:
        return self.method.commits_units


class WaterKeys(ValuingKeys):
    water_value: Key[
        "float | Valuation | File",
        Annotated[float | Literal["auto", "river"] | Path | Any, PlainValidator(_water_value)],
    ] = usual("auto")
    """A flat price in EUR/MWh, a water_value.json, a `Valuation`, river for the reservoirs' `end_value_eur`,
    or auto to compute it."""

    @property
    def stage_risk(self) -> Risk:
        """What a multi-stage method weighs at each stage."""
        return NEUTRAL

    def as_run(self) -> dict[str, Any]:
        # A `Valuation` is recorded by its cuts.
        return super().as_run() | {"water_value": getattr(self.water_value, "values", self.water_value)}


class SoldKeys(WaterKeys):
    """The keys of what is sold already."""

    sold: SeriesKey = usual(None)
    """What is sold: `time` and `sold_mw`, or the folder of a solve with orders, which also brings the keys
    that are not given, such as its river."""
    state_time: Key[
        datetime | time | str | None, Annotated[datetime | time, PlainValidator(_moment)] | None
    ] = usual(None)
    """When the state held, such as 11:00: in `solve` on the eve of the plan, and in `dispatch` on its first
    day, where the plan then starts. None is the state's own time, or else the day's start."""
    cleared: SeriesKey = usual(None)
    """The prices at which the auction cleared, in EUR/MWh. In `dispatch` they replace the forecast's, and in
    `solve` None takes `prices`."""
    accepted_blocks: Annotated[Items[str], OR_ONE] | None = None
    """The names of that folder's blocks that the exchange accepted. None assumes those that are in the
    money."""
    reserves: SeriesKey = usual(None)
    """The reserve capacity that is sold: `time`, and MW in columns such as fcr_n or mfrr_up."""

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | {"state_time": self.state_time and self.state_time.isoformat()}


class SolvingKeys(WaterKeys):
    solver: Key[Solver | Changes | str, Annotated[Solver, OneOf([Auto, LShaped, Extensive])]] = usual("auto")
    """The solver."""
    risk: Section[Risk] = usual({})
    """How far the worst outcomes are weighed."""

    @property
    def backend(self) -> BackendName:
        return self.solver.batch_backend

    @property
    def stage_risk(self) -> Risk:
        return self.risk


class ResumeKeys(CommandKeys):
    resume: FolderKey = usual(None)
    """The `out` of an interrupted run, to continue it. `solve` keeps its progress if it samples its
    scenarios, and `water-value` with sddp."""


class LongTermKeys(ReplayKeys, BatchKeys):
    """The keys of policies that run through years."""

    years: Years | None = None
    """The years of `prices` to run, each from the same state. None is the coming year."""
    inflow_years: Years | None = None
    """A year of `inflows` for each of them. None is the same years."""
    start: DayKey = usual(None)
    """The day and month on which each year begins. None is 1 January."""
    weeks: Weeks = 52
    """The weeks in each year."""
    closing_value: Literal["auto"] | NonNegativeFloat = "auto"
    """The worth of the change in stored water, in EUR/MWh. auto is the year's mean price."""
    n: PositiveInt = 64
    """The scenarios in each forecast."""
    forecast_every_weeks: Weeks = 4
    """The weeks between forecasts."""
    perfect: Section[PerfectPolicy] = usual({})
    """The settings of the policy perfect."""
    rolling: Section[RollingPolicy] = usual({})
    """Those of rolling and deterministic."""
    ldr: Section[LdrPolicy] = usual({})
    """Those of ldr."""
    sdp: Section[SdpPolicy] = usual({})
    """Those of sdp."""
    sddp: Section[SddpPolicy] = usual({})
    """Those of sddp."""

    @property
    @abstractmethod
    def policies(self) -> list[PolicyName]: ...

    @property
    def runs_sdp(self) -> bool:
        return "sdp" in self.policies

    @property
    def needs_forecasts(self) -> bool:
        """Whether a policy takes the common forecasts, and not a process of its own."""
        return not set(self.policies) <= {"perfect", "sdp", "sddp"}

    @property
    def runs_on_segments(self) -> bool:
        return self.policies != ["sdp"] or not self.sdp.units

    @property
    def sells_reserves(self) -> bool:
        return self.reserve_model is not None and self.sdp.reserves is not False

    @property
    def forecast_weeks(self) -> int:
        """How far each forecast reaches, so that it serves until the next one."""
        return max(self.rolling.weeks + 1, self.ldr.weeks) + self.forecast_every_weeks - 1
