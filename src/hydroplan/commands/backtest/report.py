"""Plots of a backtest."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroplan.commands.backtest.summary import HEADINGS, NAMES
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.network import network_plot
from hydroplan.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, legend_above, thousands
from optimize.simulation.backtest.result import PERFECT, Backtest
from optimize.watercourse import River

COLOURS = dict(zip(NAMES, (BLUE, PURPLE, ORANGE, GREEN, INK, GREY), strict=True))


def details(result: Backtest, river: River) -> list[Block]:
    daily = result.tables["days"].pivot(index="date", columns="strategy")
    caption = "Cumulative profit, and below it, how far the stochastic bids are ahead of the other bidders."
    return [
        Plot("profit", caption, partial(_profit, daily["profit"]), 5.5),
        Plot("losses", "Cumulative imbalance, and the energy lost to spill.", partial(_losses, daily)),
        network_plot(river),
    ]


def _profit(profit: pd.DataFrame, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True)
    _cumulative(above, profit, HEADINGS["profit"])
    _cumulative(
        below, profit.drop(columns=["stochastic", PERFECT]).rsub(profit["stochastic"], axis=0), "Lead, EUR"
    )
    legend_above(above, columns=3)


def _losses(daily: pd.DataFrame, figure: Figure) -> None:
    for axes, name in zip(figure.subplots(1, 2), ("imbalance_mwh", "spill_mwh"), strict=True):
        _cumulative(axes, daily[name], HEADINGS[name], ticks=3)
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
