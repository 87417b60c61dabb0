"""`saa.measure=false`: the orders and their own checks, without the measures."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hydroplan
from optimize.measures import evaluation, saa
from optimize.models.problems.curves import Ladder
from tests import made

SMALL = ("n=32", "saa.evaluation=64", "water_value=25")
MEASURES = ("vrp", "eev", "vss", "ws", "evpi", "ladder", "lead_over_ladder")


def test_orders_are_written_without_replications_foresight_or_the_ladder(
    command, generated_case, recent_prices, monkeypatch
):
    monkeypatch.setattr(saa, "_replicate", None)
    monkeypatch.setattr(evaluation, "with_foresight", None)
    monkeypatch.setattr(evaluation.Controls, "drawn", None)
    monkeypatch.setattr(Ladder, "for_forecast", None)
    ended = command("solve", *generated_case, recent_prices, *SMALL, "saa.measure=false", "out=run")
    assert ended.status == 0, ended
    assert "stress days" in ended.out
    assert "the solver proves" in ended.out
    result = json.loads(Path("run/result.json").read_text())
    assert not result.keys() & set(MEASURES)
    assert 0 <= result["gap"]["high"] <= 2e-4 * result["expected_profit"]["high"]
    assert result["stress_imbalance_mwh"] == pd.read_csv("run/stress_days.csv")["imbalance_mwh"].max()
    for name in ("nord_pool_curves.csv", "curve_orders.json", "closing_state.csv", "report.html"):
        assert Path("run", name).is_file()
    pd.read_csv("run/expected_sales.csv")[["time", "price"]].to_csv("cleared.csv", index=False)
    assert command("dispatch", "sold=run", "cleared=cleared.csv", "out=plan").status == 0


@pytest.mark.parametrize("problem", ["day_ahead", "maintenance", "schedule", "reserves", "expansion"])
def test_the_plan_is_the_one_that_would_be_measured(problem):
    river = made.small_river(maintenance_hours=2)
    keys = {"river": hydroplan.River(**river), "scenarios": made.scenario_table(river, count=9), "workers": 1}
    typed = f"problem={problem}", f"water_value={0 if problem == 'expansion' else 25}"
    measured, alone = (hydroplan.solve(*typed, f"saa.measure={asked}", **keys) for asked in (True, False))
    assert [getattr(alone, name) for name in MEASURES] == [None] * len(MEASURES)
    assert alone.converged
    assert alone.expected_profit == measured.expected_profit
    assert alone.gap.high >= measured.gap.high
    assert alone.tables.keys() == measured.tables.keys()
    for name in alone.tables.keys() - {"profits"}:
        pd.testing.assert_frame_equal(alone.tables[name], measured.tables[name])
    assert "expected profit" in repr(alone)
    assert "profit" in alone.figures()
