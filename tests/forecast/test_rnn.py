from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
import torch

import hydroplan
from forecast.checkpoint import checkpoint_bytes
from forecast.rnn.module import energy_score
from hydroplan.resources import CHECKPOINTS
from tests import made

START = "2025-03-10"


def draw(model, **keys):
    return hydroplan.sample(
        **{"price_model": model, "inflow_model": None, "start": START, "n": 200} | keys
    ).price


def test_the_loss_is_the_energy_score():
    samples, outcome = np.random.default_rng(0).standard_normal((4000, 4)), np.ones(4)
    ours = energy_score(torch.tensor(samples), torch.tensor(outcome)).item()
    assert 2 * ours == pytest.approx(scoringrules.es_ensemble(outcome, samples), rel=0.02)


def test_it_learns_the_shape_and_the_spread(price_model):
    price = draw(price_model, n=1000)
    assert price[:, 8:20].mean() - price[:, :8].mean() == pytest.approx(15, abs=3)
    assert price.mean(axis=1).std() == pytest.approx(8 / np.sqrt(1 - 0.9**2), rel=0.35)


def test_recent_history_moves_and_narrows_the_forecast(price_model):
    history = made.price_history()
    known = draw(price_model, prices=history).mean(axis=1)
    assert known.std() == pytest.approx(8, rel=0.35)
    dearer = history + 20 * (history.index >= "2025-03-03")
    assert draw(price_model, prices=dearer).mean() - known.mean() > 10


def test_nothing_at_or_after_the_start_is_seen(price_model):
    history = made.price_history()
    changed = history.where(history.index < START, 999.0)
    assert np.array_equal(draw(price_model, prices=history), draw(price_model, prices=changed))


def test_old_history_is_not_taken_for_yesterday(price_model, caplog):
    stale = draw(price_model, prices=made.price_history(days=100))
    assert "only the season" in caplog.text
    assert np.array_equal(stale, draw(price_model))


def test_inflows_are_joint_seasonal_and_never_negative(inflow_model):
    keys = {"price_model": None, "inflow_model": inflow_model, "start": "2026-01-01", "step": "1d"}
    series = hydroplan.sample(**keys, days=365, n=100).series
    upper, lower = series["Övre"], series["Nedre"]
    assert min(upper.min(), lower.min()) >= 0
    assert 150 < upper.mean(axis=0).argmax() < 180
    assert np.corrcoef(upper[:, 40], lower[:, 40])[0, 1] > 0.8


def test_a_checkpoint_gives_the_same_samples(price_model):
    Path("model.ckpt").write_bytes(checkpoint_bytes(price_model))
    assert np.array_equal(draw("model.ckpt"), draw(price_model))


@pytest.mark.parametrize("name", ["se1", "skellefte"])
def test_bundled_checkpoints_are_small_and_hold_no_code(name):
    path = CHECKPOINTS / f"{name}.ckpt"
    assert path.stat().st_size < 2_000_000
    assert torch.load(path, weights_only=True)["format"] == 1


@pytest.mark.parametrize(
    ("content", "words"), [({"format": 2}, "newer"), ({"format": 1}, "damaged"), (pd.Timestamp(0), "damaged")]
)
def test_other_checkpoints_are_refused(refused, content, words):
    torch.save(content, "odd.ckpt")
    assert words in refused("sample", "price_model=odd.ckpt")
