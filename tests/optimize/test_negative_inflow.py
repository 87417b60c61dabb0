"""A negative inflow keeps its volume, and leaves every model feasible. The inflows are synthetic."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan import River
from tests import made
from tests.made import ZONE

START = "2027-01-15"


def station(start_volume, **more):
    plant = {"name": "A", "max_volume": 1000, "start_volume": start_volume}
    plant |= {"segments": [{"discharge_m3s": 50, "mw_per_m3s": 1}], **more}
    return River(name="T", timezone=ZONE, volume_unit="HE", plants=[plant])


def day(price=60, **inflows):
    times = pd.date_range(START, periods=24, freq="h", tz=ZONE)
    return pd.DataFrame({"scenario": 0, "time": times, "price": price, **inflows})


def planned(how, river, scenarios):
    keys = {"river": river, "scenarios": scenarios, "water_value": 30, "workers": 1}
    if how == "dispatch":
        return hydroplan.dispatch(**keys)
    return hydroplan.solve(**keys, problem={"name": how} | ({"blocks": False} if how == "day_ahead" else {}))


@pytest.mark.parametrize("how", ["dispatch", "schedule", "day_ahead"])
@pytest.mark.parametrize(
    ("start_he", "price", "produced_mwh", "end_he", "unmet_he"),
    [(500, 10, 0, 380, 0), (500, 60, 380, 0, 0), (100, 60, 0, 0, 20)],
)
def test_a_plan_gives_the_loss_what_it_can_before_it_produces(
    how, start_he, price, produced_mwh, end_he, unmet_he
):
    tables = planned(how, station(start_he), day(price, A=-5)).tables
    assert tables["schedule"]["power_mw"].sum() == pytest.approx(produced_mwh, abs=1e-3)
    assert tables["schedule"]["volume"].iloc[-1] == pytest.approx(end_he, abs=1e-3)
    assert tables["violations"]["amount"].sum() == pytest.approx(unmet_he, abs=1e-3)
    assert set(tables["violations"]["limit"]) <= {"negative_inflow"}


def test_a_pond_without_room_loses_its_share_of_what_passes():
    pond = station(0, max_volume=0).plants[0].changed(name="B")
    lake = station(900).plants[0].changed(downstream="B")
    river = station(0).changed(plants=[lake, pond])
    schedule = planned("dispatch", river, day(A=50, B=-8)).tables["schedule"]
    assert schedule.groupby("plant")["discharge_m3s"].mean().to_dict() == pytest.approx({"A": 50, "B": 42})


def test_an_empty_lake_overflows_after_a_loss_and_no_share_of_it_counts_as_a_release():
    river = station(0, max_volume=100, min_flow_m3s=1, unstorable_inflow_share=0.5)
    tables = planned("dispatch", river, day(A=[-4] * 12 + [200] * 12)).tables
    broken = tables["violations"].groupby("limit")["amount"].sum().to_dict()
    assert broken == pytest.approx({"negative_inflow": 48, "min_flow": 12})
    assert tables["schedule"]["volume"].iloc[-1] == pytest.approx(100)


def noisy_history(years=6, mean=4.0):
    """As inflow that is computed from levels, with dry seasons in which whole weeks are negative."""
    days = pd.date_range(end="2027-01-14", periods=365 * years)
    season = mean + 8 * np.sin(2 * np.pi * (days.day_of_year - 100) / 365)
    return pd.DataFrame({"A (m3/s)": season + np.random.default_rng(0).normal(0, 8, len(days))}, days).round(
        1
    )


@pytest.mark.extended
@pytest.mark.parametrize("model", ["history", "one_factor", "ar1"])
def test_generators_keep_the_volume(model):
    history = noisy_history()
    generator = hydroplan.train(inflows=history, model=model)
    drawn = hydroplan.sample(
        river=station(0), inflow_model=generator, price_model=None, n=256, days=300, step="1d", start=START
    )
    same_days = history[history.index.day_of_year.isin(range(15, 315))].squeeze()
    # Cut off at zero, the mean would be 2.1 m³/s higher.
    assert drawn.series["A"].mean() == pytest.approx(same_days.mean(), abs=0.5)


LONG = {
    "week_ahead": "method.scenarios=2 method.step_hours=24",
    "ldr": "method.weeks=8 method.scenarios=32",
    "sddp": "method.weeks=8 method.scenarios=20 method.tolerance=0.1 method.load_blocks=2",
    "sdp": "method.scenarios=8 method.volumes=3 method.years=2 method.tolerance=10 method.step_hours=24 "
    "method.block_hours=24 method.recursion=lp method.simulation=lp",
}


@pytest.fixture(scope="module")
def generator():
    return hydroplan.train(inflows=noisy_history(), model="one_factor")


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("method", LONG)
def test_water_is_valued_from_an_empty_lake(method, generator):
    keys = {"river": station(0), "inflow_model": generator, "start": START, "workers": 1}
    slopes = hydroplan.water_value(f"method={method}", *LONG[method].split(), **keys).values.cuts[0].slopes
    assert np.isfinite(slopes).all()


@pytest.mark.slow
def test_days_in_a_row_lose_what_the_history_does():
    history = noisy_history()
    history.iloc[-5:] = -5.0
    result = hydroplan.backtest(
        *("days=3", "n=4", "problem.blocks=false", "start=2027-01-11", "water_value=500", "workers=1"),
        river=station(300),
        prices=made.price_history(30, first="2026-12-20"),
        inflows=history,
        inflow_model=hydroplan.train(inflows=history.clip(lower=0), model="ar1"),
    )
    days = result.tables["days"].query("strategy == 'stochastic'")
    assert days["inflow_he"].tolist() == pytest.approx([-120, -120, -60])
    assert days["closing_he"].tolist() == pytest.approx([180, 60, 0], abs=1e-4)
