"""How weeks and years follow each other, and how prices depend on inflows."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.checkpoint import read_checkpoint
from forecast.generators.generator import Noise
from forecast.sampling import yearly_correlation
from forecast.series.history import CLOCK_HOURS, History
from hydroplan.base.files import CHECKPOINTS
from hydroplan.inputs.forecaster import slow_correlation
from tests import made
from tests.conftest import BRIEFLY


def from_week_to_week(weeks):
    return np.corrcoef(weeks[..., :-1].ravel(), weeks[..., 1:].ravel())[0, 1]


def yearly_means(**keys):
    series = hydroplan.sample(start="2027-01-01", days=730, step="365d", n=256, **keys).series
    return series.pop("price")[:, 1], sum(series.values())[:, 1]


def histories(years, correlation):
    """Each year has one price and one inflow, and the prices rise."""
    wet, other = np.random.default_rng(0).standard_normal((2, years)).repeat(365, axis=1)
    dear = correlation * wet + np.sqrt(1 - correlation**2) * other + np.linspace(0, 4, len(wet))
    first_day = date(1900, 1, 1)
    prices = History("price", CLOCK_HOURS, made.ZONE, first_day, np.tile(40 + 4 * dear, (24, 1)).T, "")
    return prices, History("inflow", ("inflow",), made.ZONE, first_day, 100 + 10 * wet[:, None], "")


@pytest.mark.extended
def test_weeks_follow_each_other_as_in_a_short_history():
    kept = 0.6
    level = made.persistent(np.random.default_rng(0), 700, kept, 12 * np.sqrt(1 - kept**2))
    times = pd.date_range("2024-01-01", periods=24 * 700, freq="h", tz="UTC")
    prices = pd.Series(50 + level.repeat(24) + 10 * np.sin(np.pi * times.hour / 12), times)
    model = hydroplan.train(*BRIEFLY, prices=prices, timezone="UTC")
    weeks = hydroplan.sample(
        price_model=model, inflow_model=None, start="2027-01-01", days=546, step="7d", n=64
    )
    real = from_week_to_week(level.reshape(-1, 7).mean(axis=1))
    assert from_week_to_week(weeks.price[:, 26:]) == pytest.approx(real, abs=0.12)


def test_slow_noise_has_the_correlation_and_leaves_the_leaders_alone():
    leader, follower, alone = (Noise(20_000, np.random.default_rng(seed)) for seed in (0, 1, 0))
    follower.follow(leader, -0.6)
    first, second = leader.slow().normal(1)[:, 0], follower.slow().normal(1)[:, 0]
    assert np.cov(first, second) == pytest.approx(np.array([[1, -0.6], [-0.6, 1]]), abs=0.03)
    assert np.array_equal(first, alone.slow().normal(1)[:, 0])


@pytest.mark.extended
def test_dry_years_are_dear_and_each_series_is_as_before(inflow_model):
    price, inflow = yearly_means(inflow_model=inflow_model)
    tied_price, tied_inflow = yearly_means(inflow_model=inflow_model, correlation=-0.9)
    shares = [read_checkpoint(CHECKPOINTS / "se1.ckpt").slow_share, inflow_model.slow_share]
    assert abs(np.corrcoef(price, inflow)[0, 1]) < 0.15
    assert np.corrcoef(tied_price, tied_inflow)[0, 1] == pytest.approx(-0.9 * np.prod(shares), abs=0.12)
    assert np.prod(shares) > 0.3
    assert np.array_equal(inflow, tied_inflow)
    assert [tied_price.mean(), tied_price.std()] == pytest.approx([price.mean(), price.std()], rel=0.15)


@pytest.mark.parametrize("correlation", [-0.7, 0])
def test_the_estimate_finds_the_correlation_under_a_trend(correlation):
    assert yearly_correlation(*histories(120, correlation)).value == pytest.approx(correlation, abs=0.12)


def test_auto_needs_enough_years_before_the_plan():
    prices, inflows = histories(20, -0.7)
    generators = {"price": read_checkpoint(CHECKPOINTS / "se1.ckpt")}
    generators["inflow"] = read_checkpoint(CHECKPOINTS / "skellefte.ckpt").described_as(channels=("Lake",))
    given = {"price": prices, "inflow": replace(inflows, channels=("Lake",))}
    assert slow_correlation("auto", generators, given, date(1920, 1, 1)) < -0.6
    assert slow_correlation("auto", generators, given, date(1907, 1, 1)) == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [(["correlation=-0.5", "price_model=no2_garch"], "slow factor"), (["correlation=-2"], "from -1 to 1")],
)
def test_a_correlation_that_cannot_be_had_is_refused(refused, keys, words):
    assert words in refused("sample", *keys)
