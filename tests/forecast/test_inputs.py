"""What generators make of their known inputs."""

from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.checkpoint import checkpoint_bytes
from forecast.generators import weather as catchment
from forecast.generators.generator import Noise
from forecast.generators.weather import WeatherSampler
from tests import made

START = "2025-04-15"
PRICES, WIND = made.windy_prices()
INFLOWS, WEATHER = made.snowy_catchment()
SMALL = ("model.members=1", "model.max_epochs=8", "validation_days=14")


RNN = pytest.param("rnn", marks=pytest.mark.slow)


@cache
def trained(kind, quantity):
    keys = SMALL if kind == "rnn" else SMALL[-1:]
    if quantity == "inflow":
        return hydroplan.train(*keys, model=kind, inflows=INFLOWS, known=WEATHER, until="2024-12-31")
    keys += ("model.max_epochs=15", "model.price.horizon_days=2") if kind == "rnn" else ()
    return hydroplan.train(*keys, model=kind, prices=PRICES, known=WIND, until="2025-04-14")


@pytest.fixture(params=["arx", RNN])
def windy(request):
    return trained(request.param, "price")


@pytest.fixture(params=["ar1", RNN])
def snowy(request):
    return trained(request.param, "inflow")


def prices(model, known, **keys):
    keys = {"prices": PRICES, "inflow_model": None, "start": START, "n": 256} | keys
    return hydroplan.sample(price_model=model, known=known, **keys).price


def inflows(model, known, start, **keys):
    keys = {"inflows": INFLOWS, "price_model": None, "step": "1d", "n": 128} | keys
    return hydroplan.sample(inflow_model=model, known=known, start=start, **keys).series["Lake"]


@pytest.mark.extended
def test_wind_lowers_the_price_of_its_own_hours(windy):
    gust = WIND.add((WIND.index >= f"{START} 14:00") & (WIND.index < f"{START} 20:00"), axis=0)
    change = (prices(windy, gust) - prices(windy, WIND)).mean(axis=0)
    assert change[15:19].mean() < -10
    assert abs(change[:10].mean()) < 3


def test_the_spread_widens_where_the_inputs_end_or_have_a_gap(windy, caplog):
    def spreads(known):
        return prices(windy, known, days=2).std(axis=0).reshape(2, 24).mean(axis=1)

    whole = spreads(WIND)
    assert not caplog.messages
    ended, gap = spreads(WIND[:START]), spreads(WIND.drop(WIND.loc[START].index))
    assert ended[0] == pytest.approx(whole[0])
    assert ended[1] > 1.3 * whole[1]
    assert gap[0] > 1.5 * whole[0]
    assert "covers 1 of the 2 days" in caplog.text


def test_each_scenario_follows_one_member_of_the_ensemble(windy):
    days = WIND[START:"2025-04-16"]
    members = [(days + more).assign(member=name) for name, more in (("calm", -1.5), ("storm", 1.5))]
    known = pd.concat([WIND[:"2025-04-14"].assign(member=""), *members])
    drawn = prices(windy, known, days=2).reshape(-1, 2, 24).mean(axis=2)
    dear = drawn > prices(windy, WIND, days=2).reshape(-1, 2, 24).mean(axis=(0, 2))
    assert dear.mean() == pytest.approx(0.5, abs=0.05)
    assert (dear[:, 0] == dear[:, 1]).mean() > 0.9


@pytest.mark.extended
def test_a_checkpoint_keeps_the_inputs_and_asks_for_them(windy, snowy, refused):
    for name, model in (("windy", windy), ("snowy", snowy)):
        Path(name).write_bytes(checkpoint_bytes(model))
    assert np.array_equal(prices("windy", WIND, n=4), prices(windy, WIND, n=4))
    assert np.array_equal(inflows("snowy", WEATHER, START, n=4), inflows(snowy, WEATHER, START, n=4))
    assert "needs wind" in refused("sample", "price_model=windy")


def test_the_baseline_gets_the_same_inputs(windy):
    def crps(**keys):
        scores = hydroplan.score(
            price_model=windy, prices=PRICES, known=WIND, start=START, days=14, n=50, **keys
        )
        return scores["price"].to_frame().set_index("forecaster")["crps"]

    informed, blind = crps(), crps(known_days=0)
    assert (informed[["model", "arx"]] < 0.65 * blind[["model", "arx"]]).all()
    assert informed["naive"] == blind["naive"]


@pytest.mark.parametrize("snowy", [RNN], indirect=True)
def test_the_winters_snow_comes_down_in_spring(snowy):
    """Only the weather differs, and only until February, so the flows so far say nothing of it."""

    def flood(factor):
        known = WEATHER[:"2025-04-20"].copy()
        known.loc["2024-11-15":"2025-02-15", "precipitation"] *= factor
        return inflows(snowy, known, "2025-04-21", days=50).mean()

    assert flood(2) > 1.1 * flood(0.3)


def test_rain_ahead_raises_the_flow_and_narrows_the_spread(snowy):
    start = "2025-09-01"
    dry, wet = (WEATHER.copy() for _ in range(2))
    dry.loc[start:, "precipitation"], wet.loc[start:, "precipitation"] = 0, 12
    flows = [inflows(snowy, known, start, days=5)[:, -1] for known in (dry, WEATHER[:"2025-08-31"], wet)]
    assert flows[0].mean() < flows[1].mean() < flows[2].mean()
    assert flows[0].std() < 0.7 * flows[1].std()


def test_inputs_in_another_unit_get_a_warning(snowy, caplog):
    inflows(snowy, WEATHER, START, n=2)
    assert not caplog.messages
    inflows(snowy, WEATHER.mul([0.001, 1]).add([0, 273]), START, n=2)
    assert [message.split()[3] for message in caplog.messages] == ["precipitation", "temperature"]


def test_the_snow_stores_keep_their_water(monkeypatch):
    monkeypatch.setattr(catchment, "SNOW_KEPT", 1)
    values, first_day = WEATHER.to_numpy(), date(2018, 1, 1)
    fitted = catchment.Weather.fit(tuple(WEATHER), first_day, values)
    inputs, states = fitted.carry(values, fitted.normals(first_day, len(values)))
    water = np.sinh(inputs * fitted.input_spread + fitted.input_mean)[:, 4:10]
    fallen = len(values)  # in mean days of precipitation
    assert water.sum(axis=0) + states[-1, :6] == pytest.approx(fallen)
    snow = states[1:, :6]
    assert snow[WEATHER.index.month == 3].min() > snow[WEATHER.index.month == 8].max()


def test_sampled_weather_is_like_history_and_keeps_what_is_known():
    values = WEATHER.to_numpy()
    sampler, unknown = WeatherSampler.fit(date(2018, 1, 1), values), np.full((200, 2), np.nan)
    days = [np.tile([np.nan, 40.0], (200, 1))] + [unknown] * 364
    year = np.array(
        list(sampler.filled(values[-9:], date(2026, 1, 1), iter(days), Noise(200, np.random.default_rng(0))))
    )
    assert (year[0, :, 1] == 40).all()
    assert year[..., 0].mean() == pytest.approx(values[:, 0].mean(), rel=0.1)
    assert (year[..., 0] == 0).mean() == pytest.approx(0.5, abs=0.08)
    assert year[181:212, :, 1].mean() == pytest.approx(values[WEATHER.index.month == 7, 1].mean(), abs=0.5)


def test_temperatures_in_kelvin_are_refused():
    with pytest.raises(hydroplan.InputError, match="Give temperatures in °C"):
        hydroplan.train(model="ar1", inflows=INFLOWS, known=WEATHER.add([0, 273]))
