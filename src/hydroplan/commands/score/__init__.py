"""`hydroplan score`"""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING

from hydroplan import defaults
from hydroplan.calling import File, Files, Keys, command, executed

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from forecast.generators.generator import Generator
    from forecast.readers.settings import Reading
    from forecast.scoring.scores import Scores

EXAMPLES = (
    "prices=prices.csv price_model=my_prices/model.ckpt start=2025-01-01 days=365",
    "inflows=inflows.csv horizon_days=7",
)


@command
def score(
    *overrides: str,
    prices: Series | Files | None = None,
    area: str | None = None,
    inflows: DataFrame | Files | None = None,
    price_model: Generator | File | None = defaults.PRICE_MODEL,
    inflow_model: Generator | File | None = defaults.INFLOW_MODEL,
    start: date | str | None = None,
    days: int | None = None,
    horizon_days: int | None = None,
    every_days: int | None = None,
    n: int = 200,
    read: Reading | Keys | None = None,
    known: DataFrame | Files | None = None,
    known_days: int | None = None,
    seed: int = defaults.SEED,
    out: File | None = None,
    overwrite: bool = False,
) -> dict[str, Scores]:
    """Score a generator on real history, beside simple baselines.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        prices: Price history in EUR/MWh: a file, a glob, a list of them, or a Series by time.
        area: The bidding zone, which chooses a bundled price generator, or the column to take from `prices`.
        inflows: Inflow history in m³/s: files, or a DataFrame by date with a column for each plant.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is
            the area's, or else se1.
        inflow_model: The same for inflows. auto is skellefte.
        start: The first day. None is the day after training, or else a year before the history ends.
        days: The days to score on. None is to the end of the history.
        horizon_days: The days in each forecast. None is 1 for prices, and 7 and 28 for inflows.
        every_days: The days between forecasts. None is 1 for prices, and 7 for inflows.
        n: The samples in each forecast.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast. The baselines get them too.
        known_days: How many days ahead a forecast sees the rows of `known` that have no time of issue. None
            is all, or 0 beside rows that have one.
        seed: The same seed gives the same result.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The scores under `price` and `inflow`. `to_frame()` gives each one's table.
    """
    return executed(score, locals())
