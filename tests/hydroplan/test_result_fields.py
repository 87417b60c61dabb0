"""Every field of a result.json is an attribute of the Python result, with the same value."""

import json
from datetime import date
from pathlib import Path

import pytest

import hydroplan
from tests import made
from tests.conftest import ROUGH_WATER
from tests.test_manual import SMALL, SMALL_CHOICES


def check_same(stored, value, place):
    if isinstance(stored, dict):
        if set(stored) == {"estimate", "low", "high"}:
            assert isinstance(value, hydroplan.Interval), place
        for name, part in stored.items():
            own = value[name] if isinstance(value, dict) else getattr(value, name)
            check_same(part, own, f"{place}.{name}")
    elif isinstance(stored, list):
        for position, (part, own) in enumerate(zip(stored, value, strict=True)):
            check_same(part, own, f"{place}[{position}]")
    else:
        assert stored == (value.isoformat() if isinstance(value, date) else value), place


def checked(result):
    stored = json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    check_same(stored, result, "result")
    return stored


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"")


RUNS = {
    "day_ahead": ("solve", " ".join(ROUGH_WATER)),
    "maintenance": ("solve", "problem=maintenance water_value=25"),
    "expansion": ("solve", "problem=expansion days=14"),
    "schedule": ("solve", "problem=schedule water_value=25 risk.weight=0.5"),
    "week_ahead": ("water-value", SMALL_CHOICES["week_ahead"]),
    "ldr": ("water-value", f"method=ldr {SMALL_CHOICES['ldr']}"),
    "sdp": ("water-value", f"method=sdp river=lake.yaml {SMALL_CHOICES['sdp']}"),
    "backtest": ("backtest", "prices=prices.csv start=2025-03-01 days=4 water_value=25 problem.blocks=false"),
    "dispatch": ("dispatch", "river=lake.yaml water_value=25"),
    "simulate": ("simulate", "years=[2027,2028] policy=[deterministic,perfect]"),
    "equivalent": ("equivalent", ""),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_each_kind_of_run(name, generated_case, prices_file):
    command, keys = RUNS[name]
    made.write_river(".", made.unit_river(), "lake.yaml")
    function = getattr(hydroplan, command.replace("-", "_"))
    stored = checked(function(*generated_case, *SMALL.get(command, "").split(), *keys.split(), "out=run"))
    assert {"format", "converged", "seed"} < set(stored)


def test_broken_limits(solve):
    river = made.small_river(min_flow_m3s=300)
    result = solve(river, made.scenario_table(river, count=24), "problem=schedule", "out=run")
    assert (
        checked(result)["violation_count"] == len(result.tables["violations"]) > len(result.violations) == 100
    )
