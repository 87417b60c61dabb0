"""What holds for every kind of generator, and what each statistical one must recover."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.checkpoint import checkpoint_bytes
from hydroplan.base import InputError
from optimize.water_values.sdp.chains import MarkovChain
from tests import made

HISTORY = {
    "price": made.price_history(days=1100, first="2022-06-01"),
    "inflow": made.inflow_history(days=2000),
}
KINDS = {
    "price": ["rnn", "naive", "arx", "history", "ar1", "two_factor", "arma_garch"],
    "inflow": ["rnn", "naive", "history", "ar1", "one_factor"],
}
START = "2025-03-10"


@cache
def fitted(quantity, kind):
    return hydroplan.train(model=kind, validation_days=7, **{f"{quantity}s": HISTORY[quantity]})


def draw(model, history=None, **keys):
    quantity = model.description.quantity
    given = {"price_model": None, "inflow_model": None, f"{quantity}_model": model, f"{quantity}s": history}
    return np.array(list(hydroplan.sample(**{"start": START, "n": 64} | given | keys).series.values()))


@pytest.fixture(params=[(quantity, kind) for quantity in KINDS for kind in KINDS[quantity]], ids="-".join)
def model(request):
    quantity, kind = request.param
    return request.getfixturevalue(f"{quantity}_model") if kind == "rnn" else fitted(quantity, kind)


def test_nothing_at_or_after_the_start_is_seen(model):
    history = HISTORY[model.description.quantity]
    changed, yesterday = history.copy(), history.copy()
    changed[history.index >= START] = 999.0
    yesterday[history.index >= "2025-03-09"] = 999.0
    assert np.array_equal(draw(model, history, days=2), draw(model, changed, days=2))
    assert np.array_equal(draw(model, history), draw(model, yesterday)) == (model.name == "history")


def test_a_checkpoint_gives_the_same_samples(model):
    Path("model.ckpt").write_bytes(checkpoint_bytes(model))
    from_file = draw(model, days=3, **{f"{model.description.quantity}_model": "model.ckpt"})
    assert np.array_equal(from_file, draw(model, days=3))


def test_coarse_steps_are_means_of_the_fine_path(model):
    fine, coarse = draw(model, days=10), draw(model, days=10, step="5d")
    assert coarse == pytest.approx(fine.reshape(*coarse.shape, -1).mean(axis=-1), abs=1e-3)


def test_a_year_is_finite_and_inflows_are_not_negative(model):
    year = draw(model, days=365, step="1d")
    assert np.isfinite(year).all()
    assert model.description.quantity == "price" or year.min() >= 0


def test_naive_adds_past_changes_to_yesterday():
    prices = HISTORY["price"]
    days = prices["2025-01-01":"2025-03-09"].to_numpy().reshape(-1, 24)
    model = hydroplan.train("model=naive", "model.error_days=30", prices=prices, validation_days=7)
    possible = days[-1] + np.diff(days[-31:], axis=0)
    distance = np.abs(draw(model, prices)[0][:, None] - possible).max(axis=2)
    assert distance.min(axis=1).max() < 1e-3
    assert len(set(distance.argmin(axis=1))) == 30


@pytest.mark.parametrize("kind", ["arx", "ar1", "two_factor"])
def test_price_models_recover_the_process(kind):
    prices = HISTORY["price"]
    tomorrow = draw(fitted("price", kind), prices, n=1024)[0].mean(axis=1)
    level = prices["2025-03-09":"2025-03-09"].mean() - 47.5
    assert tomorrow.mean() == pytest.approx(47.5 + 0.9 * level, abs=4)
    assert tomorrow.std() == pytest.approx(8, rel=0.35)


def test_one_factor_recovers_an_ornstein_uhlenbeck_process():
    random, dates = np.random.default_rng(0), pd.date_range("2000-01-01", periods=7000, name="date")
    deviation = made.persistent(random, len(dates), 0.8, 6)
    inflow = pd.DataFrame({"A": 100 + 30 * np.cos(2 * np.pi * dates.day_of_year / 365) + deviation}, dates)
    model = hydroplan.train(model="one_factor", inflows=inflow, validation_days=7)
    assert model.persistence == pytest.approx(np.full((3, 1), 0.8), abs=0.04)
    year = draw(model, start="2027-01-01", days=365, step="1d", n=256)[0]
    assert year.mean(axis=0)[[0, 182]] == pytest.approx([130, 70], abs=3)
    assert year.std(axis=0).mean() == pytest.approx(10, rel=0.1)


def test_history_keeps_the_years_together():
    models = {f"{quantity}_model": fitted(quantity, "history") for quantity in HISTORY}
    series = hydroplan.sample(**models, start="2030-01-15", n=30).series
    real = {
        (HISTORY["price"][f"{year}-01-15"].iloc[0], HISTORY["inflow"]["Övre"][f"{year}-01-15"])
        for year in (2023, 2024, 2025)
    }
    assert set(zip(series["price"][:, 0], series["Övre"][:, 0], strict=True)) == real


def test_history_with_a_forward_curve_keeps_to_whole_months(caplog):
    models = {f"{quantity}_model": fitted(quantity, "history") for quantity in HISTORY}
    forward = pd.Series({"2024-06": 70.0})
    assert hydroplan.sample(**models, start="2024-06-01", days=2, forward=forward).price.mean() > 0
    assert "may know too much" in caplog.text
    assert hydroplan.sample(
        **models, start="2024-06-01", days=30, forward=forward
    ).price.mean() == pytest.approx(70)


def test_history_cannot_replay_more_than_it_has():
    with pytest.raises(InputError, match="unbroken days from 10 March"):
        draw(fitted("price", "history"), days=3000, step="5d")


def test_a_model_for_the_other_series_is_refused():
    with pytest.raises(InputError, match="is for prices"):
        fitted("inflow", "arx")


def test_garch_recovers_its_process():
    random, level, error, variance = np.random.default_rng(0), [0.0], 0.0, 4.0
    for shock in random.standard_normal(4000):
        variance = 0.4 + 0.2 * error**2 + 0.7 * variance
        level.append(0.8 * level[-1] - 0.3 * error + (error := variance**0.5 * shock))
    times = pd.date_range("2010-01-01", periods=24 * len(level), freq="h", tz="UTC")
    prices = pd.Series(100 + np.repeat(level, 24), times)
    model = hydroplan.train(
        "model=arma_garch", "model.knee=100", prices=prices, timezone="UTC", validation_days=7
    )
    kept, carried, persistence, share, _ = model.parameters
    assert [kept, carried, persistence, persistence * share] == pytest.approx([0.8, -0.3, 0.9, 0.2], abs=0.05)


def test_the_markov_chain_recovers_a_chain():
    true = MarkovChain(np.array([[1.0, 5]] * 3), np.array([[[0.8, 0.2], [0.2, 0.8]]] * 3), np.full(2, 0.5))
    paths = true.values[0][true.sample(20_000, 4, np.random.default_rng(0))]
    chain = MarkovChain.fit(paths + np.random.default_rng(1).normal(0, 1e-6, paths.shape), 3, 2)
    assert chain.transitions == pytest.approx(true.transitions, abs=0.02)
    assert chain.values == pytest.approx(true.values, abs=0.1)


def test_the_markov_chain_keeps_a_generators_weekly_means():
    paths = draw(fitted("inflow", "ar1"), days=371, step="7d", n=302)[0]
    chain = MarkovChain.fit(paths, 52, 5)
    assert (chain.probabilities * chain.values).sum(axis=1) == pytest.approx(paths[:, :52].mean(axis=0))
