"""`hydroplan sample`"""

from dataclasses import replace

import numpy as np

from forecast.series.calendar import Scenarios, parse_step
from hydroplan.base import limits
from hydroplan.commands.execution import command
from hydroplan.commands.keys import SampleKeys
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import RiverCase
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.reports.files import csv_bytes, parquet_bytes

DECIMALS = 4


def run_sample(keys: SampleKeys, context: Context) -> Outcome[Scenarios]:
    case = RiverCase(keys, context.now)
    calendar = case.market_days(case.first_day, keys.days, parse_step(keys.step))
    limits.SCENARIOS.check(keys.n, f"n={keys.n}")
    sampler = Forecaster.from_case(case).sampler(calendar, keys.sampling, keys.n, with_reserves=True)
    context.progress(f"Drawing {keys.n:,} scenarios")
    drawn = sampler.draw(keys.n, np.random.default_rng(keys.seed))
    scenarios = replace(drawn, series={name: values.round(DECIMALS) for name, values in drawn.series.items()})

    def files() -> dict[str, bytes]:
        encode = csv_bytes if keys.format == "csv" else parquet_bytes
        return {f"scenarios.{keys.format}": encode(scenarios.to_frame())}

    title = f"{keys.n:,} scenarios from {case.first_day}, in {calendar.periods:,} steps of {keys.step}"
    plots = Plots("hydroplan.reports.plots.forecasts:sample_plots", (scenarios,))
    return Outcome(scenarios, title, _summary(scenarios), files, plots, keys=case.as_run())


sample = command(SampleKeys, run_sample)


def _summary(scenarios: Scenarios) -> list[str]:
    if "price" not in scenarios.series:
        return []
    low, high = np.quantile(scenarios.price, [0.05, 0.95])
    return [f"Mean price {scenarios.price.mean():.2f} EUR/MWh; 90% lie from {low:.2f} to {high:.2f}."]
