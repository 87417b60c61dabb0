"""The folder `out`, which gets all of a run's files or none."""

import os
from datetime import date
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from forecast.errors import InputError


def check_writable(folder: Path) -> None:
    """Find out before the work, rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out={folder}: {nearest} is not a folder that can be written to. Choose another.")


def write_together(folder: Path, files: dict[str, bytes]) -> None:
    """Write all under temporary names, and then rename them in the order given."""
    temporary = {name: folder / f".{name}.{os.getpid()}.tmp" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                temporary[name].write_bytes(content)
            for name, path in temporary.items():
                path.replace(folder / name)
        finally:
            for path in temporary.values():
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"out={folder}: cannot be written ({error.strerror}). Choose another.") from None


def config_bytes(keys: dict[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json")
        if isinstance(value, Path | date):
            return str(value)
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"

    content = {key: plain(value) for key, value in keys.items()}
    return yaml.safe_dump(content, allow_unicode=True, sort_keys=False).encode()
