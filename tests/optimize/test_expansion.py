import numpy as np
import pandas as pd
import pytest

from tests import made

PLANT = {
    "name": "A",
    "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1}],
    "max_volume": 0,
    "start_volume": 0,
}
RUN_OF_RIVER = made.small_river() | {"plants": [PLANT]}


def years(*inflows):
    table = made.scenario_table(RUN_OF_RIVER, count=len(inflows), periods=73, step="120h", start="2027-01-01")
    return table.assign(price=12.0, A=np.repeat(inflows, 73).astype(float))


@pytest.fixture
def expand(solve):
    return lambda river, scenarios, *keys: solve(
        river, scenarios, "problem=expansion", *keys, water_value="auto"
    )


def test_by_hand(expand):
    # A MW costs 46,040 EUR a year and earns 105,120 when used: it pays if two of the three years use it.
    result = expand(RUN_OF_RIVER, years(10, 20, 60), "problem.discounting=false")
    assert result.tables["expansion"]["added_mw"].tolist() == pytest.approx([10])
    assert result.ev_tables["expansion"]["added_mw"].tolist() == pytest.approx([20])
    assert result.no_expansion.estimate == pytest.approx(10 * 105_120)
    gain = 10 * (105_120 * 2 / 3 - 46_040)
    assert result.vrp.estimate - result.no_expansion.estimate == pytest.approx(gain, rel=1e-4)
    assert result.vss_share_of_gain == pytest.approx(10 * (46_040 - 105_120 / 3) / gain, rel=1e-3)


def test_discounting(expand):
    result = expand(RUN_OF_RIVER, years(15))
    revenue = 15 * 105_120 * (1 - 1 / 1.05) / np.log(1.05)
    assert result.vrp.estimate == pytest.approx(
        revenue - 5 * 790_000 * (1 - 1 / 1.05) / (1 - 1.05**-40), rel=1e-6
    )


@pytest.mark.parametrize(
    ("key", "added"), [("max_total_mw=4", 4), ("plant_max_mw={A:3}", 3), ("plant_cost_eur_mw={a:9e6}", 0)]
)
def test_limits_and_costs(expand, key, added):
    assert expand(RUN_OF_RIVER, years(20), f"problem.{key}").tables["expansion"]["added_mw"][0] == added


def test_an_end_target_that_cannot_be_met_is_named(expand):
    river = RUN_OF_RIVER | {"plants": [PLANT | {"max_volume": 9000, "start_volume": 9000, "min_flow_m3s": 1}]}
    kept, spent = (expand(river, years(0), f"problem.keep_water={keep}") for keep in ("true", "false"))
    assert spent.tables["violations"].empty
    broken = kept.tables["violations"]
    assert (broken["amount"] * np.where(broken["unit"] == "HE", 1, 120)).sum() == pytest.approx(8760)


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_the_solvers_agree(expand, monkeypatch, large):
    monkeypatch.setattr("optimize.engine.lp.program.LARGE_COLUMNS", 0 if large else 10**6)
    river = made.forked_river(np.random.default_rng(3))
    scenarios = made.scenario_table(river, count=80, periods=4, step="24h")
    scenarios[[plant["name"] for plant in river["plants"]]] *= 6
    fast, whole = (expand(river, scenarios, f"solver={name}") for name in ("lshaped", "extensive"))
    assert whole.tables["expansion"]["added_mw"].sum() > 1
    # By the gain, since most of the profit is there without any expansion.
    fast_gain, gain = (result.vrp.estimate - result.no_expansion.estimate for result in (fast, whole))
    assert fast_gain == pytest.approx(gain, rel=1e-5)
    pd.testing.assert_frame_equal(fast.tables["expansion"], whole.tables["expansion"], atol=0.01)
    some = expand(river, scenarios, "saa.foresight_scenarios=40")
    assert some.evpi.low < whole.evpi.estimate < some.evpi.high


def test_a_horizon_that_the_step_does_not_divide(refused):
    assert "Use days=371" in refused("solve", "problem=expansion", "step=7d")
