"""Plots of a recursion's water values, and of the years run on them."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import BLUE, INK, date_axis, legend_above, thousands

SURFACES = {"lowest_eur_mwh": "Lowest node", "eur_mwh": "Mean", "highest_eur_mwh": "Highest node"}


def recursion_plots(tables: dict[str, pd.DataFrame]) -> list[Block]:
    plots: list[Block] = []
    if tables["surface"][["time", "fill"]].nunique().min() > 1:
        caption = "The water value through the year, against the filling."
        plots.append(Plot(caption, partial(_surfaces, tables["surface"]), 6.5))
    if "years" not in tables:
        return plots
    return [
        *plots,
        Plot("The filling in the simulated years.", partial(_percentiles, tables["percentiles"])),
        Plot("Each unit's output, from highest to lowest.", partial(_durations, tables["durations"])),
        Plot("The years' sales in each market, from highest to lowest.", partial(_sales, tables["years"])),
    ]


def _surfaces(surface: pd.DataFrame, figure: Figure) -> None:
    """On one scale, which leaves out the penalty that an empty reservoir may show."""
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
    for name, own in table.groupby("unit", sort=False):
        axes.plot(100 * own["share"], own["power_mw"], label=name)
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
