"""The Lightning module: the loss and the optimiser."""

import torch
from lightning import LightningModule
from torch import Tensor

from forecast.generators.rnn.data import Batch
from forecast.generators.rnn.network import INITIAL_NOISE_SIZE, Network
from forecast.generators.rnn.settings import RnnSettings
from forecast.generators.scaling import Scaling

SAMPLES = 8
SCORED_KNEES = 30  # errors count in full up to this many knees, and logarithmically above
# The initializer has a small, smooth task, and must finish it before early stopping ends the run.
INITIALIZER_SPEED_UP = 5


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

    def __init__(self, network: Network, scaling: Scaling, recipe: RnnSettings, seed: int) -> None:
        super().__init__()
        self.network = network
        self.recipe = recipe
        self.seed = seed
        self.spread = torch.as_tensor(scaling.spread, dtype=torch.float32)
        self.share = torch.as_tensor(scaling.knee / scaling.knee.mean(), dtype=torch.float32)

    def forecast_loss(self, batch: Batch) -> Tensor:
        """The energy score of each value, of each day, of each day's mean, and of the whole path."""
        memory, inputs = _repeat(batch.memory), _repeat(batch.inputs)
        noise = torch.randn(inputs.shape[2], *memory.shape[:2], self.network.shape.noise_size)
        days = self.network.roll_out(memory, zip(inputs.unbind(2), noise, strict=True))
        paths = self._scored(_by_sample(torch.stack(list(days), dim=2)), batch.centre)
        outcome = self._scored(batch.target, batch.centre)
        by_day = (
            energy_score(paths[..., None], outcome[..., None]).mean(dim=-1)
            + energy_score(paths, outcome)
            + energy_score(paths.mean(dim=-1, keepdim=True), outcome.mean(dim=-1, keepdim=True))
        )
        # The nearest days matter most, and their errors are the smallest.
        weight = 1 / torch.arange(1, by_day.shape[-1] + 1)
        return (by_day @ weight / weight.sum() + energy_score(paths.flatten(-2), outcome.flatten(-2))).mean()

    def initializer_loss(self, batch: Batch) -> Tensor:
        inputs = _repeat(batch.inputs[:, :, 0])
        generated = self.network.initializer(torch.randn(*inputs.shape[:2], INITIAL_NOISE_SIZE), inputs)
        generated, observed = _by_sample(generated), self.network.standardise(batch.memory)
        return (
            energy_score(generated, observed).mean()
            + energy_score(generated[..., None], observed[..., None]).mean()
        )

    def on_train_epoch_start(self) -> None:
        # So that a resumed run draws what an unbroken one would have.
        torch.manual_seed(hash((self.seed, self.current_epoch)) % 2**32)

    def training_step(self, batch: Batch) -> Tensor:
        return self.forecast_loss(batch) + self.initializer_loss(batch)

    def validation_step(self, batch: Batch, position: int) -> None:
        # The same noise in every epoch, so that a change of score is a change in the network.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(position)
            loss = self.forecast_loss(batch)
        self.log("validation", loss, prog_bar=True, batch_size=batch.target.shape[1])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate = self.recipe.learning_rate
        named = dict(self.network.named_parameters())
        initializer = [named.pop(name) for name in list(named) if name.startswith("initializer.")]
        groups = [
            {"params": list(named.values()), "weight_decay": self.recipe.weight_decay},
            {"params": initializer, "lr": INITIALIZER_SPEED_UP * rate},
        ]
        return torch.optim.AdamW(groups, lr=rate)

    def _scored(self, anomalies: Tensor, centre: Tensor) -> Tensor:
        """Near to the series' own units, in which users meet the errors."""
        knees = torch.sinh((anomalies * self.spread + centre).clamp(-12, 12))
        return self.share * SCORED_KNEES * torch.asinh(knees / SCORED_KNEES)


def _repeat(examples: Tensor) -> Tensor:
    """[member, example, ...] to [member, sample × example, ...]"""
    return examples.repeat(1, SAMPLES, *[1] * (examples.dim() - 2))


def _by_sample(paths: Tensor) -> Tensor:
    """[member, sample × example, ...] to [sample, member, example, ...]"""
    return paths.unflatten(1, (SAMPLES, -1)).transpose(0, 1)
