"""`hydroplan convert`"""

from __future__ import annotations

from typing import TYPE_CHECKING

from hydroplan import defaults
from hydroplan.calling import File, Files, Keys, command, executed

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from forecast.readers.settings import Reading

EXAMPLES = ("prices=elspot_2024.xlsx area=SE1", "'inflows=gauges/*.csv' out=tidy", "reserves=awards.xlsx")


@command
def convert(
    *overrides: str,
    prices: Series | Files | None = None,
    area: str | None = None,
    inflows: DataFrame | Files | None = None,
    imbalance_prices: Series | DataFrame | Files | None = None,
    reserve_prices: DataFrame | Files | None = None,
    sold: Series | DataFrame | Files | None = None,
    reserves: DataFrame | Files | None = None,
    read: Reading | Keys | None = None,
    timezone: str = defaults.TIMEZONE,
    out: File | None = None,
    overwrite: bool = False,
) -> DataFrame:
    """Read prices, inflows or what is sold, and say how it was understood.

    Args:
        *overrides: Keys as on the command line, such as "out=tidy".
        prices: Price history in EUR/MWh: a file, a glob, a list of them, or a Series by time.
        area: The bidding zone, or the column to take from `prices`.
        inflows: Inflow history in m³/s: files, or a DataFrame by date with a column for each plant.
        imbalance_prices: Imbalance prices in EUR/MWh.
        reserve_prices: The reserve markets' prices in EUR/MW per hour, and the MW that they bought.
        sold: Sales and purchases of energy, in MW.
        reserves: The reserve capacity that is sold, in MW.
        read: What the files do not say themselves, such as their units.
        timezone: The local zone, in which the times are written.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The table of series.csv.
    """
    return executed(convert, locals())
