"""Training's progress on disk.

Lightning is given only the files' names. It would take a folder such as `u::a` for a URL, and would forget
the best epoch once the folder has moved.
"""

import io
import math
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import CheckpointIO

from forecast.generators.torch_version import require_safe_torch
from forecast.readers.files import open_archive, read_bytes
from hydroplan_base import InputError

BEST = "best.ckpt"
# Scores within this share of the lowest differ by chance. The last such epoch is taken, since the final run
# has more days to learn from.
AS_GOOD = 0.01


class EpochFiles(CheckpointIO):
    """Lightning's checkpoints in one local folder. A write that fails leaves the older file whole."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        buffer, temporary = io.BytesIO(), self.folder / f".{path}.tmp"
        torch.save(checkpoint, buffer)  # to a file, it would hide the system's reason for a failure
        try:
            temporary.write_bytes(buffer.getvalue())
            temporary.replace(self.folder / path)
        finally:
            temporary.unlink(missing_ok=True)

    def load_checkpoint(
        self, path: str | Path, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        require_safe_torch()
        file = self.folder / path
        damaged = InputError(f"{file}: it is damaged. Remove {self.folder}, and start anew.")
        content = read_bytes(file)
        open_archive(content, file, damaged)  # torch checks no checksums
        try:
            return torch.load(io.BytesIO(content), weights_only=True, map_location="cpu")
        except Exception as error:  # torch raises almost anything on a damaged file
            raise damaged from error

    def remove_checkpoint(self, path: str | Path) -> None:
        (self.folder / path).unlink(missing_ok=True)


class SaveEpochs(Checkpoint):
    """A callback that saves each epoch as `name`, to resume from, and the best on validation as `BEST`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.best_score: float | None = None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if "validation" in trainer.callback_metrics:
            score = float(trainer.callback_metrics["validation"].nan_to_num(math.inf))
            self.best_score = score if self.best_score is None else min(score, self.best_score)
            if score <= self.best_score + AS_GOOD * abs(self.best_score):
                trainer.save_checkpoint(BEST, weights_only=False)
        # A resumed run repeats the last epoch. Resumed after it, Lightning would train past an early stop,
        # or end without taking the averaged weights.
        if not trainer.should_stop and trainer.current_epoch + 1 != trainer.max_epochs:
            trainer.save_checkpoint(self.name, weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        return {"best_score": self.best_score}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_score = state_dict["best_score"]
