"""`hydroplan backtest`"""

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
    from optimize.engine import Extensive, LShaped, Risk
    from optimize.market import Market
    from optimize.models.problems.day_ahead.settings import DayAhead
    from optimize.models.problems.reserves.settings import Offering
    from optimize.simulation.backtest.result import Backtest
    from optimize.water_values.interface import Method
    from optimize.water_values.values import Valuation
    from optimize.watercourse import River

EXAMPLES = (
    "prices=prices.csv price_model=to_2024/model.ckpt start=2025-03-01 days=28",
    "prices=prices.csv inflows=inflows.csv inflow_year=2013 starts=[2025-01-10,2025-07-10]",
    "prices=prices.csv imbalance_prices=esett.csv reserve_prices=mimer/*.csv start=2026-05-01 step=market",
    "resume=outputs/2026-03-10/08-00-00-backtest",
)


@command
def backtest(
    *overrides: str,
    prices: Series | Files | None = None,
    area: str | None = None,
    start: date | str | None = None,
    starts: Sequence[date | str] | None = None,
    days: int = 14,
    step: Literal["1h", "15min", "market"] = "1h",
    n: int = 256,
    strategies: Sequence[str] | None = None,
    imbalance_prices: Series | DataFrame | Files | None = None,
    reserve_prices: DataFrame | Files | None = None,
    reserve_share: float = 0.1,
    offers: Offering | Keys | None = None,
    deliver: bool = True,
    inflows: DataFrame | Files | None = None,
    inflow_year: int | None = None,
    river: River | File = defaults.RIVER,
    state: DataFrame | File | None = None,
    fill: float | None = None,
    problem: DayAhead | Keys | str = defaults.PROBLEM,
    water_value: float | Valuation | File = defaults.WATER_VALUE,
    method: Method | Keys | str = defaults.METHOD,
    revalue_days: int = 7,
    risk: Risk | Keys | None = None,
    solver: LShaped | Extensive | Keys | str = defaults.SOLVER,
    confidence: float = defaults.CONFIDENCE,
    price_model: Generator | File | None = defaults.PRICE_MODEL,
    inflow_model: Generator | File | None = defaults.INFLOW_MODEL,
    reserve_model: Generator | File | None = None,
    read: Reading | Keys | None = None,
    known: DataFrame | Files | None = None,
    growth: float | Sequence[float] = defaults.GROWTH,
    correlation: float | Literal["auto"] = defaults.CORRELATION,
    market: Market | Keys | str = defaults.MARKET,
    scenarios: Scenarios | DataFrame | File | None = None,
    forward: Series | DataFrame | Files | None = None,
    seed: int = defaults.SEED,
    workers: int | None = None,
    cluster: str | None = None,
    resume: File | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Backtest:
    """Bid day after day against real prices, beside simpler strategies.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        prices: The real prices in EUR/MWh, of the days and of those before: files, or a Series by time.
        area: The bidding zone, which chooses a bundled price generator, or the column to take from `prices`.
        start: The first day.
        starts: Or several first days, each from the same state.
        days: The days from each.
        step: 1h, 15min, or market: hours until September 2025, and quarters since, as the market had them.
        n: The scenarios behind each day's bids.
        strategies: Those beside stochastic, from ladder, expected_value, rule, without_known, with_reserves
            and perfect. None is all that the other keys allow.
        imbalance_prices: The real imbalance prices in EUR/MWh. None books the market's assumed penalty.
        reserve_prices: The reserve markets' prices, and what they bought. They add with_reserves.
        reserve_share: The most of what a reserve market bought in an hour that we may sell.
        offers: The reserve capacity that with_reserves offers.
        deliver: Whether dispatch must deliver what is sold. If not, imbalance only costs the penalty.
        inflows: Real inflows in m³/s: files, or a DataFrame by date. None is a sampled path.
        inflow_year: A year of `inflows` that stands in for the first day's.
        river: A bundled river's name, a river file or a `River`.
        state: Today's volumes, recent releases and running units.
        fill: Or one share from 0 to 1, at which all reservoirs start.
        problem: The orders that may be placed.
        water_value: A flat price in EUR/MWh, a water_value.json, a `Valuation`, river for the reservoirs'
            `end_value_eur`, or auto to compute it.
        method: How stored water is valued.
        revalue_days: The days between computed water values.
        risk: How far the worst outcomes are weighed.
        solver: The solver.
        confidence: That of the intervals of the stochastic bids' lead.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is
            the area's, or else se1.
        inflow_model: The same for inflows, or constant for the river's means. auto is a bundled river's own.
        reserve_model: A generator of reserve prices in EUR/MW per hour, for sdp.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast.
        growth: The growth of prices, as a share per year. A pair is a range to draw it from.
        correlation: That of the slow factors of prices and inflows, below 0 if dry years are dear. auto
            estimates it from long histories, or else takes 0.
        market: The market's rules and fees.
        scenarios: Refused, since each forecast may use only earlier data.
        forward: Refused, since each forecast may use only earlier data.
        seed: The same seed gives the same result.
        workers: The number of processes. None is one for each core.
        cluster: A Dask scheduler's address, in place of local processes.
        resume: The `out` of an interrupted run, to continue it.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        What each strategy earned.
    """
    return executed(backtest, locals())
