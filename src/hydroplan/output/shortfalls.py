"""What a plan misses of its sales, and what it leaves unkept after its end, in words."""

import logging

import pandas as pd

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import counted

log = logging.getLogger(__name__)

LISTED_SPANS = 12


def miss_spans(misses: pd.DataFrame, step: pd.Timedelta) -> list[list[str]]:
    """A row for each run of periods with one cause: when, the greatest miss, and why."""
    begins = (misses["time"].diff() != step) | (misses["cause"] != misses["cause"].shift())
    rows = []
    for _, span in misses.groupby(begins.cumsum()):
        off_mw = span["power_mw"] - span["sold_mw"]
        when = f"{span['time'].iloc[0]:%Y-%m-%d %H:%M} to {span['time'].iloc[-1] + step:%H:%M}"
        rows.append([when, span["cause"].iloc[0], f"{off_mw[off_mw.abs().idxmax()]:+,.2f}"])
    return rows


def miss_blocks(misses: pd.DataFrame, step: pd.Timedelta) -> list[Block]:
    rows = miss_spans(misses, step)
    more = [f"misses.csv has these, and {counted(len(rows) - LISTED_SPANS, 'more span')}."]
    table = Table(["Not delivered", "Cause", "MW off, at most"], rows[:LISTED_SPANS], 2)
    return [table, *(more if len(rows) > LISTED_SPANS else [])] if rows else []


def warn_of_misses(misses: pd.DataFrame, step: pd.Timedelta, what: str) -> None:
    if len(misses):
        off_mwh = (misses["power_mw"] - misses["sold_mw"]).abs().sum() * (step / pd.Timedelta(hours=1))
        when, cause, _ = miss_spans(misses, step)[0]
        log.warning(
            "The river cannot deliver %s. It is %s MWh off in %s, first from %s: %s.",
            *(what, f"{off_mwh:,.2f}", counted(len(misses), "period"), when, cause),
        )
