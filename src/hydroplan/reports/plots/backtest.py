"""Plots of a backtest."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroplan.reports.backtest import ENERGY, MONEY, NAMES
from hydroplan.reports.blocks import Block, Plot
from hydroplan.reports.plots.axes import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, legend_above, thousands
from hydroplan.reports.plots.river import network_plot
from optimize.simulation.backtest import PERFECT, WITH_RESERVES, Backtest
from optimize.watercourse import River

RED = "#c0392b"
COLOURS = dict(zip(NAMES, (BLUE, PURPLE, ORANGE, GREEN, INK, RED, GREY), strict=True))


def backtest_plots(result: Backtest, river: River) -> list[Block]:
    daily = result.tables["days"].pivot(index="date", columns="strategy")
    leads = (
        result.tables["leads"].pivot(index="date", columns="strategy", values="profit").reindex(daily.index)
    )
    caption = "Cumulative profit, and below it, how far the stochastic bids are ahead of the other bidders."
    blocks: list[Block] = [Plot("profit", caption, partial(_profit, daily["profit"], leads), 5.5)]
    if result.settlement == "real":
        caption = "What imbalance has cost beyond the day-ahead price: really, and by the assumed penalty."
        costs = {
            "Real cost, EUR": -daily["imbalance_penalty"],
            "Assumed cost, EUR": -daily["assumed_penalty"],
        }
        blocks.append(Plot("settlement", caption, partial(_side_by_side, costs)))
    if WITH_RESERVES in leads:
        caption = (
            "The income from reserves, and what is left of it after the day-ahead profit that they cost."
        )
        gains = {"Income, EUR": daily["reserve_sales"][[WITH_RESERVES]], "Gain, EUR": -leads[[WITH_RESERVES]]}
        blocks.append(Plot("reserves", caption, partial(_side_by_side, gains)))
    losses = {ENERGY[name]: daily[name] for name in ("imbalance_mwh", "spill_mwh")}
    caption = "Cumulative imbalance, and the energy lost to spill."
    return [*blocks, Plot("losses", caption, partial(_side_by_side, losses)), network_plot(river)]


def _profit(profit: pd.DataFrame, leads: pd.DataFrame, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True)
    _cumulative(above, profit, MONEY["profit"])
    _cumulative(below, leads.drop(columns=[WITH_RESERVES, PERFECT], errors="ignore"), "Lead, EUR")
    legend_above(above, columns=3)


def _side_by_side(by_label: dict[str, pd.DataFrame], figure: Figure) -> None:
    for axes, (label, daily) in zip(figure.subplots(1, 2), by_label.items(), strict=True):
        _cumulative(axes, daily, label, ticks=3)
    legend_above(axes, columns=3)


def _cumulative(axes: Axes, daily: pd.DataFrame, label: str, ticks: int = 6) -> None:
    """Plot running sums. The days lie side by side, with a line where some are skipped."""
    days = pd.DatetimeIndex(daily.index)
    for name in filter(daily.__contains__, NAMES):
        axes.plot([0, *daily[name].cumsum()], color=COLOURS[name], label=NAMES[name])
    starts = [0, *(1 + (days[1:] - days[:-1] > pd.Timedelta(days=1)).nonzero()[0])]
    for start in starts[1:]:
        axes.axvline(start, color=GREY, lw=0.8, ls=":")
    even = MaxNLocator(ticks, integer=True).tick_values(0, len(days) - 1)
    places = (
        starts[:: 1 + len(starts) // (2 * ticks)]
        if starts[1:]
        else [int(at) for at in even if 0 <= at < len(days)]
    )
    axes.set_xticks(places, [f"{days[place]:%d %b}" for place in places])
    axes.set(ylabel=label, xlim=(0, len(days)))
    thousands(axes)
