"""The keys that the disk completes: lists of files, and what the folder of an earlier run brings."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from forecast.readers.files import paths_of, read_yaml
from forecast.readers.settings import Reading
from hydroplan.base import UNFINISHED, InputError, home_path, river_path
from hydroplan.keys import SERIES, CommandKeys
from optimize.market.rules import Market
from optimize.watercourse.river import River

# What a solve with orders was planned on. The names are none that a user's own files are likely to have.
RIVER_FILE = "planned_river.yaml"
STATE_FILE = "opening_state.csv"
WATER_VALUE_FILE = "planned_water_value.json"
RESERVES_FILE = "held_reserves.csv"
SCENARIO_FILE = "expected_scenario.csv"
PLAN_INPUTS = (RIVER_FILE, STATE_FILE, WATER_VALUE_FILE, RESERVES_FILE, SCENARIO_FILE)
OWN_TABLES = (STATE_FILE, RESERVES_FILE, SCENARIO_FILE, "midnight_state.csv", "closing_state.csv")
FORECAST_KEYS = {
    *("scenarios", "price_model", "inflow_model", "prices", "inflows", "known", "forward", "correlation"),
    *("growth", "start", "days", "step"),
}


def completed(keys: type[CommandKeys], values: dict[str, Any], given: Iterable[str]) -> dict[str, Any]:
    """The values with those that a folder brings, for the keys or overrides that are not `given`.

    That is a solve's folder in `sold`, or an interrupted run's in `resume`.
    """
    values = values | {key: _as_files(values[key]) for key in keys.marked(SERIES) if key in values}
    named = {text.partition("=")[0].lstrip("+") for text in given}
    if "market" in values and isinstance(values.get("sold"), str | os.PathLike):
        values = values | inherited(keys.command, values, named | _changed(keys, values))
    if "resume" in keys.model_fields and isinstance(values.get("resume"), str | os.PathLike):
        folder = home_path(values["resume"])
        kept = {key.partition(".")[0] for key in named | _changed(keys, values)}
        kept |= {"out", "resume", "overwrite", "cluster", *(["workers"] if values.get("cluster") else [])}
        values = values | {
            key: saved for key, saved in saved_keys(folder).items() if key in values.keys() - kept
        }
        if values["out"] is not None and home_path(values["out"]) == folder:
            values["overwrite"] = True  # what that run wrote may be replaced
    return values


def _as_files(value: Any) -> Any:
    """Text such as `[a.csv,b.csv]` or `a.csv,b.csv` as a list, unless it is a file's name."""
    if isinstance(value, str) and "," in value and not any(existing_files(home_path(value))):
        return [name.strip().strip("'\"") for name in re.sub(r"^\[(.*)\]$", r"\1", value).split(",")]
    if isinstance(value, str) and re.fullmatch(r"\[.+\]", value) and not home_path(value).exists():
        return value[1:-1]
    return value


def _changed(keys: type[CommandKeys], values: Mapping[str, Any]) -> set[str]:
    """The keys that differ from their defaults, since a config file sets keys without naming them."""
    usual = keys.default_values()
    market, own = usual.pop("market", {}), values.get("market")
    changed = {key for key, value in usual.items() if not _is_same(values.get(key), value)}
    return changed | {
        f"market.{key}" for key in market if isinstance(own, dict) and not _is_same(own.get(key), market[key])
    }


def _is_same(value: Any, default: Any) -> bool:
    return isinstance(value, str | float | int | list | dict | None) and bool(value == default)


def existing_files(value: Any) -> Iterator[Path]:
    """The files that a key's value names."""
    for name in value if isinstance(value, tuple) else [value]:
        if isinstance(name, str | Path):
            with suppress(InputError, OSError):
                yield from filter(Path.is_file, paths_of(home_path(name)))


def input_files(keys: CommandKeys) -> list[Path]:
    """The files that a run reads, which it must never replace."""
    sold = getattr(keys, "sold", None)
    of_a_solve = [sold / "config.yaml"] if isinstance(sold, Path) else []
    return [path for value in (*dict(keys).values(), *of_a_solve) for path in existing_files(value)]


def saved_keys(resume: Path) -> dict[str, Any]:
    path = resume / UNFINISHED / "config.yaml"
    if not path.is_file():
        raise InputError(
            f"resume={resume}: there is no unfinished run there. Give the `out` of a run that was stopped."
        )
    if not isinstance(keys := read_yaml(path, typed=True), dict):
        raise InputError(f"{path}: it is damaged. Remove {path.parent}, and start anew.")
    return keys


def solve_keys(folder: Path) -> dict[str, Any]:
    """Those of the run that wrote a folder, or none."""
    path = folder / "config.yaml"
    keys = read_yaml(path, typed=True) if path.is_file() else {}
    if not isinstance(keys, dict):
        return {}
    if isinstance(keys.get("market"), dict):  # release 1.0.0 recorded neither, and planned so
        keys["market"] = {"offer_limit": 2, "timezone": None} | keys["market"]
    return keys


def inherited(command: str, values: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    """The values to take in place of those that are not `given`, which are dotted keys."""
    sold = values.get("sold")
    if not isinstance(sold, str | Path) or not (home_path(sold) / "curve_orders.csv").is_file():
        return {}
    folder = home_path(sold)
    then, taken = solve_keys(folder), {}

    def copied(key: str, name: str) -> Any:
        return str(folder / name) if (folder / name).is_file() else _as_recorded(folder, key, then.get(key))

    if "river" not in given:
        _refuse_changed_river(folder, then)
        taken["river"] = copied("river", RIVER_FILE)
    had_state = then.get("state") or then.get("fill") is not None
    was_carried = then.get("state_time") and "state_time" not in given
    if not {"state", "fill"} & set(given) and ("river" in taken or had_state or was_carried):
        stored = [folder / name for name in (STATE_FILE, "midnight_state.csv") if (folder / name).is_file()]
        if stored and (stored[0].name == STATE_FILE or command == "dispatch"):
            taken["state"] = str(stored[0])
        elif command == "dispatch" and "state_time" not in given:
            taken |= {"state": _as_recorded(folder, "state", then.get("state")), "fill": then.get("fill")}
        if "state_time" in given and not (stored and stored[0].name == STATE_FILE):
            raise InputError(
                f"state_time= is later than the state in {folder}. Give that time's with state=."
            )
    if "water_value" not in given and "water_value" in then:
        # Tomorrow's bids value the water anew, where today's did.
        is_kept = command == "dispatch" and "method" not in {key.partition(".")[0] for key in given}
        if is_kept:
            taken["water_value"] = copied("water_value", WATER_VALUE_FILE)
        else:
            taken["water_value"] = _as_recorded(folder, "water_value", then["water_value"])
    if "market" not in given and isinstance(then.get("market"), dict):
        own = {key: value for key, value in values["market"].items() if f"market.{key}" in given}
        taken["market"] = then["market"] | own
    market = taken.get("market", values["market"])
    # A scenario file names no zone, from which the fee could follow anew.
    if isinstance(market, dict) and market.get("production_fee") is None and "area" not in given:
        taken["market"] = market | {"production_fee": _production_fee(folder)}
    elif isinstance(market, Market) and market.production_fee is None and "area" not in given:
        taken["market"] = market.changed(production_fee=_production_fee(folder))
    if "area" not in given:
        taken["area"] = then.get("area")
    if command == "dispatch":
        if "reserves" not in given and (then.get("reserves") or (folder / RESERVES_FILE).is_file()):
            taken["reserves"] = copied("reserves", RESERVES_FILE)
        if not FORECAST_KEYS & set(given) and (folder / SCENARIO_FILE).is_file():
            return taken | {"scenarios": str(folder / SCENARIO_FILE)}
    if "scenarios" not in given and not then.get("scenarios"):
        taken |= _generators(folder, then, given)
    return taken


def _production_fee(folder: Path) -> float | None:
    """That of the run, if its result.json is at hand and has one."""
    try:
        return float(json.loads((folder / "result.json").read_bytes())["production_fee_eur_mwh"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _refuse_changed_river(folder: Path, then: Mapping[str, Any]) -> None:
    """The folder's copy would miss an outage that has been entered in the river's file since."""
    name, copy = then.get("river"), folder / RIVER_FILE
    try:
        now, planned_on = River.load(str(name), Reading(**then.get("read") or {})), River.load(copy)
    except InputError:  # with only one of them at hand, there is no choice
        return
    if now.to_yaml() != planned_on.to_yaml():
        raise InputError(
            f"{name} has changed since the orders in {folder} were made. Give river={name} to plan on it as "
            f"it is now, or river={copy} for the river behind the orders."
        )


def _generators(folder: Path, then: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    keys = [] if {"price_model", "area"} & set(given) else ["price_model"]
    if "inflow_model" not in given:
        keys += [key for key in ("inflow_model", "inflows") if key not in given]
    return {key: _as_recorded(folder, key, then[key]) for key in keys if key in then}


def _as_recorded(folder: Path, key: str, value: Any) -> Any:
    """A key's value from config.yaml, which holds an object from Python only if it is a schema."""
    shown = "" if isinstance(value, dict) else f", {value},"
    lost = InputError(f"sold={folder}: the {key} of that run{shown} is not at hand. Give {key}=.")
    if key == "river":
        try:
            return River(**value) if isinstance(value, dict) else river_path(str(value)) and value
        except InputError:
            raise lost from None
    if key == "water_value" and isinstance(value, dict):
        from optimize.water_values.values import WaterValues

        return WaterValues(**value)
    if isinstance(value, str) and value.startswith("<"):
        raise lost
    return value
