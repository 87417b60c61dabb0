"""What a solve returns."""

from dataclasses import dataclass, field

import pandas as pd

from optimize.measures.intervals import Interval


@dataclass(frozen=True)
class Round:
    """One sample size of the SAA loop. Its `vrp` rests on that round's replications alone."""

    scenarios: int
    vrp: Interval
    gap: Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Profits are in EUR. `tables` holds the decision tables by file name, such as `curves`."""

    problem: str
    scenarios: int
    confidence: float
    converged: bool
    seed: int | None = None
    ev: float
    vrp: Interval
    eev: Interval
    vss: Interval
    ws: Interval
    evpi: Interval
    gap: Interval
    vss_unpaired: Interval | None = None
    history: tuple[Round, ...] = ()
    tables: dict[str, pd.DataFrame] = field(repr=False)
