"""Paths as users give them, and the configs, rivers and checkpoints that come with hydroplan."""

import os
from os import PathLike
from pathlib import Path

from hydroplan_base.errors import InputError, nearest

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout has them at its top.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
CONF = _ROOT / "conf"
CHECKPOINTS = _ROOT / "checkpoints"


def home_path(given: str | PathLike[str]) -> Path:
    """With `~` expanded where it is a home, and kept where it only begins a name."""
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
