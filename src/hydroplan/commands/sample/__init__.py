"""`hydroplan sample`"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal

from hydroplan import defaults
from hydroplan.calling import File, Files, Keys, command, executed

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from forecast.generators.generator import Generator
    from forecast.readers.settings import Reading
    from forecast.series import Scenarios
    from optimize.market import Market
    from optimize.watercourse import River

EXAMPLES = (
    "n=500",
    "start=2026-03-10 prices=prices.csv inflow_model=null",
    "days=365 step=1d format=parquet",
)


@command
def sample(
    *overrides: str,
    n: int = 1000,
    river: River | File = defaults.RIVER,
    start: date | str | None = None,
    days: int = 1,
    step: str = "1h",
    sampling: Literal["sobol", "plain"] = "sobol",
    price_model: Generator | File | None = defaults.PRICE_MODEL,
    inflow_model: Generator | File | None = defaults.INFLOW_MODEL,
    reserve_model: Generator | File | None = None,
    prices: Series | Files | None = None,
    area: str | None = None,
    inflows: DataFrame | Files | None = None,
    read: Reading | Keys | None = None,
    known: DataFrame | Files | None = None,
    growth: float | Sequence[float] = defaults.GROWTH,
    correlation: float | Literal["auto"] = defaults.CORRELATION,
    forward: Series | DataFrame | Files | None = None,
    market: Market | Keys | str = defaults.MARKET,
    seed: int = defaults.SEED,
    format: Literal["csv", "parquet"] = "csv",
    out: File | None = None,
    overwrite: bool = False,
) -> Scenarios:
    """Draw scenarios of price and inflow.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        n: The number of scenarios.
        river: A bundled river's name, a river file or a `River`.
        start: The first local day. None is tomorrow.
        days: The horizon, in days.
        step: The length of a period: 15min, 1h, or whole days such as 5d.
        sampling: sobol or plain noise.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. None draws no
            price.
        inflow_model: The same for inflows, or constant for the river's means. auto is a bundled river's own.
        reserve_model: A generator of reserve prices in EUR/MW per hour, which adds `reserve_price`.
        prices: Price history in EUR/MWh, from which the forecasts start: files, or a Series by time.
        area: The bidding zone, which chooses a bundled price generator, or the column to take from `prices`.
        inflows: Inflow history in m³/s: files, or a DataFrame by date with a column for each plant.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast.
        growth: The growth of prices, as a share per year. A pair is a range to draw it from.
        correlation: That of the slow factors of prices and inflows, below 0 if dry years are dear. auto
            estimates it from long histories, or else takes 0.
        forward: Monthly prices in EUR/MWh, to which the scenarios are anchored.
        market: The market's rules and fees.
        seed: The same seed gives the same result.
        format: csv or parquet.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The scenarios. `to_frame()` gives the table of scenarios.csv.
    """
    return executed(sample, locals())
