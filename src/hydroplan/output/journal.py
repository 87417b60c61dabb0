"""A run's finished steps on disk."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forecast.control import Stop
from forecast.errors import InputError
from forecast.readers.files import open_archive, read_bytes
from hydroplan.output.folder import write_together
from optimize.journal import Step


@dataclass(frozen=True)
class StepFiles:
    folder: Path
    stop: Stop

    def recall(self, name: str) -> Step | None:
        if not (path := self.folder / f"{name}.npz").exists():
            return None
        content = read_bytes(path)
        open_archive(content, path, InputError(f"{path}: it is damaged. Remove it, and resume."))
        return dict(np.load(io.BytesIO(content), allow_pickle=False))

    def record(self, name: str, step: Step) -> None:
        if self.stop.due:  # the step may have been cut short
            return
        buffer = io.BytesIO()
        np.savez(buffer, **step)
        write_together(self.folder, {f"{name}.npz": buffer.getvalue()})
