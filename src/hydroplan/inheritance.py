"""The keys that a run takes from the solve whose folder is its `sold`."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hydroplan_base import InputError, home_path, river_path

# What a solve with orders was planned on. The names are none that a user's own files are likely to have.
RIVER, STATE, WATER_VALUE = "planned_river.yaml", "opening_state.csv", "planned_water_value.json"
RESERVES, SCENARIO = "held_reserves.csv", "expected_scenario.csv"
PLAN_INPUTS = (RIVER, STATE, WATER_VALUE, RESERVES, SCENARIO)
OWN_TABLES = (STATE, RESERVES, SCENARIO, "midnight_state.csv", "closing_state.csv")
FORECAST_KEYS = {
    *("scenarios", "price_model", "inflow_model", "prices", "inflows", "known", "forward", "correlation"),
    *("growth", "start", "days", "step"),
}


def solve_keys(folder: Path) -> dict[str, Any]:
    """Those of the run that wrote a folder, or none."""
    from forecast.readers.files import read_yaml  # loads pandas

    path = folder / "config.yaml"
    keys = read_yaml(path, typed=True) if path.is_file() else {}
    return keys if isinstance(keys, dict) else {}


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
        taken["river"] = copied("river", RIVER)
    had_state = then.get("state") or then.get("fill") is not None
    was_carried = then.get("state_time") and "state_time" not in given
    if not {"state", "fill"} & set(given) and ("river" in taken or had_state or was_carried):
        stored = [folder / name for name in (STATE, "midnight_state.csv") if (folder / name).is_file()]
        if stored and (stored[0].name == STATE or command == "dispatch"):
            taken["state"] = str(stored[0])
        elif command == "dispatch" and "state_time" not in given:
            taken |= {"state": _as_recorded(folder, "state", then.get("state")), "fill": then.get("fill")}
        if "state_time" in given and not (stored and stored[0].name == STATE):
            raise InputError(
                f"state_time= is later than the state in {folder}. Give that time's with state=."
            )
    if "water_value" not in given and "water_value" in then:
        # Tomorrow's bids value the water anew, where today's did.
        is_kept = command == "dispatch" and "method" not in {key.partition(".")[0] for key in given}
        stated = then["water_value"]
        taken["water_value"] = (
            copied("water_value", WATER_VALUE) if is_kept else _as_recorded(folder, "water_value", stated)
        )
    if "market" not in given and isinstance(then.get("market"), dict):
        own = {key: value for key, value in values["market"].items() if f"market.{key}" in given}
        taken["market"] = then["market"] | own
    market = taken.get("market", values["market"])
    # A scenario file names no zone, from which the fee could follow anew.
    if isinstance(market, dict) and market.get("production_fee") is None and "area" not in given:
        taken["market"] = market | {"production_fee": _production_fee(folder)}
    if "area" not in given:
        taken["area"] = then.get("area")
    if command == "dispatch":
        if "reserves" not in given and (then.get("reserves") or (folder / RESERVES).is_file()):
            taken["reserves"] = copied("reserves", RESERVES)
        if not FORECAST_KEYS & set(given) and (folder / SCENARIO).is_file():
            return taken | {"scenarios": str(folder / SCENARIO)}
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
    from forecast.readers.settings import Reading
    from optimize.watercourse import River

    name, copy = then.get("river"), folder / RIVER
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
        from optimize.watercourse import River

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
