"""What summaries and reports are made of, and the remarks that several have. A string is a paragraph."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from forecast.series.calendar import HOUR, Calendar
from hydroplan.base import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optimize.measures.result import Interval

log = logging.getLogger(__name__)
LISTED_SPANS = 12


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class TextTable:
    """The first `text_columns` are aligned left, and the rest, which hold numbers, right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Plot:
    """A plot, whose `name` is its key among a result's figures."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]
    height_inches: float = 3.2


Block: TypeAlias = str | Heading | TextTable | Plot


def whole(amount: float) -> str:
    return f"{round(amount):,}"


def with_limits(interval: "Interval", unit: str = "") -> str:
    return f"{whole(interval.estimate)}{unit} ({whole(interval.low)} to {whole(interval.high)})"


def cell(figure: float | None, form: str) -> str:
    """A figure in a table, which is blank where it is missing."""
    return "" if pd.isna(figure) else format(figure, form)


def broken_limit(violation: pd.Series) -> str:
    """The limit in a row of violations.csv, at its part if it has one."""
    return " at ".join(filter(None, violation[["limit", "plant"]]))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def counterflow_remarks(tables: dict[str, pd.DataFrame]) -> list[str]:
    if (table := tables.get("counterflow")) is None or table.empty:
        return []
    pump, plant = table.groupby(["pump", "plant"]).size().idxmax()
    times = counted(len(table), "time") + (" over all scenarios" if "scenario" in table else "")
    return [
        f"A pump and a turbine run in the same period {times}, most often {pump} and {plant}. That keeps a "
        "limit, spares a start, or uses up power that is worth less than nothing. counterflow.csv lists them."
    ]


def block_remarks(tables: dict[str, pd.DataFrame]) -> list[str]:
    if (blocks := tables.get("cleared_blocks")) is None:
        return []
    names = listed(blocks["name"][blocks["accepted"]], len(blocks)) or "none"
    among = f"Of the {counted(len(blocks), 'block')} in cleared_blocks.csv"
    if not blocks["assumed"].any():
        return [f"{among}, the exchange accepted {names}."]
    return [
        f"{among}, those in the money are assumed to be accepted: {names}. The exchange may reject such a "
        "block, so give its result with accepted_blocks=."
    ]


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
    table = TextTable(["Not delivered", "Cause", "MW off, at most"], rows[:LISTED_SPANS], 2)
    return [table, *(more if len(rows) > LISTED_SPANS else [])] if rows else []


def warn_of_misses(misses: pd.DataFrame, step: pd.Timedelta, what: str) -> None:
    if len(misses):
        off_mwh = (misses["power_mw"] - misses["sold_mw"]).abs().sum() * (step / HOUR)
        when, cause, _ = miss_spans(misses, step)[0]
        log.warning(
            "The river cannot deliver %s. It is %s MWh off in %s, first from %s: %s.",
            *(what, f"{off_mwh:,.2f}", counted(len(misses), "period"), when, cause),
        )


def on_days(calendar: Calendar) -> str:
    first, last = calendar.first_day, calendar.last_day
    return f"on {first}" if first == last else f"from {first} to {last}"
