"""Files: their paths, those that come with hydroplan, their format's version, and writing them whole."""

import errno
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from hydroplan.base.errors import InputError, nearest

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout has them at its top.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[2]
CONF = _ROOT / "conf"
CHECKPOINTS = _ROOT / "checkpoints"
FORMAT = 1
UNFINISHED = "unfinished"  # the folder in which a long run keeps its progress
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
WRITING = threading.Lock()  # a forced exit waits for it, and so leaves no file half written


def home_path(given: str | PathLike[str]) -> Path:
    """The path, with `~` expanded where it is a home, and kept where it only begins a name."""
    return Path(os.path.expanduser(given))  # noqa: PTH111


def river_path(given: str | PathLike[str]) -> Path:
    return _bundled_or_own("river", given, CONF / "rivers", ".yaml")


def checkpoint_path(key: str, given: str | Path) -> Path:
    return _bundled_or_own(key, given, CHECKPOINTS, ".ckpt")


def is_bundled_generator(given: object) -> bool:
    return isinstance(given, str) and given in {path.stem for path in CHECKPOINTS.glob("*.ckpt")}


def _bundled_or_own(key: str, given: str | PathLike[str], folder: Path, suffix: str) -> Path:
    bundled = {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}
    if isinstance(given, str) and given in bundled:
        return bundled[given]
    if not os.path.isfile(path := home_path(given)):  # noqa: PTH113
        close = nearest(str(given), bundled)
        raise InputError(
            f"{key}={given}: there is no such file. Give a file's path, or a bundled name: "
            f"{', '.join(bundled)}." + (f" Did you mean '{close}'?" if close else "")
        )
    return path


def check_format(content: Any, path: Path) -> None:
    """Call it first: in a newer file, any other key may have changed."""
    stated = str(content.get("format")) if isinstance(content, dict) else ""
    if stated.isdecimal() and float(stated) > FORMAT:
        raise InputError(
            f"{path}: its format, {stated}, is newer than this version reads, {FORMAT}. Upgrade hydroplan."
        )


class WriteError(InputError):
    """A file could not be written. The input was sound, so the run's progress is kept."""


class InUseError(WriteError):
    """A file could not be replaced, as on Windows while another program has it open."""


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Free some space" if error.errno in NO_SPACE else "Make it writable"
        raise WriteError(
            f"{folder}: cannot be written ({error.strerror}). {remedy}, or choose another out=."
        ) from None


@contextmanager
def full_disk_as_error() -> Iterator[None]:
    """Turn a full disk into a plain error, for the files that libraries write."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        place = error.filename or "A temporary file"
        raise WriteError(f"{place}: cannot be written ({error.strerror}). Free some space.") from None


def write_together(folder: Path, files: dict[str, bytes], stale: Sequence[str] = ()) -> None:
    """Write all the files and remove the `stale` ones, or else leave the folder as it was.

    The old files all go before a new one comes, so that not even a crash leaves some of each. The last file
    is the first to go and the last to come.
    """
    new = {name: folder / f".{name}.{os.getpid()}.tmp" for name in files}
    present = [name for name in reversed([*stale, *files]) if os.path.lexists(folder / name)]
    # A lone file is replaced in one step.
    old = {name: folder / f".{name}.{os.getpid()}.old" for name in present if stale or len(files) > 1}
    with WRITING, writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            for name, content in files.items():
                undo.callback(new[name].unlink, missing_ok=True)
                new[name].write_bytes(content)
            for name, aside in old.items():
                undo.callback(_put_back, aside, folder / name)
                _rename(folder / name, aside, folder / name)
            for name, path in new.items():
                if name in old or name not in present:
                    undo.callback((folder / name).unlink, missing_ok=True)
                _rename(path, folder / name, folder / name)
            undo.pop_all()
        for aside in old.values():
            with suppress(OSError):  # the new files are in place
                aside.unlink()


def _rename(source: Path, target: Path, shown: Path) -> None:
    try:
        source.replace(target)
    except PermissionError:
        raise InUseError(
            f"{shown}: it cannot be replaced, so nothing there is. Close it in Excel or wherever it is open."
        ) from None


def _put_back(aside: Path, path: Path) -> None:
    if os.path.lexists(aside):
        aside.replace(path)
