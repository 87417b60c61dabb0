"""On random rivers: what can be delivered is, and days in a row keep the limits that one long plan keeps."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from tests import permits

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]


def drawn(seed, periods):
    """A river, a path by the hour or the quarter, and the random numbers for more."""
    random = np.random.default_rng(seed)
    river = permits.river_with_permits(random)
    return river, permits.path_for(river, random, periods, ["1h", "15min"][seed % 2]), random


def dispatch(river, path, **keys):
    return hydroplan.dispatch(river=hydroplan.River(**river), scenarios=path, workers=1, **keys)


def checked(river, path, *plans):
    tables = (pd.concat([plan.tables[name] for plan in plans]) for name in ("units", "schedule"))
    return permits.check_plan(river, path, *tables)


@pytest.mark.first_cases(3)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_position_that_some_plan_meets_is_delivered(seed):
    """The position is that of a plan at other prices. With 32 periods, the search goes by windows."""
    river, path, random = drawn(seed, 32 if seed % 6 == 5 else 12)
    sold_mw, _ = checked(river, path, dispatch(river, path, water_value=30, search={"gap": 0.01}))
    other = path.assign(price=random.permutation(path["price"].to_numpy()))
    plan = dispatch(river, other, sold=pd.Series(sold_mw, path["time"]), water_value=random.uniform(5, 60))
    assert checked(river, path, plan)[0] == pytest.approx(sold_mw, abs=1e-3)
    assert (plan.delivered, plan.converged, plan.imbalance_mwh) == (True, True, pytest.approx(0, abs=1e-3))


@pytest.mark.first_cases(3)
@pytest.mark.parametrize("seed", SEEDS)
def test_days_in_a_row_keep_the_limits_of_one_long_plan_and_lose_no_water(seed):
    """Each day ends with a peak and cheap water, which tempt it to leave nothing for the next."""
    periods = 8
    river, path, _ = drawn(seed, 3 * periods)
    path.loc[np.arange(len(path)) % periods >= periods - 2, "price"] = 150
    if seed % 3 == 0:
        out = {"start": path["time"].iloc[periods + 1], "end": path["time"].iloc[periods + 3]}
        river["plants"][-1]["limits"] = [out | {"available_mw": 0}]
    keys = {"water_value": 20, "search": {"gap": 0.01}}
    checked(river, path, dispatch(river, path, **keys))
    plans, state = [], None
    for first in range(0, len(path), periods):
        plans.append(dispatch(river, path[first : first + periods], state=state, **keys))
        state = plans[-1].tables["closing_state"]
    assert all(plan.tables["violations"].empty for plan in plans)
    closing = state.dropna(subset="volume").set_index("plant")["volume"].to_dict()
    assert checked(river, path, *plans)[1] == pytest.approx(closing, abs=1e-3)
