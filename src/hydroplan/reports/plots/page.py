"""What all plots share, and blocks as HTML, which escapes all text and fetches nothing."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from math import ceil
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from forecast.series.calendar import Calendar
from hydroplan.base import Array, abandon_if_overdue
from hydroplan.reports.blocks import Block, Heading, Plot

BLUE, ORANGE, GREEN, PURPLE, INK, GREY = "#1f6fb2", "#d9822b", "#2a9068", "#8a5fb0", "#1c2733", "#8795a1"
STYLE = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf1",
    "font.size": 9.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "hydroplan",  # the same run gives the same page
    "text.parse_math": False,  # a name with dollar signs stays text
}
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
PLAN, EV_PLAN = "This plan", "The plan for the average forecast"
UNITS = {"price": "EUR/MWh", "reserve_price": "EUR/MW per hour", "inflow": "m³/s"}
WIDTH_INCHES = 9.5


def fan(axes: Axes, x: Any, quantiles: Array, label: bool = True) -> None:
    """Draw a fan from the quantiles `FAN`, [quantile, x]."""
    for outer, share, opacity in ((0, "90%", 0.18), (1, "50%", 0.3)):
        low, high = quantiles[outer], quantiles[-1 - outer]
        axes.fill_between(
            x, low, high, color=BLUE, alpha=opacity, lw=0, label=f"{share} of scenarios" if label else None
        )
    axes.plot(x, quantiles[2], color=BLUE, lw=1.2, label="Median" if label else None)


def sample_fan(
    axes: Axes, x: Any, paths: Array, probability: Array | None = None, label: bool = True
) -> None:
    fan(axes, x, np.quantile(paths, FAN, axis=0, weights=probability, method="inverted_cdf"), label)


def band_fan(axes: Axes, bands: pd.DataFrame, calendar: Calendar, label: bool = True) -> Any:
    """Draw a fan from rows of bands.csv, and return the times that it is drawn at."""
    edges = pd.DatetimeIndex([*bands["time"], calendar.end]).repeat(2)[1:-1]
    fan(axes, edges, steps(bands.filter(regex=r"q\d").to_numpy().T), label)
    return edges


def date_axis(axes: Axes, timezone: Any = None) -> None:
    """A plan has a time zone, and its dates are in the page's title."""
    locator = AutoDateLocator(tz=timezone, minticks=4, maxticks=10)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, timezone, show_offset=not timezone))  # type: ignore[no-untyped-call]
    axes.margins(x=0)


def narrow_date_axis(axes: Axes, calendar: Calendar) -> None:
    """For one of several plots side by side, with room for a few clock times, days or months."""
    if calendar.hours <= 48:
        clock = calendar.edges[calendar.edges.minute == 0]
        every = next(hours for hours in (1, 2, 4, 8, 12, 24) if calendar.hours <= 3.2 * hours)
        ticks, form = clock[clock.hour % every == 0], "%H:%M"
    else:
        days = pd.date_range(calendar.start.normalize(), calendar.end)
        ticks, form = days[:: ceil(len(days) / 3)], "%d %b" if calendar.hours < 9000 else "%b %Y"
    axes.set_xticks(ticks, ticks.strftime(form), size="small")
    axes.set_xlim(calendar.start, calendar.end)


def legend_above(*all_axes: Axes, columns: int = 6) -> None:
    entries = [entry for axes in all_axes for entry in zip(*axes.get_legend_handles_labels(), strict=True)]
    all_axes[0].figure.legend(*zip(*entries, strict=True), loc="outside upper center", ncols=columns)


def thousands(axes: Axes, which: str = "y") -> None:
    for axis in which:
        getattr(axes, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:,.10g}")


def plot_grid(figure: Figure, count: int, columns: int, **shared: Any) -> list[Axes]:
    """So many axes, in rows of `columns`."""
    grid = figure.subplots(ceil(count / columns), min(count, columns), squeeze=False, **shared).ravel()
    for axes in grid[count:]:
        axes.set_visible(False)
    return list(grid[:count])


def steps(values: Array) -> Array:
    """Each period's value at both its edges."""
    return np.repeat(values, 2, axis=-1)


def period_edges(calendar: Calendar) -> Any:
    """The times that go with `steps`."""
    return calendar.edges.repeat(2)[1:-1]


class NotebookFigure(Figure):
    """A figure that a notebook shows, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return _saved(self, "png")


def page_bytes(title: str, blocks: Sequence[Block], cautions: Sequence[str]) -> bytes:
    return _rendered("page.html", title, blocks, cautions).encode()


def summary_html(title: str, blocks: Sequence[Block], cautions: Sequence[str]) -> str:
    """The summary as HTML for a notebook, which has its own styles."""
    return _rendered("blocks.html", title, [Heading(title), *blocks], cautions)


def drawn(plot: Plot) -> Figure:
    with _styled():
        figure = NotebookFigure((WIDTH_INCHES, plot.height_inches), layout="constrained")
        figure.set_label(plot.caption)
        plot.draw(figure)
    return figure


def _rendered(template: str, title: str, blocks: Sequence[Block], cautions: Sequence[str]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hydroplan.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {"kind": lambda block: type(block).__name__, "svg": _svg_base64}
    page = templates.get_template(template)
    return page.render(title=title, blocks=blocks, cautions=cautions, version=version("hydroplan"))


def _svg_base64(plot: Plot) -> str:
    """A plot as an image, in which nothing can run."""
    abandon_if_overdue()
    return base64.b64encode(_saved(drawn(plot), "svg", metadata={"Date": None, "Creator": None})).decode()


def _saved(figure: Figure, format: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with _styled():
        figure.savefig(buffer, format=format, **options)
    return buffer.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
        yield
