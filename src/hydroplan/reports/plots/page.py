"""Blocks as HTML, which escapes all text and fetches nothing, and plots as figures."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from hydroplan.base import abandon_if_overdue
from hydroplan.reports.blocks import Block, Heading, Plot
from hydroplan.reports.plots.axes import STYLE

WIDTH_INCHES = 9.5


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
