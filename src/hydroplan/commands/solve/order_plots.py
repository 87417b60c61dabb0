"""Plots of the orders, as they are exported."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from forecast.series.scenarios import Scenarios
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import (
    BLUE,
    EV_PLAN,
    INK,
    ORANGE,
    band_fan,
    date_axis,
    legend_above,
    period_edges,
    sample_fan,
    steps,
)
from optimize.market.orders import OrderBook
from optimize.measures.result import Result

SHOWN_CURVES = 8


def order_plots(result: Result, pilot: Scenarios, book: OrderBook) -> list[Block]:
    caption = "Above, the price. Below, what the orders sell across the scenarios."
    blocks: list[Block] = [
        Plot("sales", caption, partial(_sales, result, pilot, book), 5),
        Plot(
            "curves",
            "Some of the sell curves, over the prices that are likely.",
            partial(_curves, result, pilot),
            3.8,
        ),
    ]
    if len(orders := result.tables.get("block_orders", ())):  # a stop may leave no time to make orders
        caption = (
            f"The {len(orders)} block orders at their prices, thicker for more MW, over the expected price."
        )
        blocks.append(Plot("blocks", caption, partial(_blocks, orders, pilot)))
    return blocks


def _sales(result: Result, pilot: Scenarios, book: OrderBook, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True)
    edges = period_edges(pilot.calendar)
    sample_fan(above, edges, steps(pilot.price), pilot.probability)
    levels = book.curve_prices[:, 1:-1].T
    # Levels that all periods share are many, and would hide the price. The plot of the curves has them.
    for number, level in enumerate(levels[np.ptp(levels, axis=1) > 0]):
        above.plot(edges, steps(level), ":", color=INK, lw=0.9, label=None if number else "Bid levels")
    band_fan(below, result.tables["bands"].query("quantity == 'sold_mw'"), pilot.calendar, label=False)
    flat = result.ev_tables["curves"].groupby("time")["volume_mw"].first()
    below.plot(edges, steps(flat.to_numpy()), color=ORANGE, label=EV_PLAN)
    above.set_ylabel("EUR/MWh")
    below.set_ylabel("MW sold")
    date_axis(below, pilot.calendar.start.tz)
    legend_above(above, below)


def _curves(result: Result, pilot: Scenarios, figure: Figure) -> None:
    curves = list(result.tables.get("curve_orders", result.tables["curves"]).groupby("time"))
    curves = curves[:: -(-len(curves) // SHOWN_CURVES)]
    low, high = np.quantile(pilot.price, [0.025, 0.975])
    margin = 0.05 * (high - low) + 1
    grid = figure.subplots(2, SHOWN_CURVES // 2, sharex=True, sharey=True).ravel()
    for axes, (time, curve) in zip(grid, curves, strict=False):
        axes.plot(curve["price"], curve["volume_mw"], ".-", color=BLUE)
        axes.set(title=f"{time:%H:%M}", xlim=(low - margin, high + margin))
    for axes in grid[len(curves) :]:
        axes.set_visible(False)
    figure.supxlabel("EUR/MWh", size="medium")
    figure.supylabel("MW", size="medium")


def _blocks(orders: pd.DataFrame, pilot: Scenarios, figure: Figure) -> None:
    axes, largest = figure.subplots(), orders["volume_mw"].max()
    axes.plot(
        period_edges(pilot.calendar), steps(pilot.mean().price[0]), color=INK, lw=1, label="Expected price"
    )
    start, end = (date2num(orders[name]) for name in ("start", "end"))  # type: ignore[no-untyped-call]
    widths = 0.7 + 9 * orders["volume_mw"] / largest
    axes.hlines(
        orders["price"], start, end, BLUE, lw=widths, alpha=0.55, label=f"Blocks, of up to {largest:,.1f} MW"
    )
    axes.set_ylabel("EUR/MWh")
    date_axis(axes, pilot.calendar.start.tz)
    legend_above(axes)
