"""`hydroplan train`"""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING

from hydroplan import defaults
from hydroplan.calling import File, Files, Keys, command, executed

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from forecast.generators.generator import Generator, Recipe
    from forecast.readers.settings import Reading

EXAMPLES = (
    "prices=prices.csv out=my_prices",
    "prices=one_year.csv area=NO1 init=no2",
    "inflows=inflows.csv until=2024-12-31",
)


@command
def train(
    *overrides: str,
    prices: Series | Files | None = None,
    area: str | None = None,
    inflows: DataFrame | Files | None = None,
    model: Recipe | Keys | str = "rnn",
    until: date | str | None = None,
    timezone: str = defaults.TIMEZONE,
    quarters: Series | Files | None = None,
    other_prices: Series | DataFrame | Files | None = None,
    init: Generator | File | None = None,
    validation_days: int | None = None,
    read: Reading | Keys | None = None,
    known: DataFrame | Files | None = None,
    seed: int = defaults.SEED,
    resume: File | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Generator:
    """Fit a scenario generator to price or inflow history.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        prices: Price history in EUR/MWh: a file, a glob, a list of them, or a Series by time.
        area: The bidding zone, or the column to take from `prices`.
        inflows: Inflow history in m³/s: files, or a DataFrame by date with a column for each plant.
        model: The kind of generator, and how it is fitted.
        until: The last day to learn from.
        timezone: The zone whose days the history is cut into.
        quarters: Prices by the quarter in EUR/MWh, where `prices` has none.
        other_prices: Prices of other bidding zones, from which the network learns too. Every zone is taken.
        init: A price network to start from, where the history is short: a bundled one's name, a checkpoint or
            a `Generator`.
        validation_days: The days held out for the scores. None is 365 for prices and 730 for inflows, and a
            fifth at most.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast.
        seed: The same seed gives the same result.
        resume: The `out` of an interrupted run, to continue it.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The generator, to pass on as `price_model` or `inflow_model`.
    """
    return executed(train, locals())
