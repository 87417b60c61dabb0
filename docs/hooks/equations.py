"""Typesets the manual's TeX as MathML, which a browser shows without a script or a network.

The pages use the notation that repository hosts render: a fence named `math`, and $`...`$ within a line.
"""

import re
from html import unescape
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

BLOCK = re.compile(r"^```math\n(.*?)\n```$", re.MULTILINE | re.DOTALL)
INLINE = re.compile(r"\$<code>(.+?)</code>\$")


def on_page_markdown(markdown: str, **_: Any) -> str:
    return BLOCK.sub(lambda tex: f'<div class="equation">{_mathml(tex[1], "block")}</div>', markdown)


def on_page_content(html: str, **_: Any) -> str:
    """After Markdown, which would end a paragraph at a line that begins with MathML."""
    return INLINE.sub(lambda tex: _mathml(unescape(tex[1]), "inline"), html)


def _mathml(tex: str, display: str) -> str:
    mathml = convert(tex, display=display)
    if unknown := re.search(r"\\\w+", mathml):  # the converter passes these on as text
        raise PluginError(f"{tex}: {unknown[0]} is not known. Write it in another way.")
    return mathml
