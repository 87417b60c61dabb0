"""Plots of an equivalent against its river."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forecast.series import HOUR, WEEK
from hydroplan.commands.simulate.report import plot_years
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import BLUE, INK, ORANGE, legend_above, thousands
from optimize.simulation.long_term.equivalent import Equivalent

TRACKS = {
    "river": ("The river", INK),
    "equivalent": ("Equivalent", BLUE),
    "summed": ("Summed plants", ORANGE),
}

WEEK_HOURS = WEEK // HOUR


def details(result: Equivalent) -> list[Block]:
    table = result.tables["tracking"]
    return [
        Plot("tracking", "Weekly mean production, and stored energy.", partial(_tracking, table), 5.5),
        Plot(
            "duration",
            "The last year's hourly production, from highest to lowest.",
            partial(_duration, table),
        ),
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
