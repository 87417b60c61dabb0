"""Plots of day-ahead orders and reserve offers."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from forecast.series import HOUR, Calendar, Scenarios
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    band_fan,
    date_axis,
    legend_above,
    narrow_date_axis,
    period_edges,
    plot_grid,
    sample_fan,
    steps,
)
from optimize.measures.result import Result
from optimize.reserve_products import PRODUCTS

SHOWN_PRICES = 400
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
        colours = shades.to_rgba(own["price"].to_numpy())
        axes.bar(own["time"], own["volume_mw"], HOUR, align="edge", color=colours)
        axes.set(title=product.title, ylabel="MW")
        narrow_date_axis(axes, calendar)
    figure.colorbar(shades, ax=grid[: len(products)], label="EUR/MW per hour")


def order_plots(result: Result, pilot: Scenarios) -> list[Block]:
    tables = result.tables
    caption = "Above, the price. Below, what the orders sell across the scenarios."
    if "counterflow" in tables:
        caption += " Purchases are negative."
    curves = (
        "All the curves: the MW sold at each time and price. The lines are the forecast's median and 90%."
    )
    blocks: list[Block] = [
        Plot("sales", caption, partial(_sales, tables, pilot), 5),
        Plot("curves", curves, partial(_curves, tables["curve_orders"], pilot), 4.2),
    ]
    if len(orders := tables["block_orders"]):
        caption = "The block orders at their prices, thicker for more MW, over the expected price."
        blocks.append(Plot("blocks", caption, partial(_blocks, orders, pilot)))
    return blocks


def _sales(tables: dict[str, pd.DataFrame], pilot: Scenarios, figure: Figure) -> None:
    (above, below), calendar = figure.subplots(2, sharex=True), pilot.calendar
    edges, sales = period_edges(calendar), tables["expected_sales"]
    sample_fan(above, edges, steps(pilot.price), pilot.probability)
    band_fan(below, sales, calendar, label=False)
    below.plot(edges, steps(sales["sold_mw"].to_numpy()), color=ORANGE, label="Expected sales")
    most_mw = tables["curve_orders"].groupby("time")["volume_mw"].max()
    for block in tables["block_orders"].query("volume_mw > 0").itertuples():
        most_mw[block.start : block.end - calendar.step] += block.volume_mw
    below.plot(edges, steps(most_mw.to_numpy()), "--", color=GREY, lw=1, label="Most at any price")
    above.set_ylabel("EUR/MWh")
    below.set_ylabel("MW sold")
    date_axis(below, calendar.start.tz)
    legend_above(above, below)


def _curves(curves: pd.DataFrame, pilot: Scenarios, figure: Figure) -> None:
    axes, calendar = figure.subplots(), pilot.calendar
    likely = np.quantile(
        pilot.price, [0.05, 0.5, 0.95], axis=0, weights=pilot.probability, method="inverted_cdf"
    )
    # The curves' main rise belongs in the picture, even where the forecast stays clear of it.
    rises = curves.groupby("time")["volume_mw"].diff().fillna(0).to_numpy()
    middle = np.quantile(curves["price"], 0.5, weights=rises, method="inverted_cdf") if rises.any() else 0
    low, high = min(likely.min(), middle), max(likely.max(), middle)
    prices = np.linspace(low - 0.1 * (high - low) - 1, high + 0.1 * (high - low) + 1, SHOWN_PRICES)
    sold_mw = np.array(
        [np.interp(prices, one["price"], one["volume_mw"]) for _, one in curves.groupby("time")]
    )
    scale, colours = (
        (CenteredNorm(), "RdBu") if sold_mw.min() < 0 else (Normalize(0, sold_mw.max() or 1), "Blues")
    )
    start, end = date2num([calendar.start, calendar.end])  # type: ignore[no-untyped-call]
    image = axes.imshow(
        sold_mw.T,
        colours,
        scale,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(start, end, prices[0], prices[-1]),
    )
    for price, line in zip(likely, (":", "-", ":"), strict=True):
        axes.plot(period_edges(calendar), steps(price), line, color=ORANGE, lw=1.3)
    axes.set_ylabel("EUR/MWh")
    axes.grid(visible=False)
    date_axis(axes, calendar.start.tz)
    figure.colorbar(image, ax=axes, label="MW sold", pad=0.01)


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
