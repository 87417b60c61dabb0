"""Each problem's measures on synthetic scenarios, from the separate model in `tests/two_stage.py`."""

from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import pytest

from tests import made, two_stage

RIVER = made.small_river(maintenance_hours=2, min_flow_m3s=4, spill_delay_min=20) | {"spill": "controlled"}
# The separate model has no slacks, so the pond must be able to take the fixed hours of any scenario.
RIVER["plants"][1] |= {"maintenance_hours": 3, "max_volume": 200, "start_volume": 90}
LEVELS = [10, 24, 27, 45]
HOURS = made.scenario_table(RIVER, count=8, weighted=True)
QUARTERS = made.scenario_table(RIVER, count=5, periods=16, seed=1, step="15min")
WEEKS = made.scenario_table(RIVER, count=5, periods=8, seed=2, step="168h")
WEEKS = WEEKS.assign(price=WEEKS["price"].abs(), Övre=5 + 4 * WEEKS["Övre"])
CENT = 0.01


class Case(NamedTuple):
    scenarios: pd.DataFrame
    keys: dict  # under `problem`
    problem: Any
    under_certainty: Any = None


def bidding(scenarios, keys, levels=LEVELS, **more):
    certain = partial(two_stage.bids, RIVER, water_value=25, **more)
    return Case(scenarios, keys | {"levels": levels}, partial(certain, levels=levels), certain)


def expanding(**keys):
    return Case(WEEKS, keys | {"name": "expansion"}, partial(two_stage.expansion, RIVER, **keys))


CASES = {
    "curves": bidding(HOURS, {"blocks": False}),
    "blocks": bidding(HOURS, {}, blocks=True),
    # So few levels make poor curves, and the blocks take all that they may.
    "full_blocks": bidding(HOURS, {}, levels=[26], blocks=True),
    "quarters": bidding(QUARTERS, {}, blocks=True),
    "maintenance": bidding(HOURS, {"name": "maintenance"}, stopping=["Övre", "Nedre"]),
    "schedule": Case(
        HOURS,
        {"name": "schedule", "fixed_hours": 2},
        partial(two_stage.schedule, RIVER, water_value=25, fixed_periods=2),
    ),
    "expansion": expanding(cost_eur_mw=4e5, max_total_mw=500, discounting=True, keep_water=True),
    "expansion_as_published": expanding(
        cost_eur_mw=2e5, max_total_mw=20, discounting=False, keep_water=False
    ),
}
# VRP, EV, EEV and WS in EUR. They are written out, so that the two models cannot drift together.
ANSWERS = {
    "curves": (7921.698, 6394.422, 6493.27, 8066.457),
    "blocks": (7927.164, 6394.422, 6493.27, 8066.457),
    "full_blocks": (7019.945, 6394.422, 6493.27, 8066.457),
    "quarters": (6514.599, 4694.394, 5779.45, 6521.803),
    "maintenance": (6748.526, 5643.626, 5877.841, 6895.219),
    "schedule": (7457.722, 6407.907, 7386.947, 8073.798),
    "expansion": (2001822.52, 2603896.634, 1935218.304, 2064022.253),
    "expansion_as_published": (2046005.716, 2621313.658, 1993110.135, 2065076.512),
}


def known(name):
    return pytest.approx(dict(zip(("vrp", "ev", "eev", "ws"), ANSWERS[name], strict=True)), abs=CENT)


@pytest.mark.parametrize("name", CASES)
def test_the_separate_model_gives_them(name):
    case = CASES[name]
    assert two_stage.measures(case.problem, case.scenarios, case.under_certainty) == known(name)


@pytest.mark.parametrize("solver", ["lshaped", pytest.param("extensive", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("day_alone", "without_stress_days")
def test_solve_gives_them(solve, name, solver):
    case = CASES[name]
    water_value = "auto" if case.scenarios is WEEKS else 25
    keys = {"problem": case.keys, "solver": {"name": solver, "gap": 1e-9}, "water_value": water_value}
    result = solve(RIVER, case.scenarios, **keys)
    assert result.converged
    found = {measure: getattr(result, measure).estimate for measure in ("vrp", "eev", "ws")}
    assert found | {"ev": result.ev} == known(name)


@pytest.mark.parametrize("name", ["curves", "blocks", "full_blocks"])
@pytest.mark.usefixtures("day_alone")
def test_a_mix_of_dear_days_allows_nearly_all_that_the_river_itself_does(solve, name):
    case = CASES[name]
    best = two_stage.deliverable_at_the_cap(RIVER, case.problem, case.scenarios).solve()
    assert best < ANSWERS[name][0] - 0.5, "the limit must bind"
    result = solve(RIVER, case.scenarios, problem=case.keys, solver="extensive")
    assert 0.998 * best <= result.vrp.estimate <= best + CENT
