"""`hydroplan sample`"""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from forecast import limits
from forecast.calendar import parse_step
from forecast.noise import Sampling
from hydroplan.commands import Context, Outcome
from hydroplan.inputs.supply import Supply
from hydroplan.keys.shared import GeneratorKeys
from hydroplan.output.blocks import Block
from hydroplan.output.formats import csv_bytes, parquet_bytes

DECIMALS = 4


class Config(GeneratorKeys):
    days: PositiveInt
    step: str
    n: PositiveInt
    sampling: Sampling
    format: Literal["csv", "parquet"]


def run(config: Config, context: Context) -> Outcome:
    calendar = config.market_days(config.first_day, config.days, parse_step(config.step))
    limits.SCENARIOS.check(config.n, f"n={config.n}")
    sampler = Supply.of(config).sampler(calendar, config.sampling, config.n, with_reserves=True)
    context.progress(f"Drawing {config.n:,} scenarios")
    drawn = sampler.draw(config.n, np.random.default_rng(config.seed))
    scenarios = replace(drawn, series={name: values.round(DECIMALS) for name, values in drawn.series.items()})

    def files() -> dict[str, bytes]:
        encode = csv_bytes if config.format == "csv" else parquet_bytes
        return {f"scenarios.{config.format}": encode(scenarios.to_frame())}

    def plots() -> list[Block]:
        from hydroplan.report.scenarios import scenario_plots

        return scenario_plots(scenarios)

    title = f"{config.n:,} scenarios from {config.first_day}, in {calendar.periods:,} steps of {config.step}"
    summary = []
    if "price" in scenarios.series:
        low, high = np.quantile(scenarios.price, [0.05, 0.95])
        summary.append(
            f"Mean price {scenarios.price.mean():.2f} EUR/MWh; 90% lie from {low:.2f} to {high:.2f}."
        )
    return Outcome(scenarios, title, summary, files, plots)
