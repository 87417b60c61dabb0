from itertools import product

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.readers.history import read_scenarios
from optimize.models.parts.water_value import FlatWaterValue
from optimize.watercourse.river import River
from tests import made, reference
from tests.cases import case_of, study_of

MAINTENANCE = ("problem=maintenance", "problem.levels=[10,25,40]")


def river_with_stops(upper=2, lower=3):
    river = made.small_river(maintenance_hours=upper)
    river["plants"][1]["maintenance_hours"] = lower
    return river


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_equals_brute_force(solve, seed):
    river = river_with_stops()
    scenarios = made.scenario_table(river, count=5, periods=5, seed=seed)
    one_by_one = [
        solve(
            river, scenarios, *MAINTENANCE, problem={"hours": {"Övre": [a, a + 2], "Nedre": [b, b + 3]}}
        ).vrp.estimate
        for a, b in product(range(6, 10), range(6, 9))
    ]
    assert np.ptp(one_by_one) > 10
    for solver in ("lshaped", "extensive"):
        result = solve(river, scenarios, *MAINTENANCE, f"solver={solver}")
        assert result.converged
        assert result.vrp.estimate == pytest.approx(max(one_by_one), rel=1e-6)
        no_blocks, stops = pd.DataFrame(), list(result.tables["maintenance"].itertuples())
        earned = reference.settle(river, scenarios, result.tables["curves"], no_blocks, 25, stops)
        assert earned == pytest.approx(result.vrp.estimate, rel=1e-6)


def test_a_loose_gap_widens_the_interval_and_relaxed_foresight_is_a_bound(solve, monkeypatch):
    river = river_with_stops()
    scenarios = made.scenario_table(river, count=12)
    exact = solve(river, scenarios, *MAINTENANCE, "solver=extensive")
    monkeypatch.setattr("optimize.measures.evaluation.MOST_INTEGER_SCENARIOS", 4)
    loose = solve(river, scenarios, *MAINTENANCE, "solver.gap=0.2")
    assert (exact.ws_method, loose.ws_method) == ("exact", "relaxation")
    assert loose.vrp.low < loose.vrp.high
    for name in ("vrp", "vss", "ws", "evpi"):
        assert (
            getattr(loose, name).low - 1e-3
            <= getattr(exact, name).estimate
            <= getattr(loose, name).high + 1e-3
        )


def test_a_run_that_stops_early_keeps_its_progress(solve):
    river = river_with_stops()
    result = solve(
        river, made.scenario_table(river, count=10, periods=8), *MAINTENANCE, "solver.max_iterations=20"
    )
    assert not result.converged
    assert result.vss.estimate > 1


def test_plants_and_hours_can_be_restricted(command, small_case):
    made.write_river(".", river_with_stops(upper=1.5))
    ended = command(
        "solve", *small_case, *MAINTENANCE, "problem.plants=[Övre]", "problem.hours={Övre:[9,11]}", "out=run"
    )
    assert "rounded up" in ended.err
    rows = pd.read_csv("run/maintenance.csv").to_numpy().tolist()
    assert rows == [["Övre", "2026-01-15T09:00:00+01:00", "2026-01-15T11:00:00+01:00"]]


@pytest.mark.parametrize(
    ("hours", "overrides", "words"),
    [
        ((30, 1), [], "plant 'Övre': maintenance_hours, 30, do not fit in a day of 6 hours"),
        ((2, 3), ["problem.hours=[6,8]"], "plant 'Nedre'"),
        ((2, 3), ["problem.plants=[Nedr]"], "Did you mean 'Nedre'"),
        ((2, 0), ["problem.plants=[Nedre]"], "has no maintenance_hours"),
        ((0, 0), [], "No plant"),
    ],
)
def test_stops_that_cannot_be_planned(refused, small_case, hours, overrides, words):
    made.write_river(".", river_with_stops(*hours))
    assert words in refused("solve", *small_case, *MAINTENANCE, *overrides)


def test_a_stop_that_the_masters_tolerance_overfills_is_still_feasible():
    filed = made.small_river(maintenance_hours=2)
    river = River.model_validate(filed)
    day = read_scenarios(made.scenario_table(filed, count=1), made.ZONE, river.names)
    case = case_of("solve", "problem=maintenance")
    keys = case.keys
    study = study_of(keys.problem, river, keys.market, FlatWaterValue(25), day)
    layout = study.stochastic.program.first.layout
    decided = layout.unpack(study.ev_decision)

    def profit(excess):
        return study.stochastic.alone(
            day, layout.pack(decided | {"begins": decided["begins"] * (1 + excess)})
        )[0]

    assert profit(1e-5) == pytest.approx(profit(0))
    with pytest.raises(hydroplan.SolverError, match="Infeasible"):
        profit(0.01)
