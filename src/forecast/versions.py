"""The version of our file formats."""

from pathlib import Path
from typing import Any

from forecast.errors import InputError

FORMAT = 1


def check_format(content: Any, path: Path) -> None:
    """Call it first: in a newer file, any other key may have changed."""
    stated = str(content.get("format")) if isinstance(content, dict) else ""
    if stated.isdecimal() and float(stated) > FORMAT:
        raise InputError(
            f"{path}: its format, {stated}, is newer than this version reads, {FORMAT}. Upgrade hydroplan."
        )
