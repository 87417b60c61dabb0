import numpy as np
import pytest
from scipy import stats

import hydroplan
from optimize.measures.result import Interval
from tests import made

SMALL = ("saa.resample=true", "saa.sizes=[8,16]", "saa.replications=4", "saa.evaluation=150")
SMALL += ("saa.controls=4096",)


@pytest.fixture
def solve():
    river = made.small_river() | {"spill": "controlled"}
    keys = {
        "river": made.write_river(".", river),
        "scenarios": made.scenario_table(river, count=40, periods=4, weighted=True),
        "water_value": 28,
        "workers": 1,
    }
    return lambda *overrides, **more: hydroplan.solve("problem.levels=[10,25,40]", *overrides, **keys | more)


def test_the_interval_of_a_mean_is_students():
    units = np.array([1.0, 4, 2, 8, 5])
    interval = Interval.for_mean(units, 0.025)
    assert (interval.low, interval.high) == pytest.approx(stats.ttest_1samp(units, 0).confidence_interval())


@pytest.mark.slow
def test_intervals_hold_the_true_values(solve):
    truth = solve("solver=extensive")
    results = [solve(*SMALL, seed=seed) for seed in range(100)]
    for name in ("vrp", "vss", "evpi", "eev", "ws", "ladder"):
        true_value = getattr(truth, name).estimate
        intervals = [getattr(result, name) for result in results]
        assert sum(interval.low <= true_value <= interval.high for interval in intervals) >= 90, name
    assert sum(result.vss.low > 0 for result in results) > 50


def test_each_way_to_miss_gets_a_third_of_the_error_rate(solve):
    plain = (*SMALL, "saa.controls=0", "saa.tolerance=100")
    result, one_size = solve(*plain), solve(*plain, "saa.sizes=[8]")
    profits, gap = result.tables["profits"], result.gap
    assert gap.high > 1
    for interval, units in (
        (result.vrp, profits["profit"]),
        (result.vss, profits["profit"] - profits["ev_plan_profit"]),
    ):
        low, high = stats.ttest_1samp(units, 0).confidence_interval(1 - 2 * 0.05 / 3)
        assert (interval.low, interval.high) == pytest.approx(
            (low, high + gap.high), abs=0.01
        )  # the table has cents
    # The gap's third is split between the two sizes. Four replications leave three degrees of freedom.
    wider = stats.t.isf(0.05 / 6, 3) / stats.t.isf(0.05 / 3, 3)
    assert gap.high - gap.estimate == pytest.approx(wider * (one_size.gap.high - one_size.gap.estimate))


def test_pairing_narrows_the_interval(solve):
    result = solve(*SMALL, "saa.controls=0")
    assert result.vss.estimate == pytest.approx(result.vss_unpaired.estimate)
    assert result.vss.estimate - result.vss.low < (result.vss.estimate - result.vss_unpaired.low) / 5


def test_the_loop_stops_at_the_first_size_that_is_good_enough(solve):
    loose, strict = (solve(*SMALL, f"saa.tolerance={share}", "saa.tolerance_eur=0") for share in (100, 0))
    assert ([entry.scenarios for entry in loose.history], loose.converged) == ([8], True)
    assert ([entry.scenarios for entry in strict.history], strict.converged) == ([8, 16], False)


def test_the_default_stop_is_a_share_of_the_regret(solve, caplog):
    caplog.set_level("INFO")
    result = solve("saa.resample=true", "saa.sizes=[2,512]", "saa.evaluation=512", "saa.tolerance_eur=0")
    aim = float(caplog.text.rpartition("the aim is ")[2].partition(".")[0])
    assert aim == pytest.approx(0.25 * result.evpi.estimate, rel=0.3)
    assert ([entry.scenarios for entry in result.history], result.converged) == ([2, 512], True)


def test_a_time_limit_leaves_wider_but_valid_intervals(solve):
    stopped = solve(*SMALL, "saa.time_limit=1e-9", "saa.tolerance_eur=0")
    assert not stopped.converged
    assert stopped.vss.low <= solve().vss.estimate <= stopped.vss.high


def test_the_seed_decides_the_result(solve):
    first, again, other = (solve(*SMALL, seed=seed).vss for seed in (1, 1, 2))
    assert first == again != other
