"""The Lightning module that both networks share, and its progress on disk.

Lightning is given only the files' names. It would take a folder such as `u::a` for a URL, and would forget
the best epoch once the folder has moved.
"""

import io
import math
from abc import abstractmethod
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import CheckpointIO
from torch import Tensor

from forecast.generators.features import recency_weights
from forecast.generators.rnn.layers import INITIAL_NOISE_SIZE, Recurrent, load_safely
from forecast.generators.rnn.settings import RnnPrices, RnnSettings
from forecast.generators.scaling import Scaling
from forecast.series.history import History
from hydroplan.base import InputError

SAMPLES = 8
# The initializer has a small, smooth task, and must finish it before early stopping ends the run.
INITIALIZER_SPEED_UP = 5
INITIALIZER_EXAMPLES = 12  # of each batch, which is enough for that


def fit_scaling(seen: History, series: RnnPrices) -> Scaling:
    weights = recency_weights(len(seen), series.half_life_years)
    return Scaling.fit(seen, weights, series.knee, series.harmonics)


def energy_score(samples: Tensor, outcome: Tensor) -> Tensor:
    """E‖X − y‖ − ½ E‖X − X′‖ for samples [sample, ..., dimension], with the root mean square as norm.

    X′ is always another sample, so the estimate is unbiased for any number of them. The second term
    rewards spread, which squared error would collapse.
    """

    def distance(first: Tensor, second: Tensor) -> Tensor:
        return ((first - second).square().mean(dim=-1) + 1e-10).sqrt().mean(dim=0)

    return distance(samples, outcome) - 0.5 * distance(samples, samples.roll(1, dims=0))


class NetworkModule(LightningModule):
    """A network with its losses and its optimiser, as Lightning trains it."""

    speed_up = 1.0  # of the learning rate

    def __init__(self, network: Recurrent, recipe: RnnSettings, seed: int) -> None:
        super().__init__()
        self.network = network
        self.recipe = recipe
        self.seed = seed

    @abstractmethod
    def forecast_loss(self, batch: Any) -> Tensor: ...

    @abstractmethod
    def openings(self, batch: Any) -> tuple[Tensor, Tensor]:
        """Memories for the initializer to learn, and the next day's inputs, [member, example, ...]."""

    def initializer_loss(self, batch: Any) -> Tensor:
        memory, inputs = (part[:, :INITIALIZER_EXAMPLES] for part in self.openings(batch))
        inputs = repeated(inputs)
        generated = self.network.initializer(torch.randn(*inputs.shape[:2], INITIAL_NOISE_SIZE), inputs)
        generated, observed = by_sample(generated), self.network.standardise(memory)
        return (
            energy_score(generated, observed).mean()
            + energy_score(generated[..., None], observed[..., None]).mean()
        )

    def on_train_epoch_start(self) -> None:
        # So that a resumed run draws what an unbroken one would have.
        torch.manual_seed(hash((self.seed, self.current_epoch)) % 2**32)

    def training_step(self, batch: Any) -> Tensor:
        return self.forecast_loss(batch) + self.initializer_loss(batch)

    def validation_step(self, batch: Any, position: int) -> None:
        # The same noise in every epoch, so that a change of score is a change in the network.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(position)
            loss = self.forecast_loss(batch)
        self.log("validation", loss, prog_bar=True, batch_size=1)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate = self.speed_up * self.recipe.learning_rate
        named = dict(self.network.named_parameters())
        initializer = [named.pop(name) for name in list(named) if name.startswith("initializer.")]
        groups = [
            {"params": list(named.values()), "weight_decay": self.recipe.weight_decay},
            {"params": initializer, "lr": INITIALIZER_SPEED_UP * rate},
        ]
        return torch.optim.AdamW(groups, lr=rate, foreach=True)


def repeated(examples: Tensor) -> Tensor:
    """[member, example, ...] to [member, sample × example, ...]"""
    return examples.repeat(1, SAMPLES, *[1] * (examples.dim() - 2))


def by_sample(paths: Tensor) -> Tensor:
    """[member, sample × example, ...] to [sample, member, example, ...]"""
    return paths.unflatten(1, (SAMPLES, -1)).transpose(0, 1)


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
        file = self.folder / path
        return load_safely(file, InputError(f"{file}: it is damaged. Remove {self.folder}, and start anew."))

    def remove_checkpoint(self, path: str | Path) -> None:
        (self.folder / path).unlink(missing_ok=True)


BEST = "best.ckpt"
# Scores within this share of the lowest differ by chance. The last such epoch is taken, since the final run
# has more days to learn from.
AS_GOOD = 0.01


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
