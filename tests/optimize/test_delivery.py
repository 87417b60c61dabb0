"""Dispatch delivers what is sold, or misses by the least and says why."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from optimize.engine.lp.highs import HighsModel
from tests import made
from tests.simple import column, days, dispatch, plant, power, river, solve, times, unit

LAKE = river(plant("A"))


@pytest.mark.parametrize(("price", "sold", "by_choice"), [(12, 45, 0), (70, 10, 60), (-30, 25, 0)])
def test_the_sales_are_delivered_whatever_the_price(price, sold, by_choice):
    plan = dispatch(LAKE, [price] * 3, [sold] * 3)
    assert (power(plan), plan.delivered, plan.converged) == ([sold] * 3, True, True)
    study = dispatch(LAKE, [price] * 3, [sold] * 3, deliver=False)
    assert (power(study), study.delivered, study.converged) == ([by_choice] * 3, False, True)


def test_what_would_pay_is_proposed_at_the_price_at_which_it_stops_paying():
    plan = dispatch(LAKE, [12, 26, 70], [45, 45, 10])
    trades = plan.tables["proposed_trades"]
    assert trades["time"].tolist() == times(3)[[0, 2]].tolist()
    assert trades["mw"].tolist() == [-45, 50]
    assert trades["limit_price"].tolist() == [24.96, 25.04]
    assert plan.proposed_gain == pytest.approx(45 * 13 + 50 * 45 - 0.04 * 95)


def test_trades_at_their_limit_prices_pay_for_the_start_that_they_need():
    station = river(plant("A", units=[unit("G", 10, 40, 600)]))
    trades = dispatch(station, [60, 50], [0, 0]).tables["proposed_trades"]
    assert trades["mw"] @ trades["limit_price"] == pytest.approx(80 * 25 + 600 + 0.04 * 80, abs=1)


@pytest.mark.parametrize(
    ("keys", "sold", "made_mw", "cause"),
    [
        ({}, [70, 20], [60, 20], "only 60.0 MW is available"),
        ({}, [-5, 20], [0, 20], "there is no pump"),
        (
            {"units": [unit("G", 20, 50, 900)]},
            [12, 7],
            [20, 0],
            "no set of units runs between 0.0 and 20.0 MW",
        ),
        ({"max_ramp_m3s_per_h": 15}, [40, 30], [15, 30], "the ramp at A"),
        ({"min_flow_m3s": 8, "max_spill_m3s": 0}, [3, 20], [8, 20], "the minimum flow at A"),
        ({"start": 50}, [50, 50], None, "too little water in A"),
    ],
)
def test_a_miss_is_the_least_and_has_its_cause(keys, sold, made_mw, cause):
    plan = dispatch(river(plant("A", **keys)), [30, 30], sold)
    assert power(plan) == pytest.approx(made_mw) if made_mw else sum(power(plan)) == pytest.approx(50)
    assert set(plan.tables["misses"]["cause"]) == {cause}
    assert (plan.delivered, plan.converged, len(plan.tables["violations"])) == (False, False, 0)
    assert cause in plan.warnings[-1]


def test_a_unit_is_started_for_the_least_sale_beyond_the_others():
    station = river(plant("A", units=[unit("G1", 10, 30, running=True), unit("G2", 10, 20, 5000)]))
    assert power(dispatch(station, [30, 30], [30.01, 30])) == pytest.approx([30.01, 30])


@pytest.mark.parametrize("seed", range(3))
def test_the_least_miss_is_that_of_brute_force(seed):
    """Whole MW suffice, since all the numbers are whole."""
    sold = np.random.default_rng(seed).integers(0, 16, 4)
    station = plant("A", units=[unit("G1", 4, 6, 300), unit("G2", 7, 8, 100)], start=24, max_ramp_m3s_per_h=7)
    plans = np.array(list(product([0, 4, 5, 6, 7, 8, 11, 12, 13, 14], repeat=4)))
    steps = np.abs(np.diff(plans, prepend=0))
    # What is left must let it ramp down after the end.
    allowed = (steps <= 7).all(axis=1) & (plans.sum(axis=1) + (plans[:, -1] - 7).clip(min=0) <= 24)
    least_mwh = np.abs(plans[allowed] - sold).sum(axis=1).min()
    assert dispatch(river(station), [30] * 4, sold).imbalance_mwh == pytest.approx(least_mwh, abs=1e-4)


def test_a_miss_ends_with_status_3_and_names_its_periods(command):
    LAKE.save("river.yaml")
    days(LAKE, [30] * 4).to_csv("day.csv", index=False)
    pd.Series([20, 75, 80, 20], times(4), name="sold_mw").to_csv("sold.csv")
    ended = command("dispatch", "river=river.yaml", "scenarios=day.csv", "sold=sold.csv", "out=run")
    assert ended.status == 3
    assert "2027-02-03 01:00 to 03:00" in ended.out
    assert pd.read_csv("run/misses.csv")["power_mw"].tolist() == [60, 60]
    assert not json.loads(Path("run/result.json").read_text(encoding="utf-8"))["delivered"]


def test_spill_to_chase_a_sale_is_named():
    gated = river(plant("A", 5, downstream="B", spill="controlled"), plant("B", 50, 0.2, volume=0))
    plan = dispatch(gated, [30, 30], [15, 6])
    assert (plan.delivered, column(plan, "A", "spill_m3s")) == (True, [45, 0])
    assert "To deliver what is sold, the plan spills 45.0 MWh" in plan.warnings[0]


def test_of_equally_good_plans_the_set_points_change_least():
    """The pond's 120 MWh could be sold in any two hours, and either plant could meet the sales."""
    assert power(dispatch(river(plant("A", start=120)), [40] * 24, step="15min")) == pytest.approx([20] * 24)
    sold = [30, 30, 35, 35, 30, 30, 35, 35]
    plan = dispatch(river(plant("A"), plant("B")), [40] * 8, sold, "15min")
    assert sum(np.abs(np.diff(column(plan, name))).sum() for name in "AB") == pytest.approx(15)


def test_units_that_start_for_free_are_not_switched_in_vain():
    station = river(plant("A", units=[unit("G", 30, 40)], start=0))
    plan = dispatch(station, [40] * 12, inflows={"A": 10})
    assert sum(power(plan)) == pytest.approx(120)
    assert np.abs(np.diff(np.array(power(plan)) > 0)).sum() == 1


RAMPED = river(plant("A", units=[unit("G", 24, 48, 50)], max_ramp_m3s_per_h=32))


def test_a_unit_steps_between_rest_and_its_least_flow_and_ramps_from_there():
    prices = [5] + [90] * 6 + [-400] * 2
    plan = dispatch(RAMPED, prices, step="15min")
    assert power(plan) == pytest.approx([24, 32, 40, 48, 40, 32, 24, 0, 0])
    assert plan.tables["violations"].empty
    assert power(solve(RAMPED, days(RAMPED, prices, "15min"), problem="schedule")) == power(plan)


def test_a_ramp_is_not_broken_to_spare_a_start():
    units = [unit("G", 20, 50, 50_000, running=True)]
    station = river(plant("A", units=units, max_ramp_m3s_per_h=29.9, prior_discharge_m3s=50))
    assert dispatch(station, [-30, 40], [20, 20]).tables["violations"].empty


def test_at_the_time_limit_a_plan_keeps_the_permit_that_a_simple_one_keeps():
    units = [unit("G1", 30, 60, 10), unit("G2", 25, 40, 10)]
    station = river(plant("A", units=units, min_flow_m3s=6, max_spill_m3s=0))
    plan = dispatch(station, [10] * 6, search={"time_limit": 1e-9})
    assert (plan.converged, len(plan.tables["violations"])) == (False, 0)
    assert min(column(plan, "A")) >= 25


STATION = river(plant("A", units=[unit("G", 20, 50, 100)], min_flow_m3s=6))


def test_a_schedule_can_be_run_and_states_its_true_profit():
    result = solve(STATION, days(STATION, [20, 22, 60]), problem="schedule")
    assert column(result, "A") == [20, 20, 50]
    true_eur = 20 * (20 - 25) + 20 * (22 - 25) + 50 * (60 - 25) - 100
    assert (result.vrp.estimate, result.expected_profit.estimate, result.ev) == pytest.approx([true_eur] * 3)
    assert result.dispatch_loss.estimate > 50
    assert result.tables["units"]["power_mw"].tolist() == [20, 20, 50]


def test_its_fixed_hours_can_be_run_and_hold_in_every_scenario():
    scenarios = days(STATION, [[20, 22, 60], [22, 20, 5]])
    result = solve(STATION, scenarios, problem={"name": "schedule", "fixed_hours": 1})
    [fixed] = result.tables["fixed"]["discharge_m3s"]
    assert fixed == 0 or fixed >= 20

    def best_eur(prices):
        flows = np.array([(fixed, *later) for later in product([0, 20, 50], repeat=2)])
        starts = (np.diff(1 * (flows > 0), prepend=0) > 0).sum(axis=1)
        return (flows @ prices - 25 * np.maximum(flows, 6).sum(axis=1) - 100 * starts).max()

    assert result.vrp.estimate == pytest.approx((best_eur([20, 22, 60]) + best_eur([22, 20, 5])) / 2)


@pytest.mark.slow
def test_the_backtest_delivers_unless_it_is_a_study():
    prices = made.price_history(days=460)
    keys = {"river": river(plant("A", mean_inflow_m3s=20)), "prices": prices, "water_value": 63}
    keys |= {"market": {"peak_penalty": 0.01, "offpeak_penalty": 0.01, "least_penalty": 0}}
    keys |= {"price_model": hydroplan.train("model=naive", "until=2025-03-01", prices=prices)}
    quick = (
        "start=2025-03-10",
        "days=2",
        "n=4",
        "workers=1",
        "inflow_model=constant",
        "strategies=[expected_value]",
    )
    delivered, study = (
        hydroplan.backtest(*quick, deliver=deliver, **keys).totals for deliver in (True, False)
    )
    assert delivered["expected_value"]["imbalance_mwh"] == delivered["stochastic"]["imbalance_mwh"] == 0
    assert study["expected_value"]["imbalance_mwh"] > 0


def test_a_plan_stands_if_the_solver_cannot_choose_among_equal_ones(monkeypatch):
    def failing(solver, what):
        if "equally good" in what:
            failed.append(what)
            raise hydroplan.SolverError(what)
        return usual(solver, what)

    usual, failed = HighsModel.solve, []
    monkeypatch.setattr(HighsModel, "solve", failing)
    plan = dispatch(river(plant("A", volume=100, start=100)), [30, 30], sold=[20, 40], inflows={"A": 90})
    assert failed
    assert power(plan) == pytest.approx([20, 40])
