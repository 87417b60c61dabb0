"""A long run's workers, and the folder in which it keeps its progress for `resume=DIR`."""

import hashlib
import io
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import yaml

from forecast.generators.generator import Generator
from forecast.readers.files import open_archive, read_bytes
from forecast.series.calendar import Scenarios
from hydroplan.base import UNFINISHED, InputError, SolverError, Stop, WriteError, listed, write_together
from hydroplan.commands.outcome import Context
from hydroplan.inputs.folders import input_files, saved_keys
from hydroplan.keys import PlanningKeys
from hydroplan.reports.files import config_bytes
from optimize.engine.workers import Backend, Work, Workers, local_workers
from optimize.repeating import Journal, Record

INCIDENTAL = ("out", "overwrite", "resume", "workers", "cluster", "write_model")


def remove_progress(home: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(home / UNFINISHED)


@contextmanager
def advice_to_resume(home: Path | None) -> Iterator[None]:
    """Say how to go on, where the block fails or is interrupted and leaves its progress in `home`."""

    def resumable() -> bool:
        return home is not None and (home / UNFINISHED / "config.yaml").is_file()

    try:
        yield
    except KeyboardInterrupt:
        if resumable():
            raise KeyboardInterrupt(f"Continue with resume={home}") from None
        raise
    except (SolverError, WriteError) as error:
        if resumable():
            raise type(error)(f"{error} The finished steps are kept, for resume={home}") from error
        raise


def fingerprint(keys: dict[str, Any], files: Sequence[Path]) -> str:
    """A hash of all that decides a run's result: its keys, and the content of its files and objects."""
    digest = hashlib.sha256()
    for key, value in keys.items():
        if key in INCIDENTAL:
            continue
        if isinstance(value, Scenarios):
            value = value.to_frame()
        if isinstance(value, pd.Series | pd.DataFrame):
            digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
        elif isinstance(value, Generator) and not type(value).__module__.startswith("forecast.generators."):
            digest.update(cloudpickle.dumps(value))  # a user's own, which has no checkpoint
        elif isinstance(value, Generator):
            from forecast.checkpoint import checkpoint_bytes  # loads torch

            digest.update(checkpoint_bytes(value))
        else:
            digest.update(config_bytes({key: value}))
    for path in files:
        digest.update(path.read_bytes())
    return digest.hexdigest()


class LongRun(NamedTuple):
    """The part of a run that can be stopped: its workers, its journal, and the `home` of its progress."""

    work: Work
    journal: Journal
    home: Path | None

    @property
    def finished(self) -> Path | None:
        return None if self.work.stop.requested else self.home

    def advice(self, command: str) -> list[str]:
        is_kept = self.work.stop.requested and self.home
        return [f"Continue the run with `hydroplan {command} resume={self.home}`."] if is_kept else []


@contextmanager
def long_run(keys: PlanningKeys, context: Context, as_run: dict[str, Any] | None = None) -> Iterator[LongRun]:
    """Start the workers that the keys ask for. With the keys `as_run`, the run can be resumed."""
    resume = getattr(keys, "resume", None)
    with _workers(keys) as workers, _backend(keys, workers).in_use(), context.stoppable() as stop:
        work = Work(workers, stop, context.progress)
        if as_run is None or (home := resume or keys.out) is None:
            yield LongRun(work, Journal(), None)
            return
        with progress_folder(keys.out, resume, as_run, fingerprint(as_run, input_files(keys))) as folder:
            yield LongRun(work, StepFiles(folder, stop), home)


def _backend(keys: PlanningKeys, workers: Workers) -> Backend:
    return Backend(keys.backend, workers.count if workers.is_local else 1)


def _workers(keys: PlanningKeys) -> Workers:
    if keys.cluster is None:
        return local_workers(keys.workers)
    if keys.workers is not None:
        raise InputError("cluster= uses all the cluster's workers. Remove workers=.")
    if find_spec("distributed") is None:
        raise InputError('cluster= needs Dask. Install the extra, in a clone with pip install ".[cluster]".')
    from optimize.engine.cluster import Cluster

    return Cluster(keys.cluster)


@contextmanager
def progress_folder(
    out: Path | None, resume: Path | None, keys: dict[str, Any], fingerprint: str
) -> Iterator[Path]:
    """The folder for a run's progress.

    It stays until `remove_progress`, unless the input is bad. A resumed run needs the `fingerprint`.
    """
    home = resume or out
    if home is None:
        with TemporaryDirectory() as temporary:
            yield Path(temporary)
        return
    folder = home / UNFINISHED
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    if resume is not None:
        if (then := saved_keys(resume)).get("fingerprint") != fingerprint:
            now = yaml.safe_load(config_bytes(keys))
            others = [key for key in now if key not in INCIDENTAL and now[key] != then.get(key)]
            cause = f"it differs in {listed(others)}" if others else "an input file or table has changed"
            raise InputError(
                f"resume={resume}: that run had other data or keys: {cause}. Give the same, or start anew."
            )
    elif folder.exists() and not keys["overwrite"]:
        raise InputError(
            f"out={out} holds an unfinished run. Continue it with resume={out}, or add overwrite=true."
        )
    else:
        shutil.rmtree(folder, ignore_errors=True)
    try:
        if resume is None:
            write_together(folder, {"config.yaml": config_bytes(keys | {"fingerprint": fingerprint})})
        yield folder
    except InputError as error:
        resumable = isinstance(error, WriteError) and (folder / "config.yaml").exists()
        if resume is None and not resumable:
            shutil.rmtree(folder, ignore_errors=True)
            for path in created[1:]:
                with suppress(OSError):
                    path.rmdir()
        raise


@dataclass(frozen=True)
class StepFiles(Journal):
    """A journal that keeps each finished step as a file."""

    folder: Path
    stop: Stop

    def recall(self, name: str) -> Record | None:
        if not (path := self.folder / f"{name}.npz").exists():
            return None
        content = read_bytes(path)
        open_archive(content, path, InputError(f"{path}: it is damaged. Remove it, and resume."))
        return dict(np.load(io.BytesIO(content), allow_pickle=False))

    def record(self, name: str, step: Record) -> None:
        if self.stop.due:  # the step may have been cut short
            return
        buffer = io.BytesIO()
        np.savez(buffer, **step)
        write_together(self.folder, {f"{name}.npz": buffer.getvalue()})
