"""`hydroplan simulate`"""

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
    from optimize.simulation.long_term.result import Simulation
    from optimize.simulation.long_term.settings import (
        LdrPolicy,
        PerfectPolicy,
        RollingPolicy,
        SddpPolicy,
        SdpPolicy,
    )
    from optimize.watercourse import River

EXAMPLES = (
    "river=lule policy=[perfect,rolling]",
    "prices=prices.csv years=[2023,2024] inflows=inflows.csv inflow_years=[2012,2013]",
    "policy=rolling rolling.future=detailed rolling.scenarios=6",
    "river=maudal_a policy=[sdp,rolling,perfect] sdp.units=false years=[2030,2031]",
)


@command
def simulate(
    *overrides: str,
    river: River | File = defaults.RIVER,
    policy: str | Sequence[str] = ("deterministic", "rolling", "ldr"),
    confidence: float = defaults.CONFIDENCE,
    years: Sequence[int] | None = None,
    inflow_years: Sequence[int] | None = None,
    start: date | str | None = None,
    weeks: int = defaults.WEEKS,
    closing_value: float | Literal["auto"] = defaults.CLOSING_VALUE,
    n: int = defaults.FORECAST_SCENARIOS,
    forecast_every_weeks: int = defaults.FORECAST_EVERY_WEEKS,
    perfect: PerfectPolicy | Keys | None = None,
    rolling: RollingPolicy | Keys | None = None,
    ldr: LdrPolicy | Keys | None = None,
    sdp: SdpPolicy | Keys | None = None,
    sddp: SddpPolicy | Keys | None = None,
    state: DataFrame | File | None = None,
    fill: float | None = None,
    prices: Series | Files | None = None,
    area: str | None = None,
    inflows: DataFrame | Files | None = None,
    read: Reading | Keys | None = None,
    known: DataFrame | Files | None = None,
    price_model: Generator | File | None = defaults.PRICE_MODEL,
    inflow_model: Generator | File | None = defaults.INFLOW_MODEL,
    reserve_model: Generator | File | None = None,
    growth: float | Sequence[float] = defaults.GROWTH,
    correlation: float | Literal["auto"] = defaults.CORRELATION,
    market: Market | Keys | str = defaults.MARKET,
    scenarios: Scenarios | DataFrame | File | None = None,
    forward: Series | DataFrame | Files | None = None,
    seed: int = defaults.SEED,
    workers: int | None = None,
    cluster: str | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Run long-term policies week by week through real or sampled years.

    Args:
        *overrides: Keys as on the command line, such as "seed=1".
        river: A bundled river's name, a river file or a `River`.
        policy: One or several of deterministic, rolling, ldr, sdp, sddp and perfect.
        confidence: That of the intervals of the first policy's lead.
        years: The years of `prices` to run, each from the same state. None is the coming year.
        inflow_years: A year of `inflows` for each of them. None is the same years.
        start: The day and month on which each year begins. None is 1 January.
        weeks: The weeks in each year.
        closing_value: The worth of the change in stored water, in EUR/MWh. auto is the year's mean price.
        n: The scenarios in each forecast.
        forecast_every_weeks: The weeks between forecasts.
        perfect: The settings of the policy perfect.
        rolling: Those of rolling and deterministic.
        ldr: Those of ldr.
        sdp: Those of sdp.
        sddp: Those of sddp.
        state: Today's volumes and recent releases.
        fill: Or one share from 0 to 1, at which all reservoirs start.
        prices: Real prices in EUR/MWh: files, or a Series by time. None is a sampled path.
        area: The bidding zone, which chooses a bundled price generator, or the column to take from `prices`.
        inflows: Real inflows in m³/s: files, or a DataFrame by date. None is a sampled path.
        read: What the files do not say themselves, such as their units.
        known: Inputs that are known in advance, such as a wind forecast.
        price_model: The price generator: a bundled one's name, a checkpoint or a `Generator`. auto is
            the area's, or else se1.
        inflow_model: The same for inflows, or constant for the river's means. auto is a bundled river's own.
        reserve_model: A generator of reserve prices in EUR/MW per hour, for sdp.
        growth: The growth of prices, as a share per year. A pair is a range to draw it from.
        correlation: That of the slow factors of prices and inflows, below 0 if dry years are dear. auto
            estimates it from long histories, or else takes 0.
        market: The market's rules and fees.
        scenarios: Refused, since each forecast may use only earlier data.
        forward: Refused, since each forecast may use only earlier data.
        seed: The same seed gives the same result.
        workers: The number of processes. None is one for each core.
        cluster: A Dask scheduler's address, in place of local processes.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        What each policy earned.
    """
    return executed(simulate, locals())
