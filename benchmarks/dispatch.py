"""`dispatch` on SHOP's public example, and on synthetic cascades of 15 plants and 30 units for 96 quarters.

python -m benchmarks.dispatch
"""

import logging

import numpy as np

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed
from tests import harsh, outside
from tests.cascades import random_cascade

GAP, HARSH_SEEDS = 0.001, range(2000, 2100)


def shop():
    river, scenario = outside.case("shop_cascade", "shop_heads")
    plan, seconds = timed(hydroplan.dispatch, river=river, scenarios=scenario, water_value="river")
    return f"SHOP's example: {plan.profit:,.0f} EUR in {seconds:.1f} s"


def synthetic(seed):
    """Also the time of the linear schedule on the same path, as the yardstick."""
    logging.disable(logging.WARNING)
    river = hydroplan.River(**random_cascade(np.random.default_rng(seed), plants=15))
    path = hydroplan.sample(
        river=river, inflow_model="constant", start="2027-01-15", step="15min", n=1, seed=seed
    )
    keys = {"river": river, "scenarios": path, "water_value": float(path.price.mean())}
    plan, seconds = timed(hydroplan.dispatch, **keys, search={"gap": GAP})
    linear, linear_seconds = timed(
        hydroplan.solve, **keys, problem="schedule", workers=1, saa={"dispatch_scenarios": 0}
    )
    assert plan.converged
    return (
        f"Synthetic cascade {seed}: {plan.profit / linear.vrp.estimate:.2%} of the linear schedule's profit "
        f"in {seconds:.0f} s, {seconds / linear_seconds:.1f} times its time"
    )


def swinging_heads():
    """One lake whose head spans 15 to 40%, on seeds that the search was not tuned on."""
    logging.disable(logging.WARNING)
    short = []
    for seed in HARSH_SEEDS:
        river, path = harsh.harsh_case(seed)
        plan = hydroplan.dispatch(
            river=hydroplan.River(**river), scenarios=path, water_value="river", workers=1
        )
        short.append(1 - plan.profit / harsh.best_by_dynamic_programming(river, path))
    return (
        f"Swinging heads: {sum(share > 0.005 for share in short)} of {len(short)} plans are over 0.5% short "
        f"of a dynamic program, and the worst {max(short):.2%}"
    )


if __name__ == "__main__":
    print(machine())
    for run, *arguments in [(shop,), *((synthetic, seed) for seed in range(3)), (swinging_heads,)]:
        line, peak_gb = in_fresh_process(run, *arguments)
        print(f"{line}, {peak_gb:.2f} GB", flush=True)
