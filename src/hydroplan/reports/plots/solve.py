"""Plots of a solve: its orders or other decision, the river, and the intervals."""

from functools import partial
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from forecast.series.calendar import HOUR, Calendar, Scenarios
from hydroplan.reports.blocks import Block, Heading, Plot, TextTable
from hydroplan.reports.plots.page import (
    BLUE,
    EV_PLAN,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PLAN,
    band_fan,
    date_axis,
    fan,
    legend_above,
    narrow_date_axis,
    period_edges,
    plot_grid,
    sample_fan,
    steps,
    thousands,
)
from hydroplan.reports.plots.river import break_even_prices, river_blocks
from optimize.measures.result import Result
from optimize.models.parts.water_value import WaterValue
from optimize.reserve_products import PRODUCTS
from optimize.watercourse.river import River

LISTED_ROWS = 10
COLUMNS = 5
SHOWN_PRICES = 400
OFFER_COLUMNS = 2


def solve_plots(
    result: Result, pilot: Scenarios, river: River, has_orders: bool, water: WaterValue | None
) -> list[Block]:
    tables = result.tables
    blocks: list[Block] = []
    if "maintenance" in tables:
        caption = "When each plant stands still, over the expected price."
        height = 2 + 0.26 * len(tables["maintenance"])
        blocks.append(Plot("maintenance", caption, partial(_gantt, result, pilot), height))
    if has_orders and water is not None:
        blocks += [*order_plots(result, pilot), *break_even_prices(river, water)]
    if len(offers := tables.get("reserve_offers", pd.DataFrame())):
        blocks.append(offer_plot(offers, pilot.calendar))
    if "expansion" in tables:
        height = 1.2 + 0.28 * len(tables["expansion"])
        blocks.append(Plot("expansion", "The capacity to add.", partial(_expansion, result), height))
    if "fixed" in tables:
        caption = "The mean discharges in the fixed hours."
        height = 1.2 + 0.28 * tables["fixed"]["plant"].nunique()
        blocks.append(Plot("fixed", caption, partial(_fixed, result), height))
    # Orders lead the page, and a schedule without fixed hours decides nothing in advance.
    if blocks and not has_orders:
        blocks.insert(0, Heading("The decision"))
    blocks += [Heading("The river"), *river_plots(river, pilot.calendar, tables)]
    blocks += river_blocks(river, None if has_orders else water)
    blocks += [Heading("Broken limits"), *_violations(tables["violations"])]
    if "shadow_prices" in tables:
        limits = tables["shadow_prices"].query("limit != 'water_balance'").head(LISTED_ROWS)
        rows = [[f"{row.time:%Y-%m-%d %H:%M}", row.meaning] for row in limits.itertuples()]
        blocks += [Heading("The limits that cost most"), TextTable(["Period from", "Relaxation"], rows, 2)]
    blocks += [
        Heading("The profit"),
        Plot("profit", "How the profit spreads over the scenarios.", partial(_distribution, result)),
    ]
    if result.history:
        caption = (
            "Left: the objective from each sample size's replications, and from the final evaluation. "
            "Right: how far each size's plan may be from the best."
        )
        blocks += [Heading("The intervals"), Plot("intervals", caption, partial(_intervals, result))]
    return blocks


def _gantt(result: Result, pilot: Scenarios, figure: Figure) -> None:
    axes = figure.subplots()
    price = axes.twinx()
    price.plot(period_edges(pilot.calendar), steps(pilot.mean().price[0]), color=INK, lw=1.2)
    price.set(ylabel="Expected price, EUR/MWh")
    price.grid(False)
    for tables, label, colour, shift in (
        (result.tables, PLAN, BLUE, -0.19),
        (result.ev_tables, EV_PLAN, ORANGE, 0.19),
    ):
        stops = tables["maintenance"]
        start, end = (date2num(stops[name]) for name in ("start", "end"))  # type: ignore[no-untyped-call]
        axes.barh(
            np.arange(len(stops)) + shift, end - start, 0.36, start, color=colour, alpha=0.75, label=label
        )
    axes.set_yticks(range(len(stops)), stops["plant"])
    axes.invert_yaxis()
    date_axis(axes, pilot.calendar.start.tz)
    axes.set_xlim(pilot.calendar.start, pilot.calendar.end)
    legend_above(axes)


def _side_by_side(plan: pd.Series, ev_plan: pd.Series, unit: str, figure: Figure) -> None:
    axes, rows = figure.subplots(), np.arange(len(plan))
    axes.barh(rows - 0.19, plan, 0.36, color=BLUE, label=PLAN)
    axes.barh(rows + 0.19, ev_plan, 0.36, color=ORANGE, label=EV_PLAN)
    axes.set_yticks(rows, plan.index)
    axes.set_xlabel(unit)
    axes.set_xlim(0, max(plan.max(), ev_plan.max(), 1) * 1.05)
    axes.invert_yaxis()
    legend_above(axes)


def _expansion(result: Result, figure: Figure) -> None:
    plan, ev_plan = (
        tables["expansion"].set_index("plant")["added_mw"] for tables in (result.tables, result.ev_tables)
    )
    _side_by_side(plan, ev_plan, "MW added", figure)


def _fixed(result: Result, figure: Figure) -> None:
    plan, ev_plan = (
        tables["fixed"].groupby("plant", sort=False)["discharge_m3s"].mean().dropna()
        for tables in (result.tables, result.ev_tables)
    )
    _side_by_side(plan, ev_plan, "m³/s", figure)


def _distribution(result: Result, figure: Figure) -> None:
    axes, table = figure.subplots(), result.tables["profits"]
    for column, label, colour in (("ev_plan_profit", EV_PLAN, ORANGE), ("profit", PLAN, BLUE)):
        if table[column].notna().all():
            axes.ecdf(table[column].to_numpy(), table["probability"].to_numpy(), color=colour, label=label)
    axes.axvline(result.expected_profit.estimate, color=INK, lw=1, ls="--", label="Its mean")
    axes.axvline(result.cvar.estimate, color=INK, lw=1, ls=":", label="Its CVaR")
    axes.set(xlabel="Profit, EUR", ylabel="Share of scenarios below")
    # A few price spikes would squeeze the rest into a corner.
    low, high = np.nanquantile(table[["profit", "ev_plan_profit"]], [0.005, 0.995])
    margin = 0.05 * (high - low) + 1
    axes.set_xlim(
        min(low, result.cvar.estimate) - margin, max(high, result.expected_profit.estimate) + margin
    )
    thousands(axes, "x")
    legend_above(axes)


def _violations(table: pd.DataFrame) -> list[Block]:
    """The worst case of each limit at each part."""
    if table.empty:
        return ["No limit is broken in any scenario."]
    groups = table.groupby(["limit", "plant"], sort=False)
    rows = [
        [row.limit, row.plant, f"{row.time:%Y-%m-%d %H:%M}", f"{row.amount:,.4g} {row.unit}", f"{count:,}"]
        for row, count in zip(groups.head(1).itertuples(), groups["scenario"].nunique(), strict=True)
    ]
    return [TextTable(["Limit", "Part", "Worst at", "By", "Scenarios"], rows, 3)]


def _intervals(result: Result, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    sizes = [f"{entry.scenarios:,}" for entry in result.history]
    shown = [*((entry.vrp, GREY) for entry in result.history), (result.vrp, BLUE), (result.eev, ORANGE)]
    for place, (interval, colour) in enumerate(shown):
        left.vlines(place, interval.low, interval.high, color=colour, lw=2)
        left.plot(place, interval.estimate, "o", color=colour)
    left.set_xticks(range(len(shown)), [*sizes, "Final VRP", "Final EEV"])
    left.set(xlabel="Scenarios planned on", ylabel="EUR", xlim=(-0.5, len(shown) - 0.5))
    right.bar(sizes, [entry.gap.high for entry in result.history], 0.5, color=GREY)
    right.set(
        xlabel="Scenarios planned on", ylabel="Upper limit of the gap, EUR", xlim=(-0.75, len(sizes) - 0.25)
    )
    thousands(left)
    thousands(right)


def river_plots(river: River, calendar: Calendar, tables: dict[str, pd.DataFrame]) -> list[Block]:
    rows = ceil(len(river.storages) / COLUMNS)
    power = "The river's production, less what the pumps take." if river.pumps else "The river's production."
    fills = "Each reservoir's filling, in %."
    return [
        Plot("production", power, partial(_production, calendar, tables), 2.8),
        Plot("reservoirs", fills, partial(_reservoirs, river, calendar, tables["bands"]), 0.7 + 1.5 * rows),
    ]


def _production(calendar: Calendar, tables: dict[str, pd.DataFrame], figure: Figure) -> None:
    axes, bands = figure.subplots(), tables["bands"].query("quantity == 'power_mw'")
    edges = band_fan(axes, bands, calendar)
    expected = tables["schedule"].groupby("time")["power_mw"].sum()[bands["time"]]
    axes.plot(edges, steps(expected.to_numpy()), color=ORANGE, label="Expected")
    axes.set(ylabel="MW", ylim=(0 if bands["q05"].min() >= 0 and expected.min() >= 0 else None, None))
    date_axis(axes, calendar.start.tz)
    legend_above(axes)


def _reservoirs(river: River, calendar: Calendar, bands: pd.DataFrame, figure: Figure) -> None:
    grid = plot_grid(figure, len(river.storages), COLUMNS)
    for axes, storage in zip(grid, river.storages, strict=True):
        band = bands[bands["plant"] == storage.name]
        volumes = np.insert(band.filter(regex=r"q\d").to_numpy().T, 0, storage.start_volume, axis=1)
        percent = 100 * (volumes - storage.min_volume) / (storage.max_volume - storage.min_volume or 1)
        fan(axes, pd.DatetimeIndex([calendar.start, *(band["time"] + calendar.step)]), percent)
        axes.set_title(storage.name)
        narrow_date_axis(axes, calendar)
    legend_above(grid[0])


def offer_plot(offers: pd.DataFrame, calendar: Calendar) -> Plot:
    caption = "The MW on offer in each hour, darker at a higher price. The rest of the page is without them."
    rows = ceil(offers["product"].nunique() / OFFER_COLUMNS)
    return Plot("offers", caption, partial(_offers, offers, calendar), 0.6 + 1.9 * rows)


def _offers(offers: pd.DataFrame, calendar: Calendar, figure: Figure) -> None:
    products = [product for product in PRODUCTS if (offers["product"] == product.name).any()]
    shades = ScalarMappable(PowerNorm(0.5, 0, max(offers["price"].max(), 1)), "viridis_r")
    grid = plot_grid(figure, len(products), OFFER_COLUMNS)
    for axes, product in zip(grid, products, strict=True):
        # The lower steps are drawn over the higher.
        own = offers[offers["product"] == product.name].iloc[::-1]
        colours = shades.to_rgba(own["price"].to_numpy())
        axes.bar(own["time"], own["volume_mw"], HOUR, align="edge", color=colours)
        axes.set(title=product.title, ylabel="MW")
        narrow_date_axis(axes, calendar)
    figure.colorbar(shades, ax=grid, label="EUR/MW per hour")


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
    likely = pilot.price_quantiles([0.05, 0.5, 0.95])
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
        colour, widths = GREEN if buys else BLUE, 0.7 + 9 * sizes / largest
        axes.hlines(blocks["price"], start, end, colour, lw=widths, alpha=0.55, label=label)
    axes.set_ylabel("EUR/MWh")
    date_axis(axes, pilot.calendar.start.tz)
    legend_above(axes)
