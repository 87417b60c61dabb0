"""Plots of a simulation, and of an equivalent against its river."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecast.series.calendar import HOUR, WEEK
from hydroplan.reports.blocks import Block, Plot, TextTable, whole
from hydroplan.reports.plots.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, legend_above, thousands
from hydroplan.reports.plots.river import network_plot
from hydroplan.reports.simulate import NAMES
from optimize.simulation.long_term import Simulation
from optimize.watercourse.river import River

if TYPE_CHECKING:
    from optimize.simulation.equivalent import Equivalent

COLOURS = dict(zip(NAMES, (GREY, ORANGE, BLUE, GREEN, PURPLE, INK), strict=True))
THIRDS = ("Low", "Middle", "High")
LARGEST = 4  # reservoirs to show
TRACKS = {
    "river": ("The river", INK),
    "equivalent": ("Equivalent", BLUE),
    "summed": ("Summed plants", ORANGE),
}
WEEK_HOURS = WEEK // HOUR


def simulate_plots(result: Simulation, river: River) -> list[Block]:
    tables = result.tables
    profit = tables["years"].pivot(index="year", columns="policy", values="profit")[list(result.totals)]
    transitions = zip(THIRDS, result.inflow_transitions, strict=True)
    return [
        "Profit by year, in EUR:",
        TextTable(
            ["Year", *(NAMES[name] for name in profit)],
            [[str(year), *map(whole, row)] for year, row in profit.iterrows()],
        ),
        Plot("stored_energy", "The energy in all reservoirs.", partial(_stored, tables["operation"])),
        Plot("reservoirs", "The largest reservoirs.", partial(_largest, tables["reservoirs"], river), 5.5),
        "How often a week in each third of the simulated inflows is followed by one in each:",
        TextTable(
            ["From", *THIRDS], [[name, *(f"{share:.0%}" for share in row)] for name, row in transitions]
        ),
        network_plot(river),
    ]


def _stored(operation: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    for name, rows in operation.groupby("policy", sort=False):
        daily = rows.iloc[23::24]
        plot_years(axes, daily, daily["stored_mwh"] / 1000, 7, NAMES[name], COLOURS[name])
    axes.set(ylabel="GWh", ylim=0)
    legend_above(axes)


def _largest(reservoirs: pd.DataFrame, river: River, figure: Figure) -> None:
    largest = np.argsort(-river.energy_mwh_per_he() * river.volume_limits_he()[:, 1], kind="stable")[:LARGEST]
    grid = figure.subplots(len(largest), sharex=True, squeeze=False).ravel()
    for axes, storage in zip(grid, (river.storages[position] for position in largest), strict=True):
        for name, rows in reservoirs[reservoirs["plant"] == storage.name].groupby("policy", sort=False):
            percent = 100 * rows["volume"] / (storage.max_volume or 1)
            plot_years(axes, rows, percent, 1, NAMES[name], COLOURS[name])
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


def equivalent_plots(result: "Equivalent") -> list[Block]:
    table = result.tables["tracking"]
    duration = "The last year's hourly production, from highest to lowest."
    return [
        Plot("tracking", "Weekly mean production, and stored energy.", partial(_tracking, table), 5.5),
        Plot("duration", duration, partial(_duration, table)),
    ]


def _tracking(table: pd.DataFrame, figure: Figure) -> None:
    weekly = table.drop(columns="time").groupby(table.index // WEEK_HOURS).mean().astype({"year": int})
    above, below = figure.subplots(2, sharex=True)
    for name, look in TRACKS.items():
        plot_years(above, weekly, weekly[f"{name}_mw"], 1, *look)
        plot_years(below, weekly, weekly[f"{name}_mwh"] / 1000, 1, *look)
    above.set(ylabel="MW", ylim=0)
    below.set(ylabel="GWh", ylim=0)
    above.label_outer()
    legend_above(above)


def _duration(table: pd.DataFrame, figure: Figure) -> None:
    axes, last = figure.subplots(), table[table["year"] == table["year"].iloc[-1]]
    for name, (label, colour) in TRACKS.items():
        axes.plot(np.sort(last[f"{name}_mw"])[::-1], label=label, color=colour)
    axes.set(xlabel="Hours", ylabel="MW", xlim=(0, len(last)))
    thousands(axes, "xy")
    legend_above(axes)
