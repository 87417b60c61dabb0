"""From a path to bytes, and from bytes to text."""

import glob
import io
import re
import zipfile
from pathlib import Path

import chardet

from hydroplan_base import InputError, limits, nearest

_USUAL_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def paths_of(pattern: Path) -> list[Path]:
    """The file of that name, or else all that match it as a glob."""
    if not glob.has_magic(str(pattern)) or pattern.exists():
        return [pattern]
    # Folders are often named with brackets, which a glob would take for a choice of letters.
    for text in (str(pattern).replace("[", "[[]"), str(pattern)):
        if found := [Path(name) for name in sorted(glob.glob(text, recursive=True)) if Path(name).is_file()]:  # noqa: PTH207
            return found
    raise InputError(f"{pattern}: no file has this name or matches it. Check the path.")


def read_bytes(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> bytes:
    try:
        limit.check(path.stat().st_size, path)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limit.most + 1)  # a pipe has no size
    except OSError as error:
        close = nearest(path.name, (other.name for other in path.parent.glob("*") if other != path))
        remedy = f"Did you mean '{path.with_name(close)}'?" if close else "Check the path."
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}") from None
    limit.check(len(content), path)
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """As UTF-8, or else in this `encoding` or one of the usual ones."""
    allowed = ("utf-8", "utf-8-sig", *([encoding] if encoding else _USUAL_ENCODINGS))
    try:
        found = chardet.detect(
            content, max_bytes=len(content) + 1, include_encodings=allowed, no_match_encoding=allowed[-1]
        )
        return _INVISIBLE.sub("", content.decode(found["encoding"] or "binary"))
    except (ValueError, LookupError):
        raise InputError(
            f"{path}: not text, a workbook or Parquet, or else damaged or in an unknown encoding. Unpack it, "
            "save it as UTF-8, or name a table's encoding with read.encoding=."
        ) from None


def open_archive(content: bytes, path: Path, damaged: InputError) -> zipfile.ZipFile:
    """A ZIP archive, as workbooks and checkpoints are, of a size within the limit and with true checksums."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        spoiled = size <= limits.FILE_BYTES.most and archive.testzip()
    except Exception as error:  # zipfile and its decompressors share no base class
        raise damaged from error
    limits.FILE_BYTES.check(size, path)
    if spoiled:
        raise damaged
    return archive
