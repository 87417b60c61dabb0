"""Plots of a sweep: results against the keys that varied."""

from functools import partial
from math import ceil

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroplan.reports.blocks import Block, Plot
from hydroplan.reports.plots.page import BLUE, GREY, legend_above, plot_grid, thousands
from hydroplan.reports.runs import Runs

RISK_WEIGHT = "risk.weight"
LINE_LETTERS = 120


def compare_plots(runs: Runs, shown: list[str]) -> list[Block]:
    if not shown:
        return []
    caption = "Each result with its limits. A cross on the axis marks a run without a result."
    height = 0.6 + 2.4 * ceil(len(shown) / 2)
    plots: list[Block] = [Plot("results", caption, partial(_against_keys, runs, shown), height)]
    if RISK_WEIGHT in runs.keys and {"expected_profit", "cvar"} <= set(runs.measures):
        caption = "The trade-off: what a better worst case costs in expected profit, at each risk.weight."
        plots.append(Plot("trade_off", caption, partial(_trade_off, runs), 3.8))
    return plots


def _lines(runs: Runs, along: str) -> list[tuple[str, pd.DataFrame]]:
    """The runs that differ in `along` alone."""
    others = [key for key in runs.keys if key != along]
    names = [", ".join(f"{key}={row[key]}" for key in others) for _, row in runs.table.iterrows()]
    table = runs.table.sort_values(along) if runs.table[along].dtype.kind in "fi" else runs.table
    return list(table.groupby(pd.Series(names), sort=False))


def _against_keys(runs: Runs, shown: list[str], figure: Figure) -> None:
    along = max(runs.keys, key=lambda key: runs.table[key].nunique(), default="run")
    grid = plot_grid(figure, len(shown), 2, sharex=True)
    for axes, name in zip(grid, shown, strict=True):
        for label, line in _lines(runs, along):
            _draw_line(axes, line, along, name, label)
        axes.set(title=name, xlabel=along)
        axes.tick_params(labelbottom=True)
        thousands(axes)
    if runs.keys[1:]:
        _legend(grid[0])


def _legend(axes: Axes) -> None:
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    legend_above(axes, columns=max(LINE_LETTERS // (longest + 10), 1))


def _draw_line(axes: Axes, line: pd.DataFrame, along: str, name: str, label: str) -> None:
    numeric = line[along].dtype.kind in "fi"
    x = line[along] if numeric else line[along].fillna("").astype(str)
    (drawn,) = axes.plot(x, line[name], "o-" if numeric else "o", label=label)
    if f"{name}_low" in line:
        axes.vlines(x, line[f"{name}_low"], line[f"{name}_high"], color=drawn.get_color())
    if (failed := line[name].isna()).any():
        on_the_axis = axes.get_xaxis_transform()
        axes.plot(x[failed], [0] * failed.sum(), "x", color=GREY, transform=on_the_axis, clip_on=False)


def _trade_off(runs: Runs, figure: Figure) -> None:
    axes = figure.subplots()
    for label, line in _lines(runs, RISK_WEIGHT):
        axes.plot(line["cvar"], line["expected_profit"], "o-", label=label)
        for _, run in line.dropna(subset="cvar").iterrows():
            place = run["cvar"], run["expected_profit"]
            axes.annotate(str(run[RISK_WEIGHT]), place, (5, 5), textcoords="offset points", color=BLUE)
    axes.set(xlabel="CVaR, EUR", ylabel="Expected profit, EUR")
    axes.margins(0.1)
    thousands(axes, "xy")
    if runs.keys[1:]:
        _legend(axes)
