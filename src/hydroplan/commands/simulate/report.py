"""Plots of a simulation."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroplan.commands.simulate.summary import NAMES
from hydroplan.output.blocks import Block, Plot, Table
from hydroplan.output.formats import whole
from hydroplan.report.network import network_plot
from hydroplan.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, legend_above, thousands
from optimize.simulation.long_term.result import Simulation
from optimize.watercourse import River

COLOURS = dict(zip(NAMES, (GREY, ORANGE, BLUE, GREEN, PURPLE, INK), strict=True))
THIRDS = ("Low", "Middle", "High")
LARGEST = 4  # reservoirs to show


def details(result: Simulation, river: River) -> list[Block]:
    profit = result.tables["years"].pivot(index="year", columns="policy", values="profit")[
        list(result.totals)
    ]
    transitions = zip(THIRDS, result.inflow_transitions, strict=True)
    return [
        "Profit by year, in EUR:",
        Table(
            ["Year", *(NAMES[name] for name in profit)],
            [[str(year), *map(whole, row)] for year, row in profit.iterrows()],
        ),
        Plot("stored_energy", "The energy in all reservoirs.", partial(_stored, result.tables["operation"])),
        Plot(
            "reservoirs",
            "The largest reservoirs.",
            partial(_largest, result.tables["reservoirs"], river),
            5.5,
        ),
        "How often a week in each third of the simulated inflows is followed by one in each:",
        Table(["From", *THIRDS], [[name, *(f"{share:.0%}" for share in row)] for name, row in transitions]),
        network_plot(river),
    ]


def _stored(operation: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    for name, rows in operation.groupby("policy", sort=False):
        plot_years(
            axes, rows.iloc[23::24], rows["stored_mwh"].iloc[23::24] / 1000, 7, NAMES[name], COLOURS[name]
        )
    axes.set(ylabel="GWh", ylim=0)
    legend_above(axes)


def _largest(reservoirs: pd.DataFrame, river: River, figure: Figure) -> None:
    largest = np.argsort(-river.energy_mwh_per_he() * river.volume_limits_he()[:, 1], kind="stable")[:LARGEST]
    grid = figure.subplots(len(largest), sharex=True, squeeze=False).ravel()
    for axes, storage in zip(grid, (river.storages[position] for position in largest), strict=True):
        for name, rows in reservoirs[reservoirs["plant"] == storage.name].groupby("policy", sort=False):
            plot_years(
                axes, rows, 100 * rows["volume"] / (storage.max_volume or 1), 1, NAMES[name], COLOURS[name]
            )
        axes.set(title=storage.name, ylabel="% of greatest", ylim=(-3, 103))
        axes.label_outer()
    legend_above(grid[0])


def plot_years(
    axes: Axes, rows: pd.DataFrame, values: pd.Series, per_week: int, label: str, colour: str
) -> None:
    """Plot the years side by side, since each starts anew."""
    years = rows["year"].unique()
    paths = values.to_numpy().reshape(len(years), -1)
    weeks = paths.shape[1] / per_week
    for number, path in enumerate(paths):
        x = number * weeks + (1 + np.arange(len(path))) / per_week
        axes.plot(x, path, color=colour, lw=1.2, label=None if number else label)
    if len(years) > 1:
        axes.set_xticks(weeks * np.arange(len(years)), map(str, years), ha="left")
    axes.set(xlabel="Week" if len(years) == 1 else "", xlim=(0, weeks * len(years)))
    thousands(axes)
