"""From a path to bytes, and from bytes to text."""

import codecs
import glob
import io
import logging
import re
import zipfile
from pathlib import Path

from hydroplan_base import InputError, limits, nearest

log = logging.getLogger(__name__)

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\xa0-\xbf]|\xe2\x82\xac")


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


def decode(content: bytes, path: Path) -> str:
    """By its byte-order mark; or as UTF-16 if it looks so, as UTF-8 if it can be, or else as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and (head := content[:200]).count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text or encoding:
            if encoding or _UTF8_LETTER.search(content) or "\ufffd" in text:
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{path}, line {line}: the text is damaged, or in a mixed or unknown encoding. "
                    "Save the file as UTF-8."
                ) from None
            log.info("%s is not UTF-8, so it is read as Windows-1252.", path)
    if "\0" in text:
        raise InputError(
            f"{path}: not text, a workbook or Parquet, or else damaged. Unpack it, or export it as CSV."
        )
    return _INVISIBLE.sub("", text)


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
