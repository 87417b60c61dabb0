"""The price network's scores, and its learning from other zones and other networks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
import torch

import hydroplan
from forecast.generators.rnn import price_network as memory
from forecast.generators.rnn import price_training as training
from forecast.generators.rnn.price_network import NOISE_SIZE, DayForecast
from forecast.readers.series import prices_by_area
from hydroplan.keys import AREA_MODELS
from tests import made

STORED = Path(__file__).parents[1] / "promises/format_1/checkpoints"
SHORT = made.price_history(days=80, first="2027-01-01")


@pytest.fixture
def forecast():
    torch.manual_seed(0)
    level, scale = torch.full((1, 1, 1), 0.5), torch.full((1, 1, 1), 0.1)
    hours = torch.randn(1, 1, 24), torch.rand(1, 1, 24, 7), torch.randn(1, 1, 24, 3)
    return DayForecast(level, scale, *hours, torch.randn(24, 24), torch.ones(1, 1, 1))


def test_the_samples_have_the_quantiles_that_training_scores(forecast):
    probabilities = torch.tensor([0.02, 0.3, 0.5, 0.9])
    samples = forecast.sample(torch.randn(20_000, 1, 1, NOISE_SIZE))
    below = (samples[:, None] < forecast.quantiles(probabilities)).float().mean(dim=0)
    assert (below - probabilities[:, None, None, None]).abs().max() < 0.015


def test_the_losses_are_the_crps_and_the_variogram_score(forecast):
    outcome, *samples = training._scored(forecast.sample(torch.randn(8001, 1, 1, NOISE_SIZE)))
    samples = torch.stack(samples)
    crps = scoringrules.crps_ensemble(outcome.numpy(), samples.numpy(), m_axis=0, estimator="pwm").mean()
    assert np.mean([training._crps(forecast, outcome).item() for _ in range(50)]) == pytest.approx(
        crps, rel=0.02
    )
    lags = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    pairs = np.isin(lags, training.VARIOGRAM_LAGS).astype(float)
    expected = (
        scoringrules.vs_ensemble(outcome[0, 0].numpy(), samples[:, 0, 0].numpy(), w=pairs) / pairs.sum()
    )
    in_fours = training.variogram_score(samples.view(4, -1, 24), outcome[0]).mean().item()
    assert in_fours == pytest.approx(expected, rel=0.05)


def test_the_memory_finds_the_quantiles():
    days = np.random.default_rng(0).uniform(1, 3, (200, 24))
    days[:50] += 2
    found = memory.remember(days)[-50:, -1].mean(dim=0)
    assert found.numpy() == pytest.approx(1 + 2 * memory.PROBABILITIES.numpy(), abs=0.08)


@pytest.mark.parametrize("days", [1, 3])
def test_a_few_days_of_history_do_not_make_it_sure(days):
    def spread(prices):
        return (
            hydroplan.sample(prices=prices, inflow_model=None, start="2027-03-22", n=256)
            .price.std(axis=0)
            .mean()
        )

    assert spread(SHORT[-24 * days :]) == pytest.approx(spread(SHORT), rel=0.4)


def test_every_zone_of_every_file_is_read():
    pd.DataFrame({"SE3": SHORT, "FI": SHORT + 1, "load (MW)": 9}).rename_axis("time")[:100].to_csv("both.csv")
    SHORT[100:].rename_axis("time").rename("price").to_csv("se3.csv")
    zones = prices_by_area((Path("both.csv"), Path("se3.csv")), "other_prices", made.ZONE)
    assert {zone.area: zone.values["price"].count() for zone in zones} == {"SE3": len(SHORT), "FI": 100}


@pytest.mark.extended
def test_other_zones_teach_it_but_never_of_later_days(monkeypatch):
    monkeypatch.setattr("forecast.generators.rnn.training.fit_climate", lambda *_: None)

    def drawn(others):
        keys = ("model.max_epochs=1", "model.members=1", "validation_days=7", "until=2027-03-10")
        model = hydroplan.train(*keys, prices=SHORT, other_prices=others)
        return hydroplan.sample(
            price_model=model, inflow_model=None, prices=SHORT, start="2027-03-11", n=4
        ).price

    other = made.price_history(days=200, seed=1, first="2026-10-01").to_frame("SE3")
    taught = drawn(other)
    assert np.array_equal(taught, drawn(other.mul(1 + (other.index >= "2027-03-11"), axis=0)))
    assert not np.allclose(taught, drawn(other.mul(1 + (other.index < "2026-12-01"), axis=0)))


@pytest.mark.extended
def test_init_starts_from_the_network_and_may_add_inputs():
    wind = pd.Series(np.random.default_rng(0).random(len(SHORT)), SHORT.index).to_frame("wind")
    keys = ("model.max_epochs=1", "model.learning_rate=1e-6", "validation_days=7")
    model = hydroplan.train(*keys, prices=SHORT, known=wind, init="se3")
    theirs = torch.load(Path(__file__).parents[2] / "checkpoints/se3.ckpt")
    assert torch.allclose(model.network.second.weight, theirs["state"]["weights"]["second.weight"], atol=1e-3)
    assert model.description.known == ("wind",)
    assert model.description.first_day.isoformat() == theirs["description"]["first_day"]
    assert model.description.quarters is not None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"init": "no2_garch"}, "takes a price network"),
        ({"init": STORED / "rnn_price.ckpt"}, "later release than 1.0.0"),
        ({"init": "se1", "model": {"members": 2}}, "model.members=4"),
        ({"init": "se1", "model": "arx"}, "are for model=rnn"),
        ({"init": "se1", "prices": None, "inflows": made.inflow_history(days=200)}, "is for prices"),
        ({"other_prices": SHORT.to_frame("SE1"), "area": "SE1"}, "no other zone"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(keys, words):
    with pytest.raises(hydroplan.InputError, match=words):
        hydroplan.train(**{"prices": SHORT} | keys)


@pytest.mark.parametrize("area", AREA_MODELS)
def test_the_area_chooses_the_bundled_generator(area, caplog):
    def drawn(*overrides, **keys):
        return hydroplan.sample(*overrides, **keys, inflow_model=None, start="2027-01-15", n=2).price

    chosen = drawn(area=area.upper())
    assert np.array_equal(chosen, drawn(price_model=area))
    assert not caplog.messages
    assert np.array_equal(chosen, drawn("price_model=se1", area=area.upper())) == (area == "se1")


@pytest.mark.slow
def test_the_command_line_records_the_areas_generator(command):
    assert command("sample", "area=no2", "inflow_model=null", "n=2", "out=run").status == 0
    assert "price_model: no2" in Path("run/config.yaml").read_text(encoding="utf-8")
