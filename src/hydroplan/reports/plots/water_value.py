"""Plots of water values, and of the methods behind them."""

from functools import partial
from math import ceil

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroplan.reports.blocks import Block, Plot
from hydroplan.reports.plots.page import BLUE, INK, ORANGE, date_axis, legend_above, plot_grid, thousands
from hydroplan.reports.plots.river import network_plot
from optimize.water_values.values import Valuation
from optimize.watercourse.river import River

COLUMNS, WIDE_COLUMNS = 5, 3
SURFACES = {"lowest_eur_mwh": "Lowest node", "eur_mwh": "Mean", "highest_eur_mwh": "Highest node"}


def water_value_plots(result: Valuation, whole: River) -> list[Block]:
    river, tables, today = result.river, result.tables, result.marginal_eur_mwh
    others = "equally full" if "levels" in tables else "as today"
    caption = (
        f"Each reservoir's marginal value against its filling, with any others {others}. The dot is today."
    )
    curves = tables.get("marginal_values", pd.DataFrame())
    if result.method == "week_ahead" or curves.empty:  # its curves pass through today
        fills = [storage.start_fill for storage in river.storages]
        known = pd.DataFrame({"plant": river.names, "fill": fills, "eur_mwh": list(today.values())})
        curves = pd.concat([curves, known]).sort_values("fill") if len(curves) else known
    height = max(0.8 + 1.8 * ceil(len(river.storages) / COLUMNS), 3.2)
    plots: list[Block] = [Plot("marginal_values", caption, partial(_values, river, curves, today), height)]
    if "levels" in tables:
        caption = "The filling under the rules: its mean, and its extremes in the box."
        plots.append(Plot("levels", caption, partial(_levels, river, tables["levels"]), height))
    if "weekly_values" in tables:
        plots += sddp_plots(result)
    return plots + (recursion_plots(tables) if "surface" in tables else []) + [network_plot(whole)]


def _levels(river: River, levels: pd.DataFrame, figure: Figure) -> None:
    grid = plot_grid(figure, len(river.storages), COLUMNS, sharey=True)
    for axes, storage in zip(grid, river.storages, strict=True):
        percent = 100 * levels[levels["plant"] == storage.name].filter(like="fill")
        weeks = range(1, len(percent) + 1)
        axes.fill_between(
            weeks, percent["lowest_fill"], percent["highest_fill"], color=BLUE, alpha=0.25, lw=0
        )
        axes.plot(weeks, percent["mean_fill"], color=BLUE, lw=1.2)
        axes.set(title=storage.name, ylim=(-3, 103))
    figure.supxlabel("Week", size="medium")
    figure.supylabel("Filling, %", size="medium")


def _values(river: River, curves: pd.DataFrame, today: dict[str, float], figure: Figure) -> None:
    grid = plot_grid(figure, len(river.storages), COLUMNS, sharey=True)
    for axes, storage in zip(grid, river.storages, strict=True):
        curve = curves[curves["plant"] == storage.name]
        axes.plot(100 * curve["fill"], curve["eur_mwh"], color=BLUE)
        axes.plot(100 * storage.start_fill, today[storage.name], "o", color=ORANGE)
        axes.set(title=storage.name, xlim=(-5, 105))
    low, high = grid[0].get_ylim()
    grid[0].set_ylim(min(low, 0), high + 0.05 * abs(high))
    figure.supxlabel("Filling, %", size="medium")
    figure.supylabel("EUR/MWh", size="medium")


def recursion_plots(tables: dict[str, pd.DataFrame]) -> list[Block]:
    plots: list[Block] = []
    if tables["surface"][["time", "fill"]].nunique().min() > 1:
        caption = "The water value through the year, against the filling."
        plots.append(Plot("surface", caption, partial(_surfaces, tables["surface"]), 6.5))
    if "years" not in tables:
        return plots
    fills = "The filling in the simulated years."
    outputs = "Each unit's output, from highest to lowest."
    sales = "The years' sales in each market, from highest to lowest."
    return [
        *plots,
        Plot("percentiles", fills, partial(_percentiles, tables["percentiles"])),
        Plot("durations", outputs, partial(_durations, tables["durations"])),
        Plot("sales", sales, partial(_sales, tables["years"])),
    ]


def _surfaces(surface: pd.DataFrame, figure: Figure) -> None:
    """Plot the surfaces on one scale, which leaves out the penalty of an empty reservoir."""
    grid = figure.subplots(len(SURFACES), sharex=True)
    top = max(float(np.quantile(surface["highest_eur_mwh"], 0.9)), 1e-3)
    levels = MaxNLocator(12).tick_values(min(surface["lowest_eur_mwh"].min(), 0), top)
    for axes, (column, title) in zip(grid, SURFACES.items(), strict=True):
        values = surface.pivot(index="fill", columns="time", values=column)
        drawn = axes.contourf(values.columns, 100 * values.index, values, levels, cmap="YlGnBu", extend="max")
        axes.set(title=title, ylabel="Filling, %")
        axes.grid(visible=False)
    date_axis(grid[-1], surface["time"].dt.tz)
    figure.colorbar(drawn, ax=grid, label="EUR/MWh", aspect=35)


def _percentiles(table: pd.DataFrame, figure: Figure) -> None:
    axes, time, fill = figure.subplots(), table["time"], 100 * table.drop(columns="time")
    axes.fill_between(time, fill["q00"], fill["q100"], color=BLUE, alpha=0.18, lw=0, label="All years")
    axes.fill_between(time, fill["q25"], fill["q75"], color=BLUE, alpha=0.3, lw=0, label="The middle half")
    axes.plot(time, fill["q50"], color=INK, lw=1.2, label="Median")
    axes.set(ylabel="Filling, %", ylim=(-3, 103))
    date_axis(axes, time.dt.tz)
    legend_above(axes)


def _durations(table: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    for name, curve in table.groupby("unit", sort=False):
        axes.plot(100 * curve["share"], curve["power_mw"], label=name)
    axes.set(xlabel="Share of the time, %", ylabel="MW", xlim=(0, 100))
    legend_above(axes)


def _sales(years: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    ranked = years.iloc[np.argsort(-(years["energy_sales"] + years["reserve_sales"]))]
    markets = [ranked[name] / 1000 for name in ("energy_sales", "reserve_sales")]
    axes.stackplot(np.linspace(0, 100, len(years)), markets, labels=["Energy", "Reserves"], lw=0)
    axes.set(xlabel="Share of the years, %", ylabel="Thousand EUR", xlim=(0, 100))
    thousands(axes)
    legend_above(axes)


def sddp_plots(result: Valuation) -> list[Block]:
    tables = result.tables
    height = 1.2 + 2.2 * ceil(tables["weekly_values"]["plant"].nunique() / WIDE_COLUMNS)
    convergence = "The upper bound on the profit after each pass, and what the last cuts earn on fresh paths."
    values = "Each large reservoir's water value by week, with all reservoirs at the same filling."
    plots: list[Block] = [
        Plot("convergence", convergence, partial(_convergence, result)),
        Plot("weekly_values", values, partial(_weekly_values, tables["weekly_values"]), height),
    ]
    if "fills" in tables:
        caption = "The filling under the cuts: the median, the middle half of the paths, and 90% of them."
        plots.append(Plot("fills", caption, partial(_fan, tables["fills"]), height))
    return plots


def _convergence(result: Valuation, figure: Figure) -> None:
    axes, table = figure.subplots(), result.tables["convergence"]
    axes.plot(table["pass"], table["bound"] / 1000, color=BLUE, marker=".", label="Bound")
    if policy := result.policy:
        label = f"Policy, with its {result.confidence:.0%} interval"
        axes.axhspan(policy.low / 1000, policy.high / 1000, color=ORANGE, alpha=0.2, lw=0)
        axes.axhline(policy.estimate / 1000, color=ORANGE, label=label)
    axes.set(xlabel="Pass", ylabel="Thousand EUR")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    thousands(axes)
    legend_above(axes)


def _weekly_values(table: pd.DataFrame, figure: Figure) -> None:
    """Plot the values on one scale, which leaves out the penalty of an empty river."""
    by_reservoir = table.groupby("plant", sort=False)
    grid = plot_grid(figure, len(by_reservoir), WIDE_COLUMNS, sharey=True)
    colours = colormaps["viridis_r"](np.linspace(0.1, 1, table["fill"].nunique()))
    for axes, (name, rows) in zip(grid, by_reservoir, strict=True):
        for colour, (fill, curve) in zip(colours, rows.groupby("fill"), strict=True):
            axes.plot(curve["time"], curve["eur_mwh"], color=colour, lw=1.2, label=f"{fill:.0%}")
        axes.set(title=name)
        date_axis(axes, table["time"].dt.tz)
    top = min(table["eur_mwh"].max(), 2 * table["eur_mwh"].quantile(0.9))
    grid[0].set_ylim(min(table["eur_mwh"].min(), 0), 1.05 * max(top, 1))
    legend_above(grid[0], columns=len(colours))
    figure.supylabel("EUR/MWh", size="medium")


def _fan(table: pd.DataFrame, figure: Figure) -> None:
    by_reservoir = table.groupby("plant", sort=False)
    grid = plot_grid(figure, len(by_reservoir), WIDE_COLUMNS, sharey=True)
    for axes, (name, rows) in zip(grid, by_reservoir, strict=True):
        time, fill = rows["time"], 100 * rows.filter(like="q")
        axes.fill_between(time, fill["q05"], fill["q95"], color=BLUE, alpha=0.18, lw=0)
        axes.fill_between(time, fill["q25"], fill["q75"], color=BLUE, alpha=0.3, lw=0)
        axes.plot(time, fill["q50"], color=INK, lw=1.2)
        axes.set(title=name, ylim=(-3, 103))
        date_axis(axes, time.dt.tz)
    figure.supylabel("Filling, %", size="medium")
