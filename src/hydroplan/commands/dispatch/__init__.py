"""`hydroplan dispatch`"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Literal

from hydroplan import defaults
from hydroplan.calling import File, Files, Keys, command, executed

if TYPE_CHECKING:
    from pandas import DataFrame, Series

    from forecast.generators.generator import Generator
    from forecast.readers.settings import Reading
    from forecast.series import Scenarios
    from optimize.market import Market
    from optimize.planning.settings import Search
    from optimize.simulation.unit_plan import UnitPlan
    from optimize.water_values.interface import Method
    from optimize.water_values.values import Valuation
    from optimize.watercourse import River

EXAMPLES = (
    "river=my_river.yaml scenarios=week.csv water_value=river",
    "river=my_river.yaml inflow_model=constant state=today.csv sold=sold.csv days=3",
    "sold=bids cleared=cleared.csv",
    "sold=bids cleared=cleared.csv state=now.csv state_time=14:15",
)


@command
def dispatch(
    *overrides: str,
    river: River | File = defaults.RIVER,
    state: DataFrame | File | None = None,
    fill: float | None = None,
    state_time: datetime | time | str | None = None,
    sold: Series | DataFrame | Files | None = None,
    deliver: bool = True,
    cleared: Series | Files | None = None,
    accepted_blocks: Sequence[str] | None = None,
    reserves: DataFrame | Files | None = None,
    scenarios: Scenarios | DataFrame | File | None = None,
    start: date | str | None = None,
    days: int | None = None,
    step: Literal["1h", "15min"] | None = None,
    water_value: float | Valuation | File = defaults.WATER_VALUE,
    method: Method | Keys | str = defaults.METHOD,
    search: Search | Keys | None = None,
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
) -> UnitPlan:
    """Plan which unit runs when, under the true heads.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        river: A bundled river's name, a river file or a `River`.
        state: Today's volumes, recent releases and running units.
        fill: Or one share from 0 to 1, at which all reservoirs start.
        state_time: When that state held, such as 14:15 on the first day. The plan starts there. None is the
            state's own time, or else the day's start.
        sold: What is sold already: `time` and `sold_mw`, or the folder of a solve with orders, which also
            brings the keys that are not given, such as its river. After its end, and with None, power is sold
            at the price.
        deliver: Whether the power must be what is sold. If not, imbalance only costs the market's penalty.
        cleared: The prices at which the auction cleared, in EUR/MWh. They replace the forecast's.
        accepted_blocks: The names of that folder's blocks that the exchange accepted. None assumes those
            that are in the money.
        reserves: The reserve capacity that is sold: `time`, and MW in columns such as fcr_n or mfrr_up.
        scenarios: One path of prices and inflows, in place of the generators' mean. It sets the calendar.
        start: The first local day. None is that of `sold`, or else tomorrow.
        days: The horizon, in days. None is that of `sold`, or else 1.
        step: The length of a period: 1h or 15min. None is that of `sold`, or else 1h.
        water_value: A flat price in EUR/MWh, a water_value.json, a `Valuation`, river for the reservoirs'
            `end_value_eur`, or auto to compute it.
        method: How stored water is valued.
        search: The search for the best commitment.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is
            the area's, or else se1.
        inflow_model: The same for inflows, or constant for the river's means. auto is a bundled river's own.
        reserve_model: A generator of reserve prices in EUR/MW per hour, for sdp.
        prices: Price history in EUR/MWh, from which the forecasts start: files, or a Series by time.
        area: The bidding zone, which chooses a bundled price generator, or the column to take from `prices`
            and `cleared`.
        inflows: Inflow history in m³/s: files, or a DataFrame by date with a column for each plant.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast.
        growth: The growth of prices, as a share per year. A pair is a range to draw it from.
        correlation: That of the slow factors of prices and inflows, below 0 if dry years are dear. auto
            estimates it from long histories, or else takes 0.
        forward: Monthly prices in EUR/MWh, to which the scenarios are anchored.
        market: The market's rules and fees.
        seed: The same seed gives the same result.
        workers: The number of processes that value the water. None is one for each core.
        cluster: A Dask scheduler's address, in place of local processes.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        Each unit's load, and what the plan earns. Check its `converged`.
    """
    return executed(dispatch, locals())
