from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
import torch

import hydroplan
from forecast.generators.rnn.module import NetworkModule, energy_score
from hydroplan.base.files import CHECKPOINTS
from tests import made
from tests.conftest import BRIEFLY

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


@pytest.mark.extended
@pytest.mark.parametrize("last_step", [30, 50])
def test_training_resumes_and_ends_as_if_unbroken(command, monkeypatch, price_model, last_step):
    made.price_history().rename_axis("time").rename("price").to_csv("prices.csv")
    steps, step = [], NetworkModule.training_step

    def interrupted(module, batch):
        steps.append(None)
        if len(steps) == last_step:
            raise KeyboardInterrupt
        return step(module, batch)

    monkeypatch.setattr(NetworkModule, "training_step", interrupted)
    stopped = command("train", "prices=prices.csv", "out=run", *BRIEFLY)
    assert (stopped.status, stopped.err.splitlines()[-1]) == (3, "Stopped. Continue with resume=run")
    assert "other data or keys" in command("train", "model.max_epochs=3", "resume=run").err
    assert command("train", "resume=run").status == 0
    assert len(steps) <= 80 + 10
    assert sorted(path.name for path in Path("run").iterdir()) == [
        "config.yaml",
        "model.ckpt",
        "report.html",
        "scores.json",
    ]
    assert np.array_equal(draw("run/model.ckpt"), draw(price_model))


@pytest.mark.extended
def test_twenty_years_of_the_bundled_generators_stay_realistic():
    scenarios = hydroplan.sample(start="2027-01-01", days=7300, step="5d", n=64)
    inflow = sum(values for name, values in scenarios.series.items() if name != "price").reshape(64, 20, 73)
    yearly = inflow.mean(axis=2)
    assert yearly.mean() == pytest.approx(175, rel=0.05)
    assert 0.13 < yearly.std() / yearly.mean() < 0.25
    peak_months = scenarios.calendar.times.month[inflow.argmax(axis=2).ravel()]
    assert peak_months.isin([5, 6, 7]).mean() > 0.8
    price = scenarios.price.reshape(64, 20, 73).mean(axis=2)
    assert price[:, 15:].mean() == pytest.approx(price[:, 1:6].mean(), rel=0.1)
    assert 10 < price.std() < 25


@pytest.mark.parametrize("name", ["se1", "no2", "skellefte"])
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
