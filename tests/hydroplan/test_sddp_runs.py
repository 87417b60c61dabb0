"""SDDP from the command line: its file through the year, its workers, and going on after a kill."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hydroplan
from hydroplan.base import AbandonedError
from optimize.engine.sddp import CutPolicy
from optimize.water_values.values import read_water_values
from tests import made
from tests.optimize.test_paused_workers import dask  # noqa: F401

pytestmark = pytest.mark.slow

RIVER = made.small_river(max_volume=20_000, start_volume=8000)
KEYS = ("method=sddp", "river=river.yaml", "scenarios=weeks.csv", "method.closing_value=40")
FEW = ("method.price_nodes=3", "method.inflow_nodes=1", "method.tolerance=0.05")


@pytest.fixture(autouse=True)
def weeks():
    """Eight weeks in which a path stays cheap or dear."""
    made.write_river(".", RIVER)
    table = made.scenario_table(RIVER, count=40, periods=8, step="168h", start="2026-01-05")
    table.assign(price=table["price"].abs()).to_csv("weeks.csv", index=False)


@pytest.fixture
def valued(command):
    ended = command("water-value", *KEYS, *FEW, "workers=1", "out=w")
    assert ended.status == 0, ended.err
    assert "below the bound" in ended.out
    return Path("w/water_value.json")


def day_at(price, start="2026-01-19"):
    return made.scenario_table(RIVER, count=1, periods=24, start=start).assign(price=price)


def test_a_plan_gets_the_cuts_of_its_week_and_of_its_forecasts_state(valued, solve, caplog):
    def worth(price):
        """What the plan counts for the water that it stores, per MWh, where it produces nothing."""
        idle = day_at(price)
        idle.loc[:22, "price"], idle.loc[23, "price"] = 0, 24 * price
        tables = solve(RIVER, idle, "problem=schedule", water_value=valued).tables
        return (
            tables["shadow_prices"]
            .query("limit == 'water_balance' and plant == 'Övre'")["shadow_price"]
            .iloc[0]
        )

    river, states = hydroplan.River(**RIVER), read_water_values(valued).states[2]
    for price, state in ((1, states[0]), (100, states[-1])):
        lowest = min(state.cuts, key=lambda cut: cut.intercept_eur + cut.slopes @ river.start_stock_he())
        assert worth(price) == pytest.approx(lowest.slopes[0], rel=0.1)
    assert worth(100) > 1.2 * worth(1)
    assert "values water" not in caplog.text


def test_damaged_states_are_refused(valued, refused):
    day_at(30).to_csv("day.csv", index=False)
    whole = valued.read_text(encoding="utf-8")
    for damage in (
        lambda states: states.pop(),
        lambda states: states[1][0]["cuts"].append(states[1][0]["cuts"][0]),
        lambda states: states[1][0]["cuts"][0]["slopes"].pop(),
    ):
        damage((record := json.loads(whole))["states"])
        valued.write_text(json.dumps(record), encoding="utf-8")
        assert "damaged" in refused("solve", "river=river.yaml", "scenarios=day.csv", f"water_value={valued}")


@pytest.mark.extended
def test_a_killed_run_goes_on_to_the_same_file(valued, command, monkeypatch):
    backward, calls = CutPolicy.backward, []

    def counted(policy, trials):
        calls.append(None)
        if len(calls) == 4:
            raise SystemExit
        return backward(policy, trials)

    monkeypatch.setattr(CutPolicy, "backward", counted)
    with pytest.raises(SystemExit):
        hydroplan.water_value(*KEYS, *FEW, "workers=1", out="killed")
    assert command("water-value", "resume=killed").status == 0
    assert Path("killed/water_value.json").read_bytes() == valued.read_bytes()
    assert len(calls) == 1 + len(pd.read_csv("w/convergence.csv"))
    assert not Path("killed/unfinished").exists()


@pytest.mark.extended
def test_workers_and_a_cluster_give_the_same_file(valued, command, dask):  # noqa: F811
    for key in ("workers=2", f"cluster={dask.scheduler_address}"):
        assert command("water-value", *KEYS, *FEW, key, "out=again", "overwrite=true").status == 0
        assert Path("again/water_value.json").read_bytes() == valued.read_bytes()


def test_too_few_passes_are_not_called_converged(command):
    ended = command("water-value", *KEYS, "method.max_passes=2", "method.tolerance=1e-9", "workers=1")
    assert ended.status == 3
    assert "method.max_passes" in ended.err


def test_a_stop_before_the_cuts_around_today_is_not_called_converged(monkeypatch):
    def abandoned(*_):
        raise AbandonedError

    assert hydroplan.water_value(*KEYS, *FEW, "workers=1").converged
    monkeypatch.setattr("optimize.water_values.sddp._around_today", abandoned)
    assert not hydroplan.water_value(*KEYS, *FEW, "workers=1").converged


def test_aversion_to_risk_lowers_the_bound_and_only_sddp_takes_it(valued, refused):
    averse = hydroplan.water_value(*KEYS, *FEW, "risk.weight=0.5", "workers=1")
    assert averse.bound < averse.policy.low
    assert averse.policy.low < json.loads(Path("w/result.json").read_text(encoding="utf-8"))["bound"]
    assert "add method=sddp" in refused("water-value", *KEYS[1:3], "method=ldr", "risk.weight=0.5")


def test_the_policy_comes_near_foresight_where_the_future_is_known():
    """Its one scenario is the year itself."""
    prices, inflows = made.price_history(days=460), made.inflow_history(days=1930)
    models = {"price_model": hydroplan.train("model=naive", prices=prices)}
    models["inflow_model"] = hydroplan.train("model=naive", inflows=inflows)
    known = (
        "rolling.years=[2025]",
        "sddp.weeks=4",
        "sddp.every_weeks=4",
        "sddp.load_blocks=7",
        "sddp.closing_value=40",
    )
    keys = (
        "river=river.yaml",
        "start=2025-01-06",
        "weeks=4",
        "closing_value=40",
        "policy=[sddp,perfect]",
        "workers=1",
    )
    totals = hydroplan.simulate(*keys, *known, prices=prices, inflows=inflows, **models).totals
    assert 0.98 * totals["perfect"]["profit"] < totals["sddp"]["profit"] <= totals["perfect"]["profit"]
