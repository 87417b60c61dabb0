"""The folder `out`, which gets all of a run's files or none."""

import os
from collections.abc import Sequence
from datetime import date
from itertools import chain, count
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from hydroplan_base import InputError


def check_writable(folder: Path) -> None:
    """Find out before the work, rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out={folder}: {nearest} is not a folder that can be written to. Choose another.")


def check_free(folder: Path, names: Sequence[str], inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse to replace other results unless asked to, and the run's own input always."""
    for path in present(folder, names):
        if path.is_dir() or (path.exists() and any(path.samefile(given) for given in inputs)):
            raise InputError(
                f"out={folder}: the run would replace {path}, its input or a folder. Choose another."
            )
    if not overwrite and (taken := present(folder, names)):
        raise InputError(
            f"out={folder} already holds {taken[0].name}. Choose another, or add overwrite=true."
        )


def present(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / name for name in names if os.path.lexists(folder / name)]


def first_unused(folder: Path) -> Path:
    """The folder itself, or else `folder-2` and so on."""
    numbered = (
        Path(f"{folder.resolve()}-{number}" if folder.name in ("", "..") else f"{folder}-{number}")
        for number in count(2)
    )
    return next(path for path in chain([folder], numbered) if not os.path.lexists(path))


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
