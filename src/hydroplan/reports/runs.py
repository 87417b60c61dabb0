"""The runs in a sweep's folder, as one table."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from forecast.readers.files import read_json, read_yaml
from forecast.scoring import MODEL
from hydroplan.base import UNFINISHED, InputError, check_format
from hydroplan.reports.files import JOB_FILE

STATUSES = {0: "done", 1: "failed", 2: "bad input", 3: "stopped"}
_INCIDENTAL = ("out", "overwrite", "resume")
_ROUNDING_ERROR = 1e-8  # as in the difference of two equal profits, which a plot would magnify


@dataclass(frozen=True, eq=False)
class Runs:
    """A sweep's runs.

    `table` has `run`, `status`, the `keys` that varied, the `measures`, and a failure's `message`.
    """

    table: pd.DataFrame
    keys: list[str]
    measures: list[str]

    @classmethod
    def read(cls, folder: Path) -> Self:
        found = [path.parent for path in folder.glob(f"*/{JOB_FILE}")]
        found = found or [
            path.parent for path in folder.glob("*/config.yaml") if path.parent.name != UNFINISHED
        ]
        if not found:
            raise InputError(f"runs={folder}: no folder in it holds a run. Give the `out` of a sweep.")
        found.sort(key=lambda path: (len(path.name) if path.name.isdigit() else 0, path.name))
        states, keys, results = zip(*map(_read_run, found), strict=True)
        given = pd.DataFrame(keys, dtype=object).drop(columns=list(_INCIDENTAL), errors="ignore")
        varied = given.loc[:, given.fillna("").nunique() > 1].apply(_as_numbers)
        measures = pd.DataFrame(results).drop(columns=[*varied, "format", "seed", "status"], errors="ignore")
        measures = measures.mask(measures.abs() < _ROUNDING_ERROR, 0)
        state = pd.DataFrame(states)
        table = pd.concat([state[["run", "status"]], varied, measures, state["message"]], axis=1)
        return cls(table, list(varied), [name for name in measures if not name.endswith(("_low", "_high"))])


def _read_run(folder: Path) -> tuple[dict[str, Any], dict[str, str], dict[str, Any]]:
    """A run's state, keys and results. One with damaged files counts as failed, and hides no other."""
    state: dict[str, Any] = {"run": folder.name, "status": "done", "message": None}
    keys: dict[str, str] = {}
    try:
        if (folder / JOB_FILE).exists():
            check_format(job := read_json(folder / JOB_FILE), folder / JOB_FILE)
            keys = {key: str(value) for key, value in job["keys"].items()}
            state |= {"status": STATUSES.get(job["status"], "unfinished"), "message": job["message"]}
        else:
            keys = {key: str(value) for key, value in _flat(read_yaml(folder / "config.yaml"))}
        written = [folder / name for name in ("result.json", "scores.json") if (folder / name).exists()]
        if state["status"] not in ("done", "stopped") or not written:
            return state, keys, {}
        check_format(result := read_json(written[0]), written[0])
        state["status"] = state["status"] if result.get("converged", True) else "stopped"
        return state, keys, dict(_numbers(result))
    except (InputError, KeyError, TypeError, AttributeError) as error:
        reason = str(error) if isinstance(error, InputError) else f"{folder}: its files are damaged."
        return state | {"status": "failed", "message": reason}, keys, {}


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", value)]


def _numbers(result: dict[str, Any]) -> Iterator[tuple[str, float]]:
    """An interval gives three, such as vrp, vrp_low and vrp_high."""
    for key, value in _flat(result):
        name, _, last = key.rpartition(".")
        if last == "scores":
            for row in (row for row in value if row["forecaster"] == MODEL):
                for score in ("crps", "energy_score", "coverage_90"):
                    yield f"{name}.{score}_{row['horizon_days']}d", row[score]
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield {"estimate": name, "low": f"{name}_low", "high": f"{name}_high"}.get(last, key), value


def _as_numbers(values: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(values, errors="coerce")
    return numbers if numbers.notna().equals(values.notna()) else values
