"""Plots of water values."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import BLUE, ORANGE
from hydroplan.report.recursion import recursion_plots
from optimize.rivers.river import River
from optimize.water.result import Valuation

COLUMNS = 5


def water_plots(result: Valuation) -> list[Block]:
    river, tables, today = result.river, result.tables, result.marginal_eur_mwh
    others = "equally full" if "levels" in tables else "as today"
    caption = (
        f"Each reservoir's marginal value against its filling, with any others {others}. The dot is today."
    )
    curves = tables["marginal_values"]
    if result.method == "week_ahead":  # its curves pass through today
        fills = [plant.start_fill for plant in river.plants]
        known = pd.DataFrame({"plant": river.names, "fill": fills, "eur_mwh": list(today.values())})
        curves = pd.concat([curves, known]).sort_values("fill") if len(curves) else known
    height = max(0.8 + 1.8 * _rows(river), 3.2)
    plots: list[Block] = [Plot(caption, partial(_values, river, curves, today), height)]
    if "levels" in tables:
        caption = "The filling under the rules: its mean, and its extremes in the box."
        plots.append(Plot(caption, partial(_levels, river, tables["levels"]), height))
    return plots + (recursion_plots(tables) if "surface" in tables else [])


def _rows(river: River) -> int:
    return -(-len(river.plants) // COLUMNS)


def _grid(river: River, figure: Figure) -> list[Axes]:
    grid = figure.subplots(_rows(river), min(len(river.plants), COLUMNS), sharey=True, squeeze=False).ravel()
    for axes in grid[len(river.plants) :]:
        axes.set_visible(False)
    return list(grid[: len(river.plants)])


def _levels(river: River, levels: pd.DataFrame, figure: Figure) -> None:
    for axes, plant in zip(_grid(river, figure), river.plants, strict=True):
        own = 100 * levels[levels["plant"] == plant.name].filter(like="fill")
        weeks = range(1, len(own) + 1)
        axes.fill_between(weeks, own["lowest_fill"], own["highest_fill"], color=BLUE, alpha=0.25, lw=0)
        axes.plot(weeks, own["mean_fill"], color=BLUE, lw=1.2)
        axes.set(title=plant.name, ylim=(-3, 103))
    figure.supxlabel("Week", size="medium")
    figure.supylabel("Filling, %", size="medium")


def _values(river: River, curves: pd.DataFrame, today: dict[str, float], figure: Figure) -> None:
    grid = _grid(river, figure)
    for axes, plant in zip(grid, river.plants, strict=True):
        curve = curves[curves["plant"] == plant.name]
        axes.plot(100 * curve["fill"], curve["eur_mwh"], color=BLUE)
        axes.plot(100 * plant.start_fill, today[plant.name], "o", color=ORANGE)
        axes.set(title=plant.name, xlim=(-5, 105))
    grid[0].set_ylim(bottom=min(0, grid[0].get_ylim()[0]))
    figure.supxlabel("Filling, %", size="medium")
    figure.supylabel("EUR/MWh", size="medium")
