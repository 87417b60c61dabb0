"""Plots of SDDP: its convergence, the water values through the year, and the fan of fillings."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import BLUE, INK, ORANGE, date_axis, legend_above, plot_grid, thousands
from optimize.water_values.values import Valuation

COLUMNS = 3


def sddp_plots(result: Valuation) -> list[Block]:
    tables = result.tables
    height = 1.2 + 2.2 * -(-tables["weekly_values"]["plant"].nunique() // COLUMNS)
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
    grid = plot_grid(figure, len(by_reservoir), COLUMNS, sharey=True)
    colours = colormaps["viridis_r"](np.linspace(0.1, 1, table["fill"].nunique()))
    for axes, (name, rows) in zip(grid, by_reservoir, strict=True):
        for colour, (fill, curve) in zip(colours, rows.groupby("fill"), strict=True):
            axes.plot(curve["time"], curve["eur_mwh"], color=colour, lw=1.2, label=f"{fill:.0%}")
        axes.set(title=name)
        date_axis(axes, table["time"].dt.tz)
    top = min(table["eur_mwh"].max(), 2 * table["eur_mwh"].quantile(0.9))
    grid[0].set_ylim(min(table["eur_mwh"].min(), 0), 1.05 * max(top, 1))
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(colours), frameon=False
    )
    figure.supylabel("EUR/MWh", size="medium")


def _fan(table: pd.DataFrame, figure: Figure) -> None:
    by_reservoir = table.groupby("plant", sort=False)
    for axes, (name, rows) in zip(
        plot_grid(figure, len(by_reservoir), COLUMNS, sharey=True), by_reservoir, strict=True
    ):
        time, fill = rows["time"], 100 * rows.filter(like="q")
        axes.fill_between(time, fill["q05"], fill["q95"], color=BLUE, alpha=0.18, lw=0)
        axes.fill_between(time, fill["q25"], fill["q75"], color=BLUE, alpha=0.3, lw=0)
        axes.plot(time, fill["q50"], color=INK, lw=1.2)
        axes.set(title=name, ylim=(-3, 103))
        date_axis(axes, time.dt.tz)
    figure.supylabel("Filling, %", size="medium")
