"""What a sweep adds to its jobs: a folder, a record of each job, and a share of the cores."""

from pathlib import Path
from typing import Any

from hydra.conf import HydraConf
from hydra.core.override_parser.overrides_parser import OverridesParser
from loky import cpu_count

from hydroplan.commands.compare.runs import JOB_FILE
from hydroplan.configuration import composed
from hydroplan.output.folder import check_free, check_writable, first_unused
from hydroplan.output.formats import json_bytes
from hydroplan_base import InputError, home_path, write_together


def sweep_folder(command: str, typed: dict[str, str]) -> Path:
    """A sweep's folder, checked now since Hydra writes to it before any job runs."""
    if typed.get("out") == "null":
        raise InputError("A sweep needs a folder for its jobs. Give out=DIR, or leave it out.")
    usual = composed(command, [])["out"]
    folder = home_path(typed["out"].strip("'\"")) if "out" in typed else first_unused(Path(usual))
    check_writable(folder)
    check_free(folder, ["multirun.yaml"], [], typed.get("overwrite", "").lower() == "true")
    for stale in folder.glob(f"*/{JOB_FILE}"):
        stale.unlink()
    return folder


def record_job(
    folder: Path, command: str, run: HydraConf, status: int | None, error: str | None = None
) -> None:
    """Write job.json. It has no status when the job begins, so that one that is killed is seen too."""
    overrides = OverridesParser.create().parse_overrides(list(run.overrides.task))
    keys = {override.key_or_group: str(override.value()) for override in overrides}
    record = {"command": command, "keys": keys, "status": status, "message": error}
    write_together(folder, {JOB_FILE: json_bytes(record)})


def with_its_cores(values: dict[str, Any], run: HydraConf) -> dict[str, Any]:
    """A job's values, with its share of the cores where joblib runs jobs side by side."""
    asked = run.launcher.get("n_jobs")
    if asked is None or values.get("workers", 1) is not None or values["cluster"]:
        return values
    # joblib limits their threads itself.
    side_by_side = asked if asked > 0 else max(cpu_count() + 1 + asked, 1)
    return values | {"workers": max(cpu_count() // side_by_side, 1)}
