"""Plots of a plan for the units, and of a backtest."""

from functools import partial
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from forecast.series.calendar import Calendar
from hydroplan.reports.blocks import Block, Plot
from hydroplan.reports.operation import ENERGY, MONEY, NAMES
from hydroplan.reports.plots.page import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    date_axis,
    legend_above,
    narrow_date_axis,
    period_edges,
    plot_grid,
    steps,
    thousands,
)
from hydroplan.reports.plots.river import network_plot, river_blocks
from optimize.models.parts.water_value import WaterValue
from optimize.planning.dispatch import UnitPlan
from optimize.reserve_products import DOWNWARD, PRODUCT_NAMES, UPWARD
from optimize.simulation.backtest import PERFECT, WITH_RESERVES, Backtest
from optimize.watercourse.physics import levels_m
from optimize.watercourse.river import River

COLUMNS = 3
DARK_BLUE, RED = "#0f3a5f", "#c0392b"
COLOURS = dict(zip(NAMES, (BLUE, PURPLE, ORANGE, GREEN, INK, RED, GREY), strict=True))


def dispatch_plots(result: UnitPlan, river: River, calendar: Calendar, water: WaterValue) -> list[Block]:
    tables, rows = result.tables, ceil(len(river.storages) / COLUMNS)
    loads = "Each unit's load, from zero to its greatest power. Pumps are orange."
    if "unit_reserves" in tables:
        loads += " Green is kept free for upward reserves, and dark blue is held for downward ones."
    levels = "Each reservoir's level, or without a level curve, its filling."
    blocks: list[Block] = [
        Plot("power", "The price, and the river's power.", partial(_power, tables, calendar), 4.2),
        Plot("units", loads, partial(_units, tables, river, calendar), 0.8 + 0.42 * len(river.machines)),
    ]
    if river.gates:
        gates = partial(_gates, tables["schedule"], river, calendar)
        blocks.append(Plot("gates", "Each gate's flow.", gates, 0.6 + 1.6 * ceil(len(river.gates) / COLUMNS)))
    blocks.append(
        Plot("levels", levels, partial(_levels, tables["schedule"], river, calendar), 0.6 + 1.9 * rows)
    )
    return blocks + river_blocks(river, water)


def _power(tables: dict[str, pd.DataFrame], calendar: Calendar, figure: Figure) -> None:
    trades, misses = tables["trades"], tables["misses"]
    (above, below), edges = figure.subplots(2, sharex=True), period_edges(calendar)
    above.plot(edges, steps(trades["price"].to_numpy()), color=INK, lw=1.2)
    below.fill_between(
        edges, steps(trades["power_mw"].to_numpy()), color=BLUE, alpha=0.5, lw=0, label="Power"
    )
    if trades["sold_mw"].notna().any():
        below.plot(edges, steps(trades["sold_mw"].to_numpy()), color=ORANGE, lw=1.4, label="Sold")
        if len(misses):  # a small one would hide behind the line
            middles = pd.DatetimeIndex(misses["time"]) + calendar.step / 2
            below.plot(middles, misses["sold_mw"], "x", color=INK, ms=5, label="Not delivered")
        legend_above(below)
    above.set_ylabel("EUR/MWh")
    below.set_ylabel("MW")
    date_axis(below, calendar.start.tz)


def _units(tables: dict[str, pd.DataFrame], river: River, calendar: Calendar, figure: Figure) -> None:
    axes, labels = figure.subplots(), []
    power = tables["units"]["power_mw"].abs().to_numpy().reshape(len(river.machines), -1)
    for row, (machine, mw) in enumerate(zip(river.machines, power, strict=True)):
        unit, plant = machine.unit, river.waterways[machine.waterway].name
        colour, floor = ORANGE if machine.is_pump else BLUE, -row - 0.42
        axes.axhspan(floor, floor + 0.84, color="#f1f4f7", lw=0)
        bands = [(0 * mw, mw, colour)]
        if (held := tables.get("unit_reserves")) is not None:
            own = held[(held["plant"] == plant) & (held["unit"] == unit.name)]
            by_product = own.pivot(index="time", columns="product", values="volume_mw")
            held_mw = by_product.reindex(index=calendar.times, columns=PRODUCT_NAMES).fillna(0).to_numpy()
            bands += [(mw, mw + held_mw @ UPWARD, GREEN), (mw - held_mw @ DOWNWARD, mw, DARK_BLUE)]
        for low, high, shade in bands:
            bottom, top = (floor + 0.84 * steps(level) / unit.max_mw for level in (low, high))
            axes.fill_between(period_edges(calendar), bottom, top, color=shade, lw=0)
        labels.append(f"{plant if plant == unit.name else f'{plant} {unit.name}'}, {unit.max_mw:,.4g} MW")
    axes.set_yticks(-np.arange(len(labels)), labels)
    axes.set_ylim(0.5 - len(labels), 0.5)
    axes.grid(visible=False)
    date_axis(axes, calendar.start.tz)


def _gates(schedule: pd.DataFrame, river: River, calendar: Calendar, figure: Figure) -> None:
    for axes, gate in zip(plot_grid(figure, len(river.gates), COLUMNS), river.gates, strict=True):
        flow_m3s = schedule.loc[schedule["plant"] == gate.name, "discharge_m3s"].to_numpy()
        axes.fill_between(period_edges(calendar), steps(flow_m3s), color=GREEN, alpha=0.6, lw=0)
        axes.set(title=gate.name, ylabel="m³/s", ylim=(0, 1.1 * flow_m3s.max() or 1))
        narrow_date_axis(axes, calendar)


def _levels(schedule: pd.DataFrame, river: River, calendar: Calendar, figure: Figure) -> None:
    closing = schedule["volume"].dropna().to_numpy().reshape(len(river.storages), -1)
    volumes = np.c_[[storage.start_volume for storage in river.storages], closing]
    levels, fills = levels_m(river, volumes)[0], 100 * river.fills(river.he_per_unit * volumes)
    grid = plot_grid(figure, len(levels), COLUMNS)
    for axes, name, level, fill in zip(grid, river.names, levels, fills, strict=True):
        has_level = not np.isnan(level[0])
        axes.plot(calendar.edges, level if has_level else fill, color=BLUE)
        axes.set(title=name, ylabel="m" if has_level else "%")
        narrow_date_axis(axes, calendar)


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
