"""Plots of a sample."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from forecast.series import PRICE_COLUMNS, Calendar, Scenarios
from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import INK, UNITS, date_axis, legend_above, sample_fan
from hydroplan_base import Array

MOST_POINTS = 800
CAPTIONS = {"price": "The price.", "reserve_price": "The reserve price.", "inflow": "The total inflow."}


def details(scenarios: Scenarios) -> list[Block]:
    inflows = [values for name, values in scenarios.series.items() if name not in PRICE_COLUMNS]
    series = {name: scenarios.series.get(name) for name in PRICE_COLUMNS}
    series["inflow"] = np.sum(inflows, axis=0) if inflows else None
    joined = -(-scenarios.calendar.periods // MOST_POINTS)
    note = f" Each point is the mean of {joined} periods." if joined > 1 else ""
    return [
        Plot(name, CAPTIONS[name] + note, partial(_draw, scenarios.calendar, paths, joined, UNITS[name]))
        for name, paths in series.items()
        if paths is not None
    ]


def _draw(calendar: Calendar, paths: Array, joined: int, unit: str, figure: Figure) -> None:
    starts = np.arange(0, calendar.periods, joined)
    paths = np.add.reduceat(paths, starts, axis=1) / np.diff(starts, append=calendar.periods)
    times = calendar.times[starts]
    if len(times) == 1:
        times, paths = calendar.edges, paths.repeat(2, axis=1)
    axes = figure.subplots()
    sample_fan(axes, times, paths)
    axes.plot(times, paths[0], color=INK, lw=0.7, label="One scenario")
    axes.set_ylabel(unit)
    date_axis(axes, calendar.start.tz)
    legend_above(axes)
