"""Writing files whole or not at all."""

import errno
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydroplan_base.errors import InputError

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

WRITING = threading.Lock()  # a forced exit waits for it, and so leaves no file half written


class WriteError(InputError):
    """A file could not be written. The input was sound, so the run's progress is kept."""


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
    """For the files that libraries write, such as a solver's temporary ones."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        place = error.filename or "A temporary file"
        raise WriteError(f"{place}: cannot be written ({error.strerror}). Free some space.") from None


def write_together(folder: Path, files: dict[str, bytes]) -> None:
    """Write all under temporary names, and then rename them in the order given."""
    temporary = {name: folder / f".{name}.{os.getpid()}.tmp" for name in files}
    with WRITING, writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                temporary[name].write_bytes(content)
            for name, path in temporary.items():
                path.replace(folder / name)
        finally:
            for path in temporary.values():
                path.unlink(missing_ok=True)
