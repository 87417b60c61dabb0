"""Plots of water values."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import BLUE, ORANGE
from optimize.river import River

COLUMNS = 5


def marginal_value_plots(river: River, curves: pd.DataFrame, today: dict[str, float]) -> list[Block]:
    caption = (
        "Each reservoir's marginal value against its filling, with the others as today. The dot is today."
    )
    rows = -(-len(river.plants) // COLUMNS)
    return [Plot(caption, partial(_draw, river, curves, today, rows), 0.8 + 1.8 * rows)]


def _draw(river: River, curves: pd.DataFrame, today: dict[str, float], rows: int, figure: Figure) -> None:
    grid = figure.subplots(rows, min(len(river.plants), COLUMNS), sharey=True, squeeze=False).ravel()
    for axes, plant in zip(grid, river.plants, strict=False):
        curve = curves[curves["plant"] == plant.name]
        axes.plot(100 * curve["fill"], curve["eur_mwh"], color=BLUE)
        axes.plot(100 * plant.start_fill, today[plant.name], "o", color=ORANGE)
        axes.set(title=plant.name, xlim=(-5, 105))
    for axes in grid[len(river.plants) :]:
        axes.set_visible(False)
    grid[0].set_ylim(bottom=min(0, grid[0].get_ylim()[0]))
    figure.supxlabel("Filling, %", size="medium")
    figure.supylabel("EUR/MWh", size="medium")
