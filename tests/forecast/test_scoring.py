import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.generators.generator import Description, Generator
from forecast.readers.history import price_history
from forecast.readers.series import price_series
from forecast.scoring import RollingOrigins, diebold_mariano, score, usable_origins
from tests import made


class Normal(Generator):
    name = "normal"

    def roll_out(self, outlook, noise):
        assert outlook.recent.last_day < outlook.first_day
        return (noise.normal(24) for _ in range(outlook.days))


def test_the_true_distribution_gets_its_textbook_scores():
    times = made.price_history(days=300).index
    history = price_history(
        price_series(pd.Series(np.random.default_rng(0).standard_normal(len(times)), times), made.ZONE),
        made.ZONE,
    )
    trial = RollingOrigins(history, usable_origins(history, date(2024, 4, 1), 200, 1, 1), (1,), 50, seed=0)
    table = score(Normal(Description.from_history(history)), trial).to_frame().set_index("forecaster")
    model = table.loc["model"]
    assert model["crps"] == pytest.approx(1 / np.sqrt(np.pi), rel=0.03)
    assert model["mae"] == pytest.approx(np.sqrt(2 / np.pi), rel=0.04)
    assert model["energy_score"] == pytest.approx(np.sqrt(2 * 23.5) / 2, rel=0.03)
    assert model[["coverage_50", "coverage_90"]].tolist() == pytest.approx([0.5, 0.9], abs=0.02)
    # A mean of four has half the spread, and a difference √2 times it.
    assert model[["block_crps", "ramp_crps"]].tolist() == pytest.approx(
        [0.5, 2**0.5] / np.sqrt(np.pi), rel=0.04
    )
    assert (table.loc["naive", ["p_value", "energy_p_value", "variogram_p_value"]] < 1e-6).all()
    assert table.loc["naive", "variogram_score"] > model["variogram_score"]


@pytest.mark.parametrize("overlap", [1, 4])
def test_diebold_mariano_is_seldom_fooled_by_overlap(overlap):
    shocks = np.random.default_rng(0).standard_normal((1000, 200))
    leads = [np.convolve(row, np.ones(overlap), "valid") for row in shocks]
    assert 0.03 < np.mean([diebold_mariano(lead, overlap) < 0.05 for lead in leads]) < 0.08


def test_later_history_changes_no_score(price_model):
    history = made.price_history()
    changed = history.where(history.index < "2025-01-06", 999.0)
    keys = {"price_model": price_model, "start": "2025-01-01", "days": 5}
    first, second = (
        hydroplan.score(prices=prices, **keys)["price"].to_frame() for prices in (history, changed)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.slow
def test_the_command_and_its_warning_of_overlap(command):
    made.inflow_history().to_csv("inflows.csv")
    assert command("train", "model=ar1", "inflows=inflows.csv", "until=2022-12-31", "out=m").status == 0
    keys = ["score", "inflows=inflows.csv", "inflow_model=m/model.ckpt", "days=100"]
    fair, unfair = command(*keys, "out=fair"), command(*keys, "start=2022-06-01", "out=unfair")
    assert (fair.status, unfair.status) == (0, 0)
    assert "overlaps" in unfair.err
    assert "overlaps" in Path("unfair/report.html").read_text(encoding="utf-8")
    record = json.loads(Path("fair/scores.json").read_text())["inflow"]
    assert (record["first_day"], record["origins"], record["overlaps_training"]) == ("2023-01-01", 11, False)
    assert {row["horizon_days"] for row in record["scores"]} == {7, 28}


def test_a_period_outside_the_history(refused):
    made.price_history(days=20).rename_axis("time").rename("price").to_csv("prices.csv")
    assert "covers 2024-01-01 to 2024-01-20" in refused("score", "prices=prices.csv", "start=2025-01-01")
