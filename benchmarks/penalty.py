"""Which imbalance penalty should bids and dispatch assume? Each is judged under real settlement.

    python -m benchmarks.penalty [KEY=VALUE ...]

The keys are those of `backtest`, with prices, imbalance_prices and generators trained before April 2025. It
runs on April to September 2025 alone, so that the half-year after it tests the choice.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import hydroplan
from benchmarks.measure import machine
from optimize.simulation.backtest import differences

DEFAULT = (0.15, 0.10)
PENALTIES = (DEFAULT, (0, 0), (0.4, 0.4), (1, 1))  # at peak, and off it
# One flat water value for all, so that their days can be compared: SE1's mean price of the year before.
KEYS = ("start=2025-04-01", "days=183", "n=64", "problem.blocks=false", "water_value=17", "workers=1")


def days_under(keys, penalty):
    logging.disable(logging.WARNING)
    market = {"peak_penalty": penalty[0], "offpeak_penalty": penalty[1], "least_penalty": 0}
    return hydroplan.backtest(*KEYS, *keys, strategies=[], market=market, deliver=False).tables["days"]


if __name__ == "__main__":
    print(machine())
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = list(pool.map(partial(days_under, sys.argv[1:]), PENALTIES))
    for penalty, days in zip(PENALTIES, runs, strict=True):
        paired = days[["date"]].assign(strategy="default", profit=days["profit"] - runs[0]["profit"])
        lead = differences(paired, 0.95)["default"]["profit"]
        mwh = days["imbalance_mwh"].sum()
        real, assumed = -days[["imbalance_penalty", "assumed_penalty"]].sum() / mwh
        print(
            f"{penalty}: {lead.estimate:,.0f} EUR ({lead.low:,.0f} to {lead.high:,.0f}) more than the "
            f"default. {mwh:,.0f} MWh of imbalance cost {real:.2f} EUR/MWh, assumed {assumed:.2f}."
        )
