"""The version of our file formats."""

from pathlib import Path
from typing import Any, ClassVar

from hydroplan_base.errors import InputError

FORMAT = 1


class Versioned:
    """A result that has all the fields of its file, and so the file's `format` too."""

    format: ClassVar[int] = FORMAT


def check_format(content: Any, path: Path) -> None:
    """Call it first: in a newer file, any other key may have changed."""
    stated = str(content.get("format")) if isinstance(content, dict) else ""
    if stated.isdecimal() and float(stated) > FORMAT:
        raise InputError(
            f"{path}: its format, {stated}, is newer than this version reads, {FORMAT}. Upgrade hydroplan."
        )
