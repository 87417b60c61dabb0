"""A river's state at one time, its file, and the river that starts from it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from forecast.readers.columns import stated_units
from forecast.readers.formats import read_table
from forecast.readers.layout import Anchor
from forecast.readers.settings import UNAIDED, Reading
from forecast.readers.table import Table
from forecast.series.calendar import Calendar
from hydroplan.base import Array, InputError, Mask, is_named, listed
from optimize.watercourse.network import Releases, Route
from optimize.watercourse.parts import VOLUME_UNITS, Storage
from optimize.watercourse.physics import Operation
from optimize.watercourse.positions import Part
from optimize.watercourse.river import River, position_in
from optimize.watercourse.river_file import check_units, noted_volume_units, volume_unit

SAME_FLOW_M3S = 1e-9

COLUMNS = ("plant", "volume", "fill", "level_m", "discharge_m3s", "unit", "running")
COLUMNS_OF_TIME = ("time", "minutes_ago", "spill_m3s")
_TRUTHS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
_PERCENT = r"%|per ?cent|pct|pro[csz]ent\w*"
_ALIASES = {"name": "plant", "reservoir": "plant", "prior_discharge_m3s": "discharge_m3s", "level": "level_m"}


@dataclass(frozen=True)
class RiverState:
    """All that a plan must know of the past. Without a `time`, it is the state at the plan's start."""

    volumes: tuple[float, ...]  # by reservoir, in the river's unit
    discharges_m3s: tuple[float, ...]  # by waterway, from which its ramp starts
    releases: tuple[Releases, ...]  # by route: the water in transit
    running: tuple[bool, ...]  # by machine
    time: pd.Timestamp | None = None

    @classmethod
    def of(cls, river: River, time: pd.Timestamp | None = None) -> Self:
        """The state from which a river starts."""
        return cls(
            tuple(storage.start_volume for storage in river.storages),
            tuple(way.prior_m3s for way in river.waterways),
            tuple(route.released for route in river.routes),
            tuple(machine.unit.running for machine in river.machines),
            time,
        )

    @classmethod
    def after(cls, river: River, calendar: Calendar, operation: Operation) -> Self:
        """The state in which an operation leaves the river."""
        least, most = np.array([(lake.min_volume, lake.max_volume) for lake in river.storages]).T
        releases = []
        for route in river.routes:
            flows = operation.released_m3s(route)[::-1].clip(min=0)
            latest = flows[: int(route.delay_hours / calendar.step_hours) + 1].tolist()
            spans = (*((calendar.step_hours, flow) for flow in latest), *route.released)
            releases.append(still_in_transit(spans, route.delay_hours))
        ran = (operation.running[:, -1] > 0.5).tolist() or cls.of(river).running
        # Clipping removes only the solver's tolerance.
        volumes, discharges = operation.volume[:, -1].clip(least, most), operation.discharge_m3s[:, -1]
        return cls(
            tuple(volumes.tolist()),
            tuple(discharges.clip(min=0).tolist()),
            tuple(releases),
            tuple(ran),
            calendar.end,
        )

    def applied_to(self, river: River) -> River:
        """The river, starting from this state."""
        if self == RiverState.of(river, self.time):
            return river
        moved = river.starting_from(self.volumes, self.discharges_m3s)
        moved = moved.with_running(dict(enumerate(self.running)))
        if self.releases == RiverState.of(moved).releases:
            return moved
        given = {key: getattr(moved, key) for key in River.model_fields}
        return RiverWithReleases(**given, releases=self.releases).in_the_run_of(river)


class RiverWithReleases(River):
    """A river whose releases before the start were not steady, as a river file takes them to be."""

    releases: tuple[Releases, ...]

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        pairs = zip(self.steady_routes(), self.releases, strict=True)
        return tuple(route._replace(released=released) for route, released in pairs)


def still_in_transit(spans: Releases, delay_hours: float) -> Releases:
    """The releases that have yet to arrive, with equal neighbours joined."""
    kept: list[tuple[float, float]] = []
    left = delay_hours
    for span_hours, flow_m3s in spans:
        if (hours := min(span_hours, left)) < 1e-9:
            continue
        left -= hours
        if kept and abs(kept[-1][1] - flow_m3s) <= SAME_FLOW_M3S:
            kept[-1] = (kept[-1][0] + hours, kept[-1][1])
        else:
            kept.append((hours, flow_m3s))
    return tuple(kept)


def read_state(river: River, given: Path | pd.DataFrame, reading: Reading = UNAIDED) -> RiverState:
    """The state that a table gives.

    Each reservoir has a row with `volume` in the river's unit, `fill` from 0 to 1, or `level_m`. A row may
    give `discharge_m3s`, for which a plant or a gate may have a row of its own. `running` is for a row's
    `unit`, or else for all of a plant or a pump. A row with `minutes_ago` is an earlier release.
    """
    has_units = river.pumps or any(plant.units for plant in river.plants)
    anchor = Anchor(("plant", "name", "reservoir"), needs_numbers=not has_units)
    table, units = read_table(given, "state", reading, anchor).keyed((*COLUMNS, *COLUMNS_OF_TIME), _ALIASES)
    if (
        "plant" not in units
        or not units.keys() & {"volume", "fill", "level_m"}
        or units.keys() >= {"volume", "fill"}
    ):
        raise InputError(
            f"{table.source}: the columns are {listed(table.columns)}. Give plant or reservoir, either "
            "volume or fill or level_m, and optionally discharge_m3s."
        )
    table.refuse_errors()
    table.refuse(table.text("plant") == "", "plant", "names no plant or reservoir. Fill it in.")
    check_units(table, {key: units[key] for key in ("level_m", "discharge_m3s", "spill_m3s") if key in units})
    time = _time(table, river)
    is_earlier = table.text("minutes_ago") != "" if "minutes_ago" in units else np.zeros(len(table), bool)
    earlier = table.rows(is_earlier) if is_earlier.any() else None
    table = table.rows(~is_earlier)
    if "spill_m3s" in units:
        table.refuse(table.text("spill_m3s") != "", "spill_m3s", "has no minutes_ago. Say when it began.")
    running, of_units = _running(table, river)
    table, names = table.rows(~of_units), [part.name for part in river.parts]
    kind = "reservoir" if river.reservoirs else "plant"
    parts = [
        river.parts[position_in(names, name, table.place(row), kind)]
        for row, name in enumerate(table.text("plant"))
    ]
    if missing := [name for name in river.names if name not in [part.name for part in parts]]:
        raise InputError(f"{table.source}: there is no row for {listed(missing)}. Give every {kind}.")
    volumes = _once(table, [part.reservoir for part in parts], _volumes(table, units, river, parts))
    releases = {position: way.prior_m3s for position, way in enumerate(river.waterways)}
    if "discharge_m3s" in units:
        releases |= _releases(table, river, parts)
    steady = river.starting_from(
        [volumes[position] for position in range(len(volumes))], [*releases.values()]
    )
    state = RiverState.of(steady.with_running(running), time)
    return state if earlier is None else _with_earlier_releases(state, earlier, river)


def state_table(river: River, state: RiverState) -> pd.DataFrame:
    """The state as `read_state` reads it."""
    rows: list[dict[str, object]] = []
    for part in river.parts:
        rows.append({"plant": part.name})
        if part.reservoir is not None:
            rows[-1]["volume"] = state.volumes[part.reservoir]
        if part.waterway is not None and part.kind != "pump":
            rows[-1]["discharge_m3s"] = round(state.discharges_m3s[part.waterway], 6)
    for machine, running in zip(river.machines, state.running, strict=True):
        if machine.is_pump or river.plants[machine.waterway].units:
            plant = river.waterways[machine.waterway].name
            rows.append({"plant": plant, "unit": machine.unit.name, "running": running})
    for route, released in zip(river.routes, state.releases, strict=True):
        is_spill = route.release == "spill"
        steady_m3s = 0 if is_spill else state.discharges_m3s[route.source]
        if all(round(flow_m3s - steady_m3s, 6) == 0 for _, flow_m3s in released):
            continue
        name, age_hours = river.names[route.source] if is_spill else river.waterways[route.source].name, 0.0
        # The earliest row is read as going back for ever, so what is not known is written as no flow.
        for hours, flow_m3s in still_in_transit((*released, (route.delay_hours, 0.0)), route.delay_hours):
            age_hours += hours
            flow = {f"{route.release}_m3s": round(flow_m3s, 6)}
            rows.append({"plant": name, "minutes_ago": round(60 * age_hours, 6), **flow})
    table = pd.DataFrame(rows)
    return table if state.time is None else table.assign(time=state.time)


def _time(table: Table, river: River) -> pd.Timestamp | None:
    """The one time that the rows give, if any. Without an offset, it is on the river's clock."""
    times: set[pd.Timestamp] = set()
    for row, text in enumerate(table.text("time") if "time" in table.columns else ()):
        if not text:
            continue
        try:
            time = pd.Timestamp(datetime.fromisoformat(text))
            times.add(time.tz_convert(river.timezone) if time.tz else time.tz_localize(river.timezone))
        except ValueError:
            table.fail(row, "time", "is no single time. Write one such as 2027-01-15T11:00+01:00.")
        if len(times) > 1:
            table.fail(row, "time", "differs from an earlier row's. Give the whole state at one time.")
    return next(iter(times), None)


def _with_earlier_releases(state: RiverState, table: Table, river: River) -> RiverState:
    """Each row's flow lasts from `minutes_ago` until its part's next row, or else until the state's time."""
    minutes = table.numbers("minutes_ago")
    table.refuse(minutes <= 0, "minutes_ago", "is not before the state's time. Write a number above 0.")
    for key in sorted(set(table.columns) - {"plant", "discharge_m3s", *COLUMNS_OF_TIME}):
        table.refuse(table.text(key) != "", key, "is not for an earlier release. Move it to another row.")
    flows: dict[tuple[str, int], dict[float, float]] = defaultdict(dict)
    has_flow = np.zeros(len(table), dtype=bool)
    sources = {
        "discharge": ("plant or gate", [way.name for way in river.waterways if way.kind != "pump"]),
        "spill": ("reservoir", list(river.names)),
    }
    for release, (kind, names) in sources.items():
        if (key := f"{release}_m3s") not in table.columns:
            continue
        values = _flows(table, key)
        has_flow |= ~np.isnan(values)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            source = position_in(names, table.text("plant")[row], table.place(row), kind)
            if flows[release, source].setdefault(minutes[row] / 60, values[row]) != values[row]:
                table.fail(row, "minutes_ago", "comes twice, with other flows. Remove one of the rows.")
    table.refuse(~has_flow, "minutes_ago", "has no flow. Add discharge_m3s or spill_m3s.")
    releases = list(state.releases)
    for number, route in enumerate(river.routes):
        if given := sorted(flows[route.release, route.source].items()):
            ages, flows_m3s = zip(*given, strict=True)
            hours = np.diff([0, *ages[:-1], np.inf]).tolist()
            spans = tuple(zip(hours, map(float, flows_m3s), strict=True))
            releases[number] = still_in_transit(spans, route.delay_hours)
    return replace(state, releases=tuple(releases))


def _flows(table: Table, key: str) -> Array:
    """A column's flows, with NaN for the empty cells."""
    flows = table.numbers(key, True)
    table.refuse(flows < 0, key, "is negative. Write 0 or more.")
    return flows


def _running(table: Table, river: River) -> tuple[dict[int, bool], Mask]:
    """Whether each machine that the table names is running, and the rows that are a single unit's."""
    blank = np.full(len(table), "")
    units, cells = (table.text(key) if key in table.columns else blank for key in ("unit", "running"))
    found: dict[int, bool] = {}
    for row in np.flatnonzero((units != "") | (cells != "")).tolist():
        ways, place = [way.name for way in river.waterways], table.place(row)
        machines = river.machines_of(position_in(ways, table.text("plant")[row], place, "plant or pump"))
        if units[row]:
            names = [river.machines[machine].unit.name for machine in machines]
            machines = [machines[position_in(names, units[row], place, "unit")]]
        if "running" not in table.columns or (runs := _TRUTHS.get(cells[row].lower())) is None:
            raise InputError(f"{place}: the column `running` needs true or false. Write one of them.")
        if any(found.setdefault(machine, runs) != runs for machine in machines):
            table.fail(row, "running", "contradicts another row. Remove one of them.")
    for key in sorted({"volume", "fill", "level_m", "discharge_m3s"} & set(table.columns)):
        table.refuse(
            (units != "") & (table.text(key) != ""), key, "is not for a unit. Move it to its plant's row."
        )
    return found, units != ""


def _once(table: Table, positions: list[int | None], values: Array) -> dict[int, float]:
    """The rows' values by position. A row may be repeated, but not contradicted."""
    found: dict[int, float] = {}
    for row, (position, value) in enumerate(zip(positions, values.tolist(), strict=True)):
        if position is not None and found.setdefault(position, value) != value:
            table.fail(row, "plant", "comes twice, with other values. Remove one of the rows.")
    return found


def _volumes(table: Table, units: dict[str, str], river: River, parts: list[Part]) -> Array:
    """Each row's volume in the river's unit, and NaN for a part that is no reservoir."""
    columns = {}
    if "fill" in units:
        columns["fill"] = _fills(table, units["fill"])
    if "volume" in units:
        columns["volume"] = table.numbers("volume", True) * (
            _he_per_unit(table, river, units["volume"]) / river.he_per_unit
        )
    if "level_m" in units:
        columns["level_m"] = table.numbers("level_m", True)
    volumes = np.full(len(parts), np.nan)
    for row, part in enumerate(parts):
        keys = [key for key, values in columns.items() if not np.isnan(values[row])]
        if part.reservoir is None:
            if keys:
                table.fail(row, keys[0], f"is for a reservoir, and {part.name} is a {part.kind}. Move it.")
        elif not keys:
            table.fail(row, next(iter(columns)), "is not a number. Write one such as 12.5.")
        elif len(keys) > 1:
            table.fail(row, keys[1], f"says the same as its {keys[0]}. Remove one.")
        else:
            volumes[row] = _volume(
                table, row, keys[0], columns[keys[0]][row], river, river.storages[part.reservoir]
            )
    return volumes


def _volume(table: Table, row: int, key: str, value: float, river: River, storage: Storage) -> float:
    if key == "fill":
        return storage.volume_at(value)
    try:
        volume = storage.given.volume_at_level(value) if key == "level_m" else value
    except ValueError as error:
        table.fail(row, key, f"{error}.")
    if not storage.min_volume <= volume <= storage.max_volume:
        span = f"{storage.min_volume:.10g} to {storage.max_volume:.10g} {river.volume_unit}"
        table.fail(row, key, f"is outside {storage.name}'s limits, {span}. Check its unit.")
    return volume


def _fills(table: Table, unit: str) -> Array:
    in_percent = any(stated_units(text, _PERCENT) for text in ([unit] if unit else table.remarks))
    if unit and not in_percent and not is_named(unit, "|share|fraction|0 1|0 to 1|andel|osuus|anteil"):
        raise InputError(f"{table.source}: a fill cannot be in {unit}. Give a share, or a column `volume`.")
    fills = table.shares("fill", in_percent, True)
    table.refuse((fills < 0) | (fills > 1), "fill", "is not a share. Write a number from 0 to 1, or add %.")
    return fills


def _he_per_unit(table: Table, river: River, unit: str) -> float:
    unit = unit or listed(noted_volume_units(table)) or river.volume_unit
    if (known := volume_unit(unit)) not in VOLUME_UNITS:
        raise InputError(f"{table.source}: a volume cannot be in {unit}. Give HE or Mm3, or a column `fill`.")
    return VOLUME_UNITS[known]


def _releases(table: Table, river: River, parts: list[Part]) -> dict[int, float]:
    """By waterway. On a reservoir's row, it is that of its only plant, or else of its only gate."""
    key, positions = "discharge_m3s", []
    releases = _flows(table, key)
    for row, (part, release) in enumerate(zip(parts, releases, strict=True)):
        position = part.waterway
        if position is not None and part.reservoir is not None and np.isnan(release):
            table.fail(row, key, "is not a number. Write one such as 12.5.")
        if part.kind == "pump" and release > 0:
            table.fail(row, key, "has no use, since a pump's water arrives at once. Remove the row.")
        if position is None and part.reservoir is not None and not np.isnan(release):
            outlets = river.outlets(part.reservoir)
            outlets = [way for way in outlets if way < len(river.plants)] or outlets
            if len(outlets) > 1 or (release and not outlets):
                table.fail(
                    row,
                    key,
                    "has no single plant or gate to pass. Give each its own row, and empty this cell.",
                )
            position = next(iter(outlets), None)
        positions.append(None if np.isnan(release) else position)
    return _once(table, positions, releases)
