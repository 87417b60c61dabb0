"""A plan under other inflows than it was made for."""

import numpy as np
import pytest

from forecast.readers.history import read_scenarios
from hydroplan import River
from optimize.models.parts.water_value import FlatWaterValue
from optimize.planning.commitment.problem import DispatchProblem
from optimize.planning.commitment.search import commit
from optimize.planning.commitment.settings import BRIEF
from optimize.simulation.loop import followed
from tests import made

LAKE = {"name": "Lake", "capacity_mw": 39.5, "max_discharge_m3s": 40, "max_volume": 100}


def run(given, price, forecast_m3s, real_m3s):
    """The operation as planned, the dispatch as followed, and its operation."""
    river = River(**given)
    day = made.scenario_table(given, count=1, periods=4).assign(price=price)
    forecast, real = (
        read_scenarios(day.assign(Lake=m3s), made.ZONE, ["Lake"]) for m3s in (forecast_m3s, real_m3s)
    )
    plan = commit(DispatchProblem.at_the_price(river, FlatWaterValue(25), forecast), BRIEF).plan
    dispatch = followed(plan.dispatch, river, real)
    operation = dispatch.simulated(river, real)
    assert operation.volume == pytest.approx(dispatch.planned_he)
    return plan.operation, dispatch, operation


def lake(**changes):
    return {"name": "One", "timezone": made.ZONE, "volume_unit": "HE", "plants": [LAKE | changes]}


@pytest.mark.parametrize(
    ("start", "price", "real_m3s", "discharge", "spill"),
    [
        (50, [5, 90, 5, 5], 14, [0, 40, 0, 0], 0),  # no limit is reached
        (80, [90, 89, 88, 5], 5, [40, 40, 15, 0], 0),  # it runs dry, and is cut as late as can be
        (60, [5, 5, 5, 5], 20, [0, 0, 20, 20], 0),  # it fills, and runs rather than spills
        (60, [5, 5, 5, 5], 60, [40, 40, 40, 40], 40),
    ],
)
def test_the_plan_is_left_only_where_a_limit_forces_it(start, price, real_m3s, discharge, spill):
    _, _, operation = run(lake(start_volume=start), price, 10, real_m3s)
    assert operation.discharge_m3s[0] == pytest.approx(discharge)
    assert operation.spill_m3s.sum() == pytest.approx(spill)


@pytest.mark.usefixtures("day_alone")
def test_a_minimum_flow_comes_before_the_plan_and_is_booked_if_it_cannot_be_kept():
    _, dispatch, operation = run(lake(start_volume=40, min_flow_m3s=12), [90, 5, 5, 5], 10, 4)
    assert operation.discharge_m3s[0] == pytest.approx([20, 12, 12, 12])
    assert not dispatch.violation_mwh.any()
    _, dispatch, _ = run(lake(start_volume=40, min_flow_m3s=12), [90, 5, 5, 5], 10, 0)
    assert dispatch.violation_mwh.sum() == pytest.approx(8)


@pytest.mark.parametrize("real_m3s", [2.9, 2.2, 1.6, 0])
def test_units_are_turned_down_or_stopped_but_never_run_below_their_minimum(real_m3s):
    planned, _, operation = run(made.unit_river(start_volume=14), 900, 3, real_m3s)
    assert planned.discharge_m3s[0] == pytest.approx(6.5)
    assert operation.unit_m3s.sum(axis=0) == pytest.approx(operation.discharge_m3s[0])
    assert operation.discharge_m3s.sum() == pytest.approx(14 + 4 * real_m3s, abs=2.5)
    assert operation.volume.min() > -1e-9
    assert (operation.unit_m3s >= np.array([[2], [0.5]]) * operation.running - 1e-9).all()
