"""Quarters, growth and forward curves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from tests import made


def draw(**keys):
    return hydroplan.sample(**{"inflow_model": None, "start": "2027-01-01", "n": 128} | keys)


def test_quarters_are_learned_and_keep_the_hours_mean():
    hourly = made.price_history(days=120)
    times = pd.date_range(hourly.index[0], periods=4 * len(hourly), freq="15min")
    inside = np.tile([3.0, 1, -1, -3], len(hourly)) + np.random.default_rng(0).normal(0, 2, len(times))
    model = hydroplan.train(model="arx", prices=pd.Series(hourly.to_numpy().repeat(4) + inside, times))
    quarters = draw(price_model=model, step="15min").price.reshape(-1, 24, 4)
    assert quarters.mean(axis=2) == pytest.approx(draw(price_model=model).price, abs=1e-3)
    inside = quarters - quarters.mean(axis=2, keepdims=True)
    assert inside.mean(axis=(0, 1)) == pytest.approx([3, 1, -1, -3], abs=0.3)
    assert (inside - [3, 1, -1, -3]).std() == pytest.approx(2 * 0.75**0.5, rel=0.2)


def test_the_bundled_generator_varies_inside_the_hour_of_a_long_day():
    price = draw(step="15min", start="2026-10-25").price
    assert price.shape == (128, 100)
    assert price.reshape(128, 25, 4).std(axis=2).mean() > 0.5


def test_without_quarters_it_says_that_hours_are_flat(price_model, caplog):
    assert np.ptp(draw(price_model=price_model, step="15min").price.reshape(-1, 4), axis=1).max() == 0
    assert "flat inside each hour" in caplog.text


@pytest.mark.slow
def test_each_scenario_grows_at_its_own_rate(price_model):
    keys = {"price_model": price_model, "days": 800, "step": "5d"}
    flat, grown = draw(**keys).price, draw(**keys, growth=[0, 0.04]).price
    assert grown[:, :70] == pytest.approx(flat[:, :70])
    rates = grown[:, 80:140].sum(axis=1) / flat[:, 80:140].sum(axis=1) - 1
    assert np.quantile(rates, [0, 0.5, 1]) == pytest.approx([0, 0.02, 0.04], abs=1e-3)
    assert grown[:, -10:].sum(axis=1) == pytest.approx(flat[:, -10:].sum(axis=1) * (1 + rates) ** 2, rel=1e-4)


def test_monthly_means_follow_the_forward_curve(caplog):
    Path("forward.csv").write_text("month,price\n2027-01,90\n2027-02,-3\n")
    table = draw(forward="forward.csv", start="2027-01-20", days=50, growth=0.02).to_frame()
    monthly = table.groupby([table["time"].dt.month, "scenario"])["price"].mean().unstack()
    assert monthly.mean(axis=1).tolist()[:2] == pytest.approx([90, -3], abs=0.01)
    assert monthly.std(axis=1).min() > 3
    assert "lacks 1 months, from 2027-03" in caplog.text


@pytest.mark.parametrize(
    ("rows", "words"), [("2020-01,5", "no price for any month"), ("January,5", "line 2, column 'month'")]
)
def test_a_bad_forward_curve(refused, rows, words):
    Path("forward.csv").write_text(f"month,price\n{rows}\n")
    assert words in refused("sample", "forward=forward.csv")
