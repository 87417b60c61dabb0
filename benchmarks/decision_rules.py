"""Primal and dual decision rules for Skellefteälven's cascade.

    python -m benchmarks.decision_rules [PRICE_FILE INFLOW_FILE]

The means are those of each week of the year in the files, or else of the bundled generators.
"""

import sys

import numpy as np
import pandas as pd

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed
from forecast.series.calendar import WEEK, YEAR_WEEKS, Calendar, Scenarios, midnight
from optimize.water_values.ldr import RuleProblem
from optimize.watercourse.river import River
from tests.cases import case_of

KEYS = ("method=ldr", "method.aggregate=false", "method.covariance=independent", "start=2027-01-01")
# Plants from the top, weeks, and weeks of memory.
CASES = ((4, 104, None), (15, 52, 4))


def weekly_means(prices=None, inflows=None):
    if prices is None:
        drawn = hydroplan.sample(start="2027-01-01", days=7 * YEAR_WEEKS, step="7d", n=256).mean()
        return {name: values[0] for name, values in drawn.series.items()}
    means = {}
    for table in (hydroplan.convert(prices=prices), hydroplan.convert(inflows=inflows)):
        days = pd.DatetimeIndex(table.pop(table.columns[0])).dayofyear
        means |= dict(table.groupby(((days - 1) // 7).to_numpy().clip(max=YEAR_WEEKS - 1)).mean().items())
    return means


def top_of(river, count):
    plants = [plant.model_dump() for plant in river.plants[:count]]
    kept = {plant["name"] for plant in plants}
    for plant in plants:
        plant |= {key: None for key in ("downstream", "spill_to") if plant[key] not in kept}
    return River.model_validate(river.model_dump() | {"plants": plants})


def solved(means, plants, weeks, memory):
    case = case_of("water-value", *KEYS)
    keys = case.keys
    river = top_of(case.river, plants)
    calendar = Calendar(midnight(keys.start, river.timezone), WEEK, weeks)
    series = {name: np.resize(means[name], (1, weeks)) for name in ("price", *river.names)}
    settings = keys.method.model_copy(update={"memory_weeks": memory})
    problem = RuleProblem.build(river, Scenarios.equally_likely(calendar, series), settings, 0.0)
    rules, primal_s = timed(problem.primal, river.start_stock_he())
    dual, dual_s = timed(problem.dual, river.start_stock_he())
    assert rules.profit <= dual
    return (
        f"{river.names[0]} to {river.names[-1]}, primal {rules.profit:,.0f} EUR in {primal_s:.0f} s, "
        f"dual {dual / rules.profit - 1:.1%} more in {dual_s:.0f} s"
    )


if __name__ == "__main__":
    print(machine())
    means, _ = in_fresh_process(weekly_means, *sys.argv[1:])
    for plants, weeks, memory in CASES:
        line, peak_gb = in_fresh_process(solved, means, plants, weeks, memory)
        print(f"{weeks} weeks, memory {memory or 'full'}: {line}, {peak_gb:.2f} GB", flush=True)
