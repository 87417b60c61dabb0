"""Plots of a solve: the decision beside the one for the average forecast, and the intervals."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from forecast.scenarios import Scenarios
from hydroplan.output.blocks import Block, Heading, Plot, Table
from hydroplan.report.plots import BLUE, GREY, INK, ORANGE, date_axis, legend_above, sample_fan, thousands
from optimize.measures.result import Result

PLAN, EV_PLAN = "This plan", "The plan for the average forecast"
LISTED_ROWS = 10


def solution_details(result: Result, pilot: Scenarios) -> list[Block]:
    tables = result.tables
    blocks: list[Block] = [Heading("The decision")]
    if "maintenance" in tables:
        caption = "When each plant stands still, over the expected price."
        blocks.append(Plot(caption, partial(_gantt, result, pilot), 2 + 0.26 * len(tables["maintenance"])))
    if "curves" in tables:
        caption = "Above, the price. Below, what the orders would sell across the scenarios."
        blocks.append(Plot(caption, partial(_sales, result, pilot), 5))
    if "expansion" in tables:
        blocks.append(
            Plot("The capacity to add.", partial(_expansion, result), 1.2 + 0.28 * len(tables["expansion"]))
        )
    if "fixed" in tables:
        blocks.append(
            Plot(
                "Each plant's mean discharge in the fixed hours.",
                partial(_fixed, result),
                1.2 + 0.28 * tables["fixed"]["plant"].nunique(),
            )
        )
    blocks.append(Plot("The river's expected production.", partial(_production, result, pilot), 2.6))
    if "shadow_prices" in tables:
        limits = tables["shadow_prices"].query("limit != 'water_balance'").head(LISTED_ROWS)
        rows = [[f"{row.time:%Y-%m-%d %H:%M}", row.meaning] for row in limits.itertuples()]
        blocks += [Heading("The limits that cost most"), Table(["Period from", "Relaxation"], rows, 2)]
    if result.history:
        caption = (
            "Left: the expected profit from each sample size's replications, and from the final evaluation. "
            "Right: how far each size's plan may be from the best."
        )
        blocks += [Heading("The intervals"), Plot(caption, partial(_intervals, result))]
    return blocks


def _steps(values: np.ndarray) -> np.ndarray:
    """Each period's value at both its edges."""
    return np.repeat(values, 2, axis=-1)


def _edges(pilot: Scenarios) -> pd.DatetimeIndex:
    return pilot.calendar.edges.repeat(2)[1:-1]


def _sold(tables: dict[str, pd.DataFrame], pilot: Scenarios) -> np.ndarray:
    """[scenario, period]"""
    curves = [curve for _, curve in tables["curves"].groupby("time")]
    sold = np.array(
        [np.interp(price, c["price"], c["volume_mw"]) for price, c in zip(pilot.price.T, curves, strict=True)]
    ).T
    for block in tables.get("blocks", pd.DataFrame()).itertuples():
        covered = (pilot.calendar.times >= block.start) & (pilot.calendar.times < block.end)
        sold += block.volume_mw * np.outer(
            pilot.price[:, covered].mean(axis=1) >= block.price - 1e-9, covered
        )
    return sold


def _sales(result: Result, pilot: Scenarios, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True)
    sample_fan(above, _edges(pilot), _steps(pilot.price), pilot.probability)
    sample_fan(below, _edges(pilot), _steps(_sold(result.tables, pilot)), pilot.probability)
    below.plot(_edges(pilot), _steps(_sold(result.ev_tables, pilot)[0]), color=ORANGE, label=EV_PLAN)
    above.set_ylabel("EUR/MWh")
    below.set_ylabel("MW sold")
    date_axis(below, pilot.calendar.start.tz)
    legend_above(below)


def _gantt(result: Result, pilot: Scenarios, figure: Figure) -> None:
    axes = figure.subplots()
    price = axes.twinx()
    price.plot(_edges(pilot), _steps(pilot.mean().price[0]), color=INK, lw=1.2)
    price.set(ylabel="Expected price, EUR/MWh")
    price.grid(False)
    for tables, label, colour, shift in (
        (result.tables, PLAN, BLUE, -0.19),
        (result.ev_tables, EV_PLAN, ORANGE, 0.19),
    ):
        stops = tables["maintenance"]
        start, end = (date2num(stops[name]) for name in ("start", "end"))  # type: ignore[no-untyped-call]
        axes.barh(
            np.arange(len(stops)) + shift, end - start, 0.36, start, color=colour, alpha=0.75, label=label
        )
    axes.set_yticks(range(len(stops)), stops["plant"])
    axes.invert_yaxis()
    date_axis(axes, pilot.calendar.start.tz)
    axes.set_xlim(pilot.calendar.start, pilot.calendar.end)
    legend_above(axes)


def _side_by_side(plan: pd.Series, ev_plan: pd.Series, unit: str, figure: Figure) -> None:
    axes, rows = figure.subplots(), np.arange(len(plan))
    axes.barh(rows - 0.19, plan, 0.36, color=BLUE, label=PLAN)
    axes.barh(rows + 0.19, ev_plan, 0.36, color=ORANGE, label=EV_PLAN)
    axes.set_yticks(rows, plan.index)
    axes.set_xlabel(unit)
    axes.set_xlim(0, max(plan.max(), ev_plan.max(), 1) * 1.05)
    axes.invert_yaxis()
    legend_above(axes)


def _expansion(result: Result, figure: Figure) -> None:
    plan, ev_plan = (
        tables["expansion"].set_index("plant")["added_mw"] for tables in (result.tables, result.ev_tables)
    )
    _side_by_side(plan, ev_plan, "MW added", figure)


def _fixed(result: Result, figure: Figure) -> None:
    plan, ev_plan = (
        tables["fixed"].groupby("plant", sort=False)["discharge_m3s"].mean()
        for tables in (result.tables, result.ev_tables)
    )
    _side_by_side(plan, ev_plan, "m³/s", figure)


def _production(result: Result, pilot: Scenarios, figure: Figure) -> None:
    axes, power = figure.subplots(), result.tables["schedule"].groupby("time")["power_mw"].sum()
    axes.fill_between(_edges(pilot), _steps(power.to_numpy()), color=BLUE, alpha=0.6, lw=0)
    axes.set(ylabel="MW", ylim=(0, None))
    date_axis(axes, pilot.calendar.start.tz)


def _intervals(result: Result, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    sizes = [f"{entry.scenarios:,}" for entry in result.history]
    shown = [*((entry.vrp, GREY) for entry in result.history), (result.vrp, BLUE), (result.eev, ORANGE)]
    for place, (interval, colour) in enumerate(shown):
        left.vlines(place, interval.low, interval.high, color=colour, lw=2)
        left.plot(place, interval.estimate, "o", color=colour)
    left.set_xticks(range(len(shown)), [*sizes, "Final VRP", "Final EEV"])
    left.set(xlabel="Scenarios planned on", ylabel="EUR", xlim=(-0.5, len(shown) - 0.5))
    right.bar(sizes, [entry.gap.high for entry in result.history], 0.5, color=GREY)
    right.set(
        xlabel="Scenarios planned on", ylabel="Upper limit of the gap, EUR", xlim=(-0.75, len(sizes) - 0.25)
    )
    thousands(left)
    thousands(right)
