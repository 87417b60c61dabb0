"""The simulator against the Pyomo river, and against figures worked by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from forecast.readers.history import read_scenarios
from forecast.series.calendar import HOUR, Calendar
from hydroplan import DatedLimit, River, SolverError
from hydroplan.base import Stop
from optimize.models.parts.water_value import FlatWaterValue
from optimize.models.planning import Compiled
from optimize.models.problems.schedule import ScheduleModel
from optimize.models.readout import dispatch_in
from optimize.simulation.loop import FixedPlan, run_policy
from optimize.watercourse.physics import UnitLoads, simulate
from optimize.watercourse.state import RiverState
from tests import made, networks

TWO_HOURS = Calendar(pd.Timestamp("2027-01-15", tz=made.ZONE), HOUR, 2)


def random_case(seed, step):
    """Some rivers are in Mm³, and some have a plant that is partly out from the second day."""
    random = np.random.default_rng(seed)
    river = River.model_validate(made.forked_river(random))
    if random.random() < 0.5:
        first = river.plants[0]
        outage = DatedLimit(
            first_day="01-16", last_day="01-17", available_mw=first.capacity_mw * random.random()
        )
        river = river.with_plant(first.name, limits=[outage])
    if random.random() < 0.5:
        keys = ("min_volume", "max_volume", "start_volume")
        plants = [
            plant.changed(**{key: getattr(plant, key) * 0.0036 for key in keys}) for plant in river.plants
        ]
        river = river.changed(volume_unit="Mm3", plants=plants)
    table = made.scenario_table(river.model_dump(), 1, 12, seed, step, "2026-01-15 22:00")
    return river, read_scenarios(table, river.timezone, river.names)


def network_case(seed, step):
    filed = networks.random_network(np.random.default_rng(seed))
    table, river = networks.scenario_table(filed, 1, 12, seed, step), River(**filed)
    return river, read_scenarios(table, river.timezone, river.names)


def solved(river, scenario):
    problem = ScheduleModel(river, scenario.calendar, FlatWaterValue(25))
    return Compiled.from_problem(problem, scenario).alone(scenario)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["15min", "1h", "2h"]),
    st.sampled_from([random_case, network_case]),
)
@pytest.mark.usefixtures("day_alone")
def test_the_simulator_equals_the_pyomo_river(seed, step, case):
    """Over two steps, so that the second begins with uneven releases on their way."""
    river, both = case(seed, step)
    calendar = both.calendar
    today = river
    for start in calendar.times[[0, 6]]:
        scenario = both.on(Calendar(start, calendar.step, 6))
        profit, values = solved(today, scenario)
        dispatch = dispatch_in(today, scenario.calendar, values)
        operation = dispatch.simulated(today, scenario)
        assert river.he_per_unit * operation.volume == pytest.approx(values["volume"], abs=1e-5)
        # At a negative price, a reversible pair that runs both ways may fill its segments out of order.
        shares = values.get("pumping_share", np.zeros((1, 6)))
        assume(not ((shares > 1e-9) & (shares < 1 - 1e-9) & (scenario.price < 0)).any())
        # The model's profit holds its power and its water in transit.
        after, water = (
            RiverState.after(today, scenario.calendar, operation).applied_to(today),
            FlatWaterValue(25),
        )
        sales = calendar.step_hours * scenario.price[0] @ operation.power_mw.sum(axis=0)
        penalty = 10 * max(np.abs(scenario.price).max(), 25) * dispatch.violation_mwh.sum()
        gain = water.at_start(after) - water.at_start(today)
        assert sales + gain - penalty == pytest.approx(profit, rel=1e-5, abs=1e-3)
        today = after


def test_a_head_falls_to_the_lake_below_while_that_is_above_the_tailwater():
    lake = [{"volume": 0, "level_m": 8}, {"volume": 60, "level_m": 14}]
    river = River.model_validate(made.small_river(**made.HEADS | {"tailwater_m": 10}, prior_discharge_m3s=0))
    river = river.with_plant("Nedre", level_curve=lake, tailwater_m=0)
    discharge = np.array([[0, 50], [0, 20]])
    operation = simulate(river, TWO_HOURS, np.zeros((2, 2)), discharge, 0 * discharge)
    assert operation.volume == pytest.approx(np.array([[150, 100], [30, 10]]))
    assert operation.head_m == pytest.approx(np.array([[97.9 - 11, 97.6 - 10], [11, 9]]))


def test_units_give_the_power_of_their_curves_at_the_head():
    on, flows = np.array([[1, 0], [1, 1]]), np.array([[3.5, 0], [0.5, 1]])
    discharge, loads = flows.sum(axis=0, keepdims=True), UnitLoads(on, flows, 0.9, relaxed=False)
    river = River.model_validate(made.unit_river(**made.HEADS))
    operation = simulate(river, TWO_HOURS, 0 * discharge, discharge, 0 * discharge, loads)
    assert operation.power_mw[0] == pytest.approx([0.9 * (3.2 + 0.4), 0.9 * 0.9])


def test_the_loop_refuses_releases_that_the_river_has_no_water_for():
    river, scenario = random_case(1, "1h")
    plan = dispatch_in(river, scenario.calendar, solved(river, scenario)[1])
    plan.spill_m3s[0, 3] += 10_000
    with pytest.raises(SolverError, match=f"does not balance at {river.names[0]}, 2026-01-16 01:00"):
        list(run_policy(river, FixedPlan(plan, scenario.calendar), [scenario], Stop()))
