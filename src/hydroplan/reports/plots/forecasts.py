"""Plots of a sample, and of how a generator's forecasts compare with what happened."""

from calendar import month_abbr
from datetime import date
from functools import partial
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forecast.generators.generator import Noise, Outlook
from forecast.scoring import MODEL, PROBABILITIES, Scores
from forecast.series.calendar import PRICE_COLUMNS, Calendar, Scenarios
from hydroplan.base import Array, InputError
from hydroplan.reports.blocks import Block, Plot
from hydroplan.reports.plots.page import BLUE, FAN, GREY, INK, UNITS, date_axis, fan, legend_above, sample_fan

_FAN_ROWS = np.searchsorted(PROBABILITIES, np.array(FAN) - 1e-9)
HALF_MONTH = pd.Timedelta(days=15)
SHOWN_YEARS = {"price": 5, "inflow": 20}
MOST_POINTS = 800
CAPTIONS = {"price": "The price.", "reserve_price": "The reserve price.", "inflow": "The total inflow."}


def score_plots(*scored: Scores) -> list[Block]:
    return [plot for scores in scored for plot in _plots(scores)]


def _plots(scores: Scores) -> list[Block]:
    quantity = scores.generator.description.quantity
    plots: list[Block] = [
        Plot(
            f"{quantity}_forecasts",
            f"{scores.trial.days}-day forecasts, end to end, at the start and the end of the period.",
            partial(_fans, scores),
            4.8,
        ),
        Plot(
            f"{quantity}_calibration",
            "Left: the share of outcomes below each forecast quantile; on the diagonal, a forecaster is "
            "calibrated. Right: CRPS by month; lower is better.",
            partial(_calibration, scores),
            3.6,
        ),
    ]
    if quantity == "price":
        caption = "The daily shape: each hour's mean, forecast and real."
        plots.append(Plot("price_daily_shape", caption, partial(_daily_shape, scores), 2.8))
    if scores.generator.reach_days is None:
        caption = (
            "The seasonal shape: monthly means of years sampled without history, and of the last real years."
        )
        plots.append(Plot(f"{quantity}_seasonal_shape", caption, partial(_seasonal_shape, scores)))
    return plots


def _fans(scores: Scores, figure: Figure) -> None:
    trial, quantity = scores.trial, scores.generator.description.quantity
    outcomes, quantiles = trial.outcomes, scores.records[MODEL].quantiles[_FAN_ROWS]
    spacing = int(np.diff(trial.origins).min(initial=trial.days))
    apart = np.arange(0, len(trial.origins), ceil(trial.days / spacing))
    count = max((14 if quantity == "price" else 365) // max(trial.days, spacing), 1)
    panels = [apart[:count], apart[count:][-count:]] if len(apart) > count else [apart]
    for axes, shown in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        for origin in shown:
            real, first = outcomes[origin].ravel(), bool(origin == shown[0])
            step = "h" if quantity == "price" else "D"
            times = pd.date_range(trial.history.day(trial.origins[origin]), periods=len(real), freq=step)
            fan(axes, times, quantiles[:, origin].reshape(len(FAN), -1), first)
            axes.plot(times, real, color=INK, lw=1, label="Real" if first else None)
        axes.set_ylabel(UNITS[quantity])
        date_axis(axes)
    legend_above(axes)


def _calibration(scores: Scores, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    trial = scores.trial
    days = pd.DatetimeIndex([trial.history.day(origin) for origin in trial.origins])
    left.plot([0, 1], [0, 1], color=GREY, lw=0.8, ls="--")
    for name, record in scores.records.items():
        width = 2.2 if name == MODEL else 1.1
        left.plot(
            PROBABILITIES, (trial.outcomes <= record.quantiles).mean(axis=(1, 2, 3)), lw=width, label=name
        )
        monthly = pd.Series(record.crps.mean(axis=1), days).resample("MS").mean()
        right.plot(monthly.index, monthly, lw=width, marker="o", ms=2.5)
    left.set(xlabel="Forecast quantile", ylabel="Share of outcomes below")
    right.set(ylabel=f"CRPS, {UNITS[trial.history.quantity]}", ylim=(0, None))
    date_axis(right)
    right.set_xlim(monthly.index[0] - HALF_MONTH, monthly.index[-1] + HALF_MONTH)
    legend_above(left)


def _daily_shape(scores: Scores, figure: Figure) -> None:
    axes, record = figure.subplots(), scores.records[MODEL]
    axes.plot(record.mean.mean(axis=(0, 1)), color=BLUE, lw=2, label="Sampled")
    axes.plot(scores.trial.outcomes.mean(axis=(0, 1)), color=INK, label="Real")
    axes.set(xlabel="Hour", ylabel=UNITS["price"], xticks=range(0, 24, 3))
    legend_above(axes)


def _seasonal_shape(scores: Scores, figure: Figure) -> None:
    trial, history = scores.trial, scores.trial.history
    axes, months = figure.subplots(), np.arange(1, 13)
    days = pd.date_range(date(scores.first_day.year, 1, 1), periods=365)
    try:
        path = scores.generator.roll_out(
            Outlook(days[0].date(), 365), Noise(200, np.random.default_rng(trial.seed))
        )
        sampled = pd.DataFrame([trial.scored(day).mean(axis=1) for day in path], days)
        sample_fan(axes, months, sampled.groupby(days.month).mean().to_numpy().T)
    except InputError:  # a history that has no whole calendar year to replay
        pass
    real = pd.Series(
        trial.scored(history.values).mean(axis=1), pd.date_range(history.first_day, periods=len(history))
    )
    years = (
        real.groupby([real.index.year, real.index.month]).mean().unstack().tail(SHOWN_YEARS[history.quantity])
    )
    axes.plot(years.columns, years.T, color=INK, lw=0.6, alpha=0.6)[0].set_label("Real years")
    axes.set(ylabel=UNITS[history.quantity], xticks=months, xticklabels=month_abbr[1:])
    legend_above(axes)


def sample_plots(scenarios: Scenarios) -> list[Block]:
    inflows = [values for name, values in scenarios.series.items() if name not in PRICE_COLUMNS]
    series = {name: scenarios.series.get(name) for name in PRICE_COLUMNS}
    series["inflow"] = np.sum(inflows, axis=0) if inflows else None
    joined = ceil(scenarios.calendar.periods / MOST_POINTS)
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
