"""The run of `sample`."""

from dataclasses import replace

import numpy as np

from forecast.series import parse_step
from hydroplan.commands.sample.keys import Config
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import csv_bytes, parquet_bytes
from hydroplan_base import limits

DECIMALS = 4


def run(config: Config, context: Context) -> Outcome:
    calendar = config.market_days(config.first_day, config.days, parse_step(config.step))
    limits.SCENARIOS.check(config.n, f"n={config.n}")
    sampler = Forecaster.from_keys(config).sampler(calendar, config.sampling, config.n, with_reserves=True)
    context.progress(f"Drawing {config.n:,} scenarios")
    drawn = sampler.draw(config.n, np.random.default_rng(config.seed))
    scenarios = replace(drawn, series={name: values.round(DECIMALS) for name, values in drawn.series.items()})

    def files() -> dict[str, bytes]:
        encode = csv_bytes if config.format == "csv" else parquet_bytes
        return {f"scenarios.{config.format}": encode(scenarios.to_frame())}

    title = f"{config.n:,} scenarios from {config.first_day}, in {calendar.periods:,} steps of {config.step}"
    summary = []
    if "price" in scenarios.series:
        low, high = np.quantile(scenarios.price, [0.05, 0.95])
        summary.append(
            f"Mean price {scenarios.price.mean():.2f} EUR/MWh; 90% lie from {low:.2f} to {high:.2f}."
        )
    return Outcome(scenarios, title, summary, files, (scenarios,))
