"""The Lightning module that both networks share: the steps, the optimiser, and the initializer's loss."""

from abc import abstractmethod
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from forecast.generators.rnn.layers import INITIAL_NOISE_SIZE, Recurrent
from forecast.generators.rnn.settings import RnnSettings

SAMPLES = 8
# The initializer has a small, smooth task, and must finish it before early stopping ends the run.
INITIALIZER_SPEED_UP = 5
INITIALIZER_EXAMPLES = 12  # of each batch, which is enough for that


def energy_score(samples: Tensor, outcome: Tensor) -> Tensor:
    """E‖X − y‖ − ½ E‖X − X′‖ for samples [sample, ..., dimension], with the root mean square as norm.

    X′ is always another sample, so the estimate is unbiased for any number of them. The second term
    rewards spread, which squared error would collapse.
    """

    def distance(first: Tensor, second: Tensor) -> Tensor:
        return ((first - second).square().mean(dim=-1) + 1e-10).sqrt().mean(dim=0)

    return distance(samples, outcome) - 0.5 * distance(samples, samples.roll(1, dims=0))


class Training(LightningModule):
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
