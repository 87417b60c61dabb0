"""Plots of day-ahead orders and reserve offers."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from forecast.series import HOUR, Calendar, Scenarios
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import (
    BLUE,
    EV_PLAN,
    GREEN,
    INK,
    ORANGE,
    band_fan,
    date_axis,
    legend_above,
    period_edges,
    plot_grid,
    sample_fan,
    steps,
)
from optimize.market import OrderBook
from optimize.measures.result import Result
from optimize.reserve_products import PRODUCTS

SHOWN_CURVES = 8
OFFER_COLUMNS = 2


def offer_plot(offers: pd.DataFrame, calendar: Calendar) -> Plot:
    caption = "The MW on offer in each hour, darker at a higher price. The rest of the page is without them."
    rows = -(-offers["product"].nunique() // OFFER_COLUMNS)
    return Plot("offers", caption, partial(_offers, offers, calendar), 0.6 + 1.9 * rows)


def _offers(offers: pd.DataFrame, calendar: Calendar, figure: Figure) -> None:
    products = [product for product in PRODUCTS if (offers["product"] == product.name).any()]
    shades = ScalarMappable(PowerNorm(0.5, 0, max(offers["price"].max(), 1)), "viridis_r")
    grid = plot_grid(figure, len(products), OFFER_COLUMNS)
    for axes, product in zip(grid, products, strict=False):
        own = offers[offers["product"] == product.name].iloc[
            ::-1
        ]  # the lower steps are drawn over the higher
        hours = (own["time"] - calendar.start) / HOUR
        axes.bar(hours, own["volume_mw"], 1, align="edge", color=shades.to_rgba(own["price"].to_numpy()))
        axes.set(title=product.title, ylabel="MW", xlim=(0, calendar.hours))
    figure.colorbar(shades, ax=grid[: len(products)], label="EUR/MW per hour")
    figure.supxlabel("Hours from the start", size="medium")


def order_plots(result: Result, pilot: Scenarios, book: OrderBook) -> list[Block]:
    caption = "Above, the price. Below, what the orders sell across the scenarios."
    if "counterflow" in result.tables:
        caption += " Purchases are negative."
    blocks: list[Block] = [
        Plot("sales", caption, partial(_sales, result, pilot, book), 5),
        Plot(
            "curves",
            "Some of the curves, over the prices that are likely.",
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
    grid = plot_grid(figure, len(curves), SHOWN_CURVES // 2, sharex=True, sharey=True)
    for axes, (time, curve) in zip(grid, curves, strict=False):
        axes.plot(curve["price"], curve["volume_mw"], ".-", color=BLUE)
        axes.set(title=f"{time:%H:%M}", xlim=(low - margin, high + margin))
    figure.supxlabel("EUR/MWh", size="medium")
    figure.supylabel("MW", size="medium")


def _blocks(orders: pd.DataFrame, pilot: Scenarios, figure: Figure) -> None:
    axes, largest = figure.subplots(), orders["volume_mw"].abs().max()
    axes.plot(
        period_edges(pilot.calendar), steps(pilot.mean().price[0]), color=INK, lw=1, label="Expected price"
    )
    for buys, blocks in orders.groupby(orders["volume_mw"] < 0):
        start, end = (date2num(blocks[name]) for name in ("start", "end"))  # type: ignore[no-untyped-call]
        sizes = blocks["volume_mw"].abs()
        label = f"Blocks to {'buy' if buys else 'sell'}, of up to {sizes.max():,.1f} MW"
        axes.hlines(
            blocks["price"],
            start,
            end,
            GREEN if buys else BLUE,
            lw=0.7 + 9 * sizes / largest,
            alpha=0.55,
            label=label,
        )
    axes.set_ylabel("EUR/MWh")
    date_axis(axes, pilot.calendar.start.tz)
    legend_above(axes)
