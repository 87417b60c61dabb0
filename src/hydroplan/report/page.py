"""Blocks as one HTML page, which escapes all text and fetches nothing."""

import base64
import io
import warnings
from collections.abc import Sequence
from importlib.metadata import version

import jinja2
import matplotlib
from matplotlib.figure import Figure

from hydroplan.output.blocks import Block, Plot
from hydroplan.report.plots import STYLE

WIDTH_INCHES = 9.5


def page_bytes(title: str, blocks: Sequence[Block], cautions: Sequence[str]) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hydroplan.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters |= {"kind": lambda block: type(block).__name__, "svg": _svg_base64}
    page = templates.get_template("page.html")
    return page.render(title=title, blocks=blocks, cautions=cautions, version=version("hydroplan")).encode()


def _svg_base64(plot: Plot) -> str:
    """Shown as an image, in which nothing can run."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The browser draws the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((WIDTH_INCHES, plot.height_inches), layout="constrained")
        plot.draw(figure)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(buffer.getvalue()).decode()
