import numpy as np
import pandas as pd
import pytest
from scipy import stats

from optimize.engine.recourse import Risk
from optimize.measures.result import Estimate
from tests import made

TANK = {
    "name": "Tank",
    "timezone": made.ZONE,
    "volume_unit": "HE",
    "plants": [
        {
            "name": "A",
            "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1}],
            "max_volume": 100,
            "start_volume": 100,
        }
    ],
}


@pytest.mark.parametrize("solver", ["lshaped", "extensive"])
@pytest.mark.parametrize(
    ("weight", "tail", "objective", "cvar"),
    [(0, 0.25, 250, -300), (0.4, 0.25, 30, -300), (0.5, 0.25, 0, 0), (0.5, 0.5, 75, -100), (1, 1, 250, 250)],
)
def test_a_case_by_hand(solve, solver, weight, tail, objective, cvar):
    """Running for two fixed hours gains 20 × (price − 25): −300, 100, 500 or 700 EUR. Standing gains 0."""
    scenarios = made.scenario_table(TANK, count=4, periods=2).assign(
        price=np.repeat([10, 30, 50, 60], 2), A=0
    )
    risk = {"weight": weight, "tail": tail}
    result = solve(
        TANK, scenarios, "problem=schedule", "problem.fixed_hours=2", f"solver={solver}", risk=risk
    )
    assert (result.vrp.estimate, result.cvar.estimate) == pytest.approx((objective, cvar), abs=1e-3)
    assert result.eev.estimate == pytest.approx(
        (1 - weight) * 250 + weight * {0.25: -300, 0.5: -100, 1: 250}[tail]
    )
    assert result.ws.estimate == pytest.approx((1 - weight) * 325 + weight * {0.25: 0, 0.5: 50, 1: 325}[tail])


@pytest.mark.parametrize(
    ("weight", "keys"),
    [
        (1, ["problem=day_ahead"]),
        (0.6, ["problem=maintenance"]),
        (0.6, ["problem=schedule", "problem.fixed_hours=3"]),
        (0.6, ["problem=expansion", "problem.cost_eur_mw=400000"]),
    ],
)
def test_the_solvers_agree(solve, weight, keys):
    river = made.small_river(maintenance_hours=2)
    scenarios = made.scenario_table(river, count=12, weighted=True)
    keys = [*keys, "solver.gap=1e-7", "risk.tail=0.3"]
    water = 0 if "expansion" in keys[0] else 25
    decomposed, whole = (
        solve(river, scenarios, *keys, f"risk.weight={weight}", f"solver={solver}", water_value=water)
        for solver in ("lshaped", "extensive")
    )
    assert decomposed.converged
    assert decomposed.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-6, abs=2e-3)
    neutral = solve(river, scenarios, *keys, water_value=water)
    assert whole.cvar.estimate > neutral.cvar.estimate
    assert whole.expected_profit.estimate < neutral.expected_profit.estimate


def test_the_limits_of_cvar_cover_it_even_from_small_batches():
    random, risk = np.random.default_rng(0), Risk(weight=1, tail=0.1)
    truth = -stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
    limits = pd.DataFrame(
        Estimate.from_profits(random.normal(size=320), 16, risk).interval(0.05) for _ in range(400)
    )
    assert ((limits["low"] <= truth) & (truth <= limits["high"])).mean() >= 0.9
    assert (limits["high"] - limits["low"]).mean() < 1


def test_sampled_intervals_hold_the_population_s_answer(solve):
    river = made.small_river()
    scenarios, keys = (
        made.scenario_table(river, count=30),
        ["risk.weight=0.5", "risk.tail=0.2", "problem.blocks=false"],
    )
    exact = solve(river, scenarios, *keys)
    sampled = solve(
        river, scenarios, *keys, "solver.gap=1e-3", "saa.resample=true", "n=64", "saa.evaluation=1024"
    )
    for name in ("vrp", "eev", "vss", "ws", "evpi"):
        assert getattr(sampled, name).low <= getattr(exact, name).estimate <= getattr(sampled, name).high, (
            name
        )
    assert sampled.vss_unpaired is None
