"""A program written against a release keeps working."""

import re
from pathlib import Path

from tests.promises.interface import current, pinned

ROOT = Path(__file__).resolve().parents[2]


def test_no_public_name_is_lost_or_added_unseen():
    now = current()
    assert not pinned() - now, "These are promised, and must stay."
    assert not now - pinned(), "Promise these with `python -m tests.promises.interface`."


def test_the_manual_names_every_key_field_file_and_choice():
    pages = [*(ROOT / "docs").glob("*.md"), ROOT / "checkpoints/README.md"]
    code = " ".join(re.findall("`+[^`]+`+", "".join(page.read_text(encoding="utf-8") for page in pages)))
    named = set(re.findall(r"[\w-]+(?:\.(?:csv|json|yaml|ckpt|parquet))?", code))
    named |= set(re.findall(r"\w+\.(?:lp|mps)", code))
    wanted = {
        line.split()[-1] if line.startswith("file") else re.split("[ .=]", line)[-1]
        for line in pinned()
        if not line.startswith(("python", "status"))
    }
    assert sorted(wanted - named) == []
