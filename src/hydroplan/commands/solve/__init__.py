"""`hydroplan solve`"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import date, datetime, time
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
    from optimize.market.auction import OrderNames
    from optimize.measures.result import Result
    from optimize.measures.settings import Saa
    from optimize.models.problems.settings import ProblemSettings
    from optimize.models.user_terms import Model
    from optimize.water_values.interface import Method
    from optimize.water_values.values import Valuation
    from optimize.watercourse import River

EXAMPLES = (
    "",
    "river=my_river.yaml inflow_model=constant prices=prices.csv",
    "scenarios=day.csv water_value=25",
    "state=now.csv state_time=11:00 sold=today.csv reserves=reserves.csv",
    "problem=reserves problem.products=[fcr_n,mfrr_up] problem.max_mw=40",
    "problem=maintenance problem.plants=[Rebnis,Sadva] problem.hours=[7,17]",
    "problem=expansion days=3650 step=5d",
    "problem=schedule problem.fixed_hours=2 fill=0.6",
)


@command
def solve(
    *overrides: str,
    river: River | File = defaults.RIVER,
    state: DataFrame | File | None = None,
    fill: float | None = None,
    state_time: datetime | time | str | None = None,
    sold: Series | DataFrame | Files | None = None,
    cleared: Series | Files | None = None,
    accepted_blocks: Sequence[str] | None = None,
    reserves: DataFrame | Files | None = None,
    problem: ProblemSettings | Keys | str = defaults.PROBLEM,
    terms: Callable[[Model], None] | None = None,
    water_value: float | Valuation | File = defaults.WATER_VALUE,
    method: Method | Keys | str = defaults.METHOD,
    risk: Risk | Keys | None = None,
    start: date | str | None = None,
    days: int | None = None,
    step: str | None = None,
    scenarios: Scenarios | DataFrame | File | None = None,
    n: int | None = None,
    saa: Saa | Keys | None = None,
    solver: LShaped | Extensive | Keys | str = defaults.SOLVER,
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
    orders: OrderNames | Keys | None = None,
    write_model: Literal["lp", "mps"] | None = None,
    seed: int = defaults.SEED,
    workers: int | None = None,
    cluster: str | None = None,
    resume: File | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Result:
    """Plan bids, reserve offers, maintenance, expansion or production under uncertainty.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        river: A bundled river's name, a river file or a `River`.
        state: Today's volumes, recent releases and running units.
        fill: Or one share from 0 to 1, at which all reservoirs start.
        state_time: When that state held, such as 11:00 on the eve of the plan. None is the state's own
            time, or else the plan's start.
        sold: What is sold from then to the plan's start: `time` and `sold_mw`, or a solve's folder, which
            also brings the keys that are not given, such as its river.
        cleared: The prices at which that folder's orders cleared, in EUR/MWh. None takes `prices`.
        accepted_blocks: The names of that folder's blocks that the exchange accepted. None assumes those
            that are in the money.
        reserves: The reserve capacity that is sold: `time`, and MW in columns such as fcr_n or mfrr_up.
        problem: What to plan. It may change the defaults of `saa`, `growth` and the solver's gap.
        terms: A function that adds constraints or costs of your own to the `Model` that it is given.
        water_value: A flat price in EUR/MWh, a water_value.json, a `Valuation`, river for the reservoirs'
            `end_value_eur`, or auto to compute it.
        method: How stored water is valued.
        risk: How far the worst outcomes are weighed.
        start: The first local day. None is tomorrow.
        days: The horizon, in days. None is the problem's own.
        step: The length of a period: 15min, 1h, or whole days such as 5d. None is the problem's own.
        scenarios: Scenarios in place of the generators. They set the calendar.
        n: The scenarios to plan on, short for the one size of `saa`.
        saa: The sampling loop, which gives the intervals.
        solver: The solver.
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
        orders: The names in the exported orders.
        write_model: lp or mps, to write the extensive form on the planned scenarios to `out`.
        seed: The same seed gives the same result.
        workers: The number of processes. None is one for each core.
        cluster: A Dask scheduler's address, in place of local processes.
        resume: The `out` of an interrupted run that sampled its scenarios, to continue it.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The plan, and what planning for uncertainty is worth. Check its `converged`.
    """
    return executed(solve, locals())
