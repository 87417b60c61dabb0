"""Brings files from outside docs/ into the site, so that a link works both there and in the repository."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
# Each one's name in the site.
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "checkpoints/README.md": "model-card.md",
    **{
        path: f"files/{path.name}"
        for pattern in ("examples/*.*", "conf/rivers/*.yaml", "tests/samples/outside/*.yaml", "CITATION.cff")
        for path in ROOT.glob(pattern)
    },
}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^#)]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, name in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    folder = Path(page.file.abs_src_path).parent if page.file.abs_src_path else DOCS

    def in_the_site(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        return OUTSIDE.get(target) or Path(os.path.relpath(target, DOCS)).as_posix()

    return LINK.sub(in_the_site, markdown)
