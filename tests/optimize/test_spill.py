"""A reservoir without spill gates spills only when it is full, or for its minimum flow."""

from itertools import product

import numpy as np
import pytest

from forecast.readers.history import read_scenarios
from optimize.models.parts.water_value import FlatWaterValue
from optimize.planning.commitment.problem import DispatchProblem
from optimize.planning.commitment.search import commit
from optimize.planning.commitment.settings import BRIEF
from optimize.simulation.loop import followed
from tests import made
from tests.simple import column, days, dispatch, plant, power, river, solve


def behind_a_gate(start=4000, **keys):
    lake = {"name": "L", "max_volume": 20_000, "start_volume": start, "spill_to": "P"} | keys.pop("lake", {})
    gate = {"name": "G", "reservoir": "L", "downstream": "P", "max_flow_m3s": 7}
    return river(plant("P", volume=0), reservoirs=[lake], gates=[gate], **keys)


@pytest.mark.parametrize(
    ("keys", "made_mw"),
    [
        ({}, 7),
        ({"spill": "controlled"}, 60),
        ({"lake": {"spill": "controlled"}}, 60),
        ({"spill": "controlled", "lake": {"spill": "overflow"}}, 7),
    ],
)
def test_only_spill_gates_pass_a_gates_limit(keys, made_mw):
    gated = behind_a_gate(**keys)
    assert power(dispatch(gated, [80] * 3)) == [made_mw] * 3
    bids = solve(gated, days(gated, [[80] * 3, [70] * 3]))
    assert power(bids) == pytest.approx([made_mw] * 3)
    assert bids.tables["curve_orders"]["volume_mw"].max() == pytest.approx(made_mw)


def test_a_minimum_flow_may_be_spilled_but_only_what_the_turbine_leaves_of_it():
    """More spill would pay at the plant below."""
    two = river(plant("A", 10, 0.1, downstream="B", min_flow_m3s=14), plant("B", volume=0))
    plan = dispatch(two, [-20, 200])
    assert (column(plan, "A"), column(plan, "A", "spill_m3s")) == ([0, 10], [14, 4])
    assert column(solve(two, days(two, [[200] * 2, [190] * 2])), "A", "spill_m3s") == pytest.approx([4, 4])


POND = river(plant("A", 4, 0.1, 30, 10, downstream="B"), plant("B", 40, volume=0))


@pytest.mark.parametrize("seed", range(4))
def test_a_flood_cannot_be_moved_to_the_peak_and_the_plan_is_that_of_brute_force(seed):
    random = np.random.default_rng(seed)
    prices, inflow = random.integers(5, 120, 5), random.integers(0, 30, 5)
    flows, volume, earned = np.array(list(product(range(5), repeat=5))), 10, 0
    for t in range(5):
        volume = volume + inflow[t] - flows[:, t]
        spill, volume = (volume - 30).clip(min=0), volume.clip(max=30)
        earned = np.where(volume < 0, -np.inf, earned + prices[t] * (1.1 * flows[:, t] + spill))
    best_eur = (earned + 25 * 1.1 * (volume - 10)).max()
    plan = dispatch(POND, prices, inflows={"A": inflow})
    assert plan.profit == pytest.approx(best_eur, rel=1e-4)
    assert solve(POND, days(POND, prices, A=inflow), problem="schedule").vrp.estimate == pytest.approx(
        best_eur, rel=1e-4
    )


def test_bids_say_what_true_spill_costs_them():
    scenarios = days(POND, [[200, 5, 5, 5], [180, 5, 5, 5]], A=[15, 15, 15, 15])
    scenarios["A"] = np.tile([21, 15, 15, 15], 2)
    assert solve(POND, scenarios).dispatch_loss is not None


def test_a_plan_that_is_followed_spills_only_once_the_real_inflow_has_filled_the_lake():
    lake = river(plant("A", 10, volume=100, start=60))
    forecast, real = (read_scenarios(days(lake, [40] * 4, A=m3s), made.ZONE, ["A"]) for m3s in (50, 25))
    plan = commit(DispatchProblem.at_the_price(lake, FlatWaterValue(25), forecast), BRIEF).plan.dispatch
    assert plan.spill_m3s[0] == pytest.approx([0, 40, 40, 40])
    operation = followed(plan, lake, real).simulated(lake, real)
    assert operation.volume[0, operation.spill_m3s[0] > 1e-6] == pytest.approx(100)
    assert operation.spill_m3s[0, 1] == 0
