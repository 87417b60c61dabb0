"""Answers from a separate extensive-form solver, on real prices and inflows."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests import exchange, made, reference

SOLVERS = pytest.mark.parametrize("solver", ["lshaped", "extensive"])
DAY_AHEAD = ["day_ahead", "day_ahead_blocks", "day_ahead_weighted", "day_ahead_100_quarters"]
FOUR_PLANTS = [
    "four_plants",
    "four_plants_two_stage",
    *(f"four_plants_saving_{p}" for p in (95, 150, 200, 250)),
]
# Near-ties in the EV schedule move EEV by this much.
EEV_TOLERANCE = {"maintenance": 5e-3, "maintenance_free_water": 5e-5}


@pytest.fixture
def solved(shared, command):
    cases = {case["name"]: case for case in json.loads((shared / "cases/expected.json").read_text())}

    def solve(name, *overrides):
        keys = dict(argument.split("=") for argument in cases[name]["arguments"])
        keys |= {key: shared / keys[key] for key in ("river", "scenarios")} | {"market": "paper"}
        river = yaml.safe_load(keys["river"].read_text(encoding="utf-8"))
        keys["river"] = made.write_river(".", river | {"spill": "controlled"})
        ended = command("solve", *(f"{key}={value}" for key, value in keys.items()), "out=run", *overrides)
        assert ended.status == 0, ended
        return json.loads(Path("run/result.json").read_text()), cases[name]["expected"], keys

    return solve


def estimates(result, names):
    return {name: result[name] if name == "ev" else result[name]["estimate"] for name in names}


def check_export(result, keys):
    times = pd.to_datetime(pd.read_csv(keys["scenarios"])["time"].unique(), utc=True)
    exchange.accepted_orders("run", times, max_blocks=50, floor=-600)
    assert result["export_cost"]["estimate"] < 1e-3 * result["vrp"]["estimate"]


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "solver"),
    [
        *((name, "auto") for name in DAY_AHEAD),
        *(("day_ahead_weighted", name) for name in ("lshaped", "extensive")),
    ],
)
def test_day_ahead_matches_and_its_written_orders_earn_the_profit(solved, name, solver):
    result, expected, keys = solved(name, f"solver={solver}", "solver.gap=1e-5")
    assert estimates(result, expected) == pytest.approx(expected, rel=2e-5)
    river = yaml.safe_load(keys["river"].read_text(encoding="utf-8"))
    tables = [pd.read_csv(path) for path in (keys["scenarios"], "run/curves.csv", "run/blocks.csv")]
    assert reference.settle(river, *tables, 22, imbalance=(0.11, 0)) == pytest.approx(
        result["vrp"]["estimate"], rel=1e-7
    )
    check_export(result, keys)


@pytest.mark.extended
def test_two_hundred_scenarios(solved):
    result, expected, keys = solved("day_ahead_200", "solver.gap=1e-5")
    assert result["vrp"]["estimate"] == pytest.approx(expected["vrp"], rel=2e-5)
    assert result["vrp"]["low"] - 0.01 <= expected["vrp"] <= result["vrp"]["high"] + 0.01
    check_export(result, keys)


@pytest.mark.first_cases(3)
@pytest.mark.slow
@SOLVERS
@pytest.mark.parametrize("name", FOUR_PLANTS)
def test_schedules(solved, name, solver):
    result, expected, _ = solved(name, f"solver={solver}", "solver.gap=1e-5", "workers=1")
    assert estimates(result, expected) == pytest.approx(expected, rel=2e-5)


@pytest.mark.extended
@SOLVERS
@pytest.mark.parametrize("name", ["expansion", "expansion_as_published"])
def test_expansions(solved, name, solver):
    """To 10 EUR, since VSS is only a two-thousandth of the profit."""
    result, expected, _ = solved(name, f"solver={solver}", "solver.gap=1e-8", "workers=1")
    assert estimates(result, expected) == pytest.approx(expected, abs=10)


@pytest.mark.extended
@pytest.mark.parametrize("name", EEV_TOLERANCE)
def test_maintenance_by_the_extensive_form(solved, name):
    result, expected, _ = solved(name, "solver=extensive", "solver.gap=1e-5")
    assert result["eev"]["estimate"] == pytest.approx(expected.pop("eev"), rel=EEV_TOLERANCE[name])
    assert estimates(result, expected) == pytest.approx(expected, rel=2e-5)


@pytest.mark.extended
@pytest.mark.parametrize("name", EEV_TOLERANCE)
def test_maintenance_is_bracketed_by_decomposition(solved, name):
    result, expected, _ = solved(name, "solver.gap=5e-3")
    assert result["vrp"]["low"] - 0.01 <= expected["vrp"] <= result["vrp"]["high"] + 0.01


def test_the_four_plants_shadow_prices(solved):
    solved("four_plants", "workers=1")
    prices = pd.read_csv("run/shadow_prices.csv").set_index(["limit", "plant", "time"])["shadow_price"]
    sixth_hour = "2025-02-03T05:00:00+01:00"
    assert prices["min_volume", "Ahlen", sixth_hour] == pytest.approx(8652.78, abs=0.005)
    assert prices["max_discharge", "Forsen", sixth_hour] == pytest.approx(15.95)
