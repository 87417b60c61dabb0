"""`hydroplan water-value`"""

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
    from optimize.engine import Risk
    from optimize.market import Market
    from optimize.water_values.interface import Method
    from optimize.water_values.values import Valuation
    from optimize.watercourse import River

EXAMPLES = (
    "out=water",
    "start=2027-01-15 state=today.csv prices=prices.csv",
    "method=sddp out=water",
    "method=ldr method.uncertainty=0.2",
    "+experiment=reserves river=maudal_b",
)


@command
def water_value(
    *overrides: str,
    river: River | File = defaults.RIVER,
    state: DataFrame | File | None = None,
    fill: float | None = None,
    method: Method | Keys | str = defaults.METHOD,
    risk: Risk | Keys | None = None,
    start: date | str | None = None,
    scenarios: Scenarios | DataFrame | File | None = None,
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
    workers: int | None = None,
    cluster: str | None = None,
    out: File | None = None,
    overwrite: bool = False,
    resume: File | None = None,
) -> Valuation:
    """Value the stored water.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        river: A bundled river's name, a river file or a `River`.
        state: Today's volumes and recent releases.
        fill: Or one share from 0 to 1, at which all reservoirs start.
        method: How stored water is valued.
        risk: How far each stage weighs its worst outcomes, for sddp.
        start: The first local day. None is tomorrow.
        scenarios: Scenarios in place of the generators. They set the calendar.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is
            the area's, or else se1.
        inflow_model: The same for inflows, or constant for the river's means. auto is a bundled river's own.
        reserve_model: A generator of reserve prices in EUR/MW per hour, for sdp.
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
        workers: The number of processes. None is one for each core.
        cluster: A Dask scheduler's address, in place of local processes.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.
        resume: The `out` of an sddp run that was stopped, to go on with.

    Returns:
        The water values, to pass to `solve` as `water_value`.
    """
    return executed(water_value, locals())
