"""Answers from a separate extensive-form solver, on real prices and inflows."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests import reference

SMALL = ["day_ahead", "day_ahead_blocks", "day_ahead_weighted", "day_ahead_100_quarters"]


@pytest.fixture
def solved(shared, command):
    cases = {case["name"]: case for case in json.loads((shared / "cases/expected.json").read_text())}

    def solve(name, *overrides):
        keys = dict(argument.split("=") for argument in cases[name]["arguments"])
        keys |= {key: shared / keys[key] for key in ("river", "scenarios")}
        ended = command("solve", *(f"{key}={value}" for key, value in keys.items()), "out=run", *overrides)
        assert ended.status == 0, ended
        return json.loads(Path("run/result.json").read_text()), cases[name]["expected"], keys

    return solve


def estimate(result, name):
    return result[name] if name == "ev" else result[name]["estimate"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["lshaped", "extensive"])
@pytest.mark.parametrize("name", SMALL)
def test_day_ahead_matches_and_its_written_orders_earn_the_profit(solved, name, solver):
    result, expected, keys = solved(name, f"solver={solver}", "solver.gap=1e-5")
    assert {name: estimate(result, name) for name in expected} == pytest.approx(expected, rel=2e-5)
    river = yaml.safe_load(keys["river"].read_text(encoding="utf-8"))
    tables = [pd.read_csv(path) for path in (keys["scenarios"], "run/curves.csv", "run/blocks.csv")]
    assert reference.settle(river, *tables, 22) == pytest.approx(result["vrp"]["estimate"], rel=1e-7)


@pytest.mark.slow
def test_two_hundred_scenarios(solved):
    result, expected, _ = solved("day_ahead_200", "solver.gap=1e-5")
    assert result["vrp"]["estimate"] == pytest.approx(expected["vrp"], rel=2e-5)
    assert result["vrp"]["low"] - 0.01 <= expected["vrp"] <= result["vrp"]["high"] + 0.01
