"""The configs, rivers and checkpoints that come with hydroplan."""

from pathlib import Path

from forecast.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout has them at its top.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
CONF = _ROOT / "conf"
CHECKPOINTS = _ROOT / "checkpoints"


def river_path(given: str | Path) -> Path:
    return _bundled_or_own("river", given, CONF / "rivers", ".yaml")


def checkpoint_path(key: str, given: str | Path) -> Path:
    return _bundled_or_own(key, given, CHECKPOINTS, ".ckpt")


def _bundled_or_own(key: str, given: str | Path, folder: Path, suffix: str) -> Path:
    bundled = {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}
    if given in bundled:
        return bundled[str(given)]
    path = Path(given).expanduser()
    if not path.is_file():
        raise InputError(
            f"{key}={given}: there is no such file. Give the path of a {suffix} file, "
            f"or a bundled name: {', '.join(bundled)}."
        )
    return path
