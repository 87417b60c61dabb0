"""Fit the network: find the number of epochs on a split in time, then learn from all the history."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, RichProgressBar

from forecast.base import Array, Indices
from forecast.errors import InputError
from forecast.features import principal_loadings, ridge
from forecast.generator import Description
from forecast.history import History
from forecast.rnn.data import Examples, OneBatch, RandomBatches, origins, recency_weights
from forecast.rnn.generator import RnnGenerator
from forecast.rnn.module import Training
from forecast.rnn.network import INITIAL_NOISE_SIZE, Network, Shape
from forecast.rnn.settings import RnnSettings
from forecast.scaling import Scaling

log = logging.getLogger(__name__)

LEAST_EXAMPLES = 60


def train_rnn(
    history: History, settings: RnnSettings, seed: int, progress: bool = False
) -> tuple[RnnGenerator, dict[str, object]]:
    """The generator, and a record of its validation."""
    series = settings.of(history.quantity)
    usable = origins(history, series.horizon_days)
    if len(usable) < LEAST_EXAMPLES + series.horizon_days:
        raise InputError(
            f"{history.source}: too little unbroken history to train on. Give at least "
            f"{LEAST_EXAMPLES + 2 * series.horizon_days + 1} days in a row, and preferably some years."
        )
    held_out = usable[-min(series.validation_days, len(usable) // 5) :]
    split = history.day(held_out[0])
    with _quiet_lightning(), torch.random.fork_rng(devices=[]):
        log.info("Choosing the number of epochs, validating on %s to %s.", split, history.last_day)
        stopping = EarlyStopping("validation", patience=settings.patience)
        trial = _Run(history, split, settings, seed)
        epochs_run = trial.fit(settings.max_epochs, progress, [stopping], held_out)
        epochs = epochs_run - stopping.wait_count
        log.info("Training for %d epochs on all days.", epochs)
        final = _Run(history, history.day(len(history)), settings, seed)
        final.fit(epochs, progress, [])
    record = {
        "first_day": split.isoformat(),
        "last_day": history.last_day.isoformat(),
        "loss": float(stopping.best_score),
        "epochs": epochs,
    }
    return final.generator, record


class _Run:
    """A new network that learns from the days before `end`."""

    def __init__(self, history: History, end: date, settings: RnnSettings, seed: int) -> None:
        torch.manual_seed(seed)
        self.settings = settings
        self.series = series = settings.of(history.quantity)
        seen = history.before(end)
        weights = recency_weights(len(seen), series.half_life_years)
        scaling = Scaling.fit(seen, weights, series.knee, series.harmonics)
        self.examples = Examples(history, scaling, series.horizon_days)
        self.origins = origins(seen, series.horizon_days)
        self.weights = weights[self.origins]
        shape = Shape(
            members=settings.members,
            channels=len(history.channels),
            calendar_size=self.examples.calendar.shape[1],
            hidden_size=settings.hidden_size,
        )
        network = Network(shape, settings.dropout)
        _start_from_regression(network, self.examples, self.origins, self.weights, series.ridge)
        self.generator = RnnGenerator(Description.of(seen), scaling, network)

    def fit(
        self, epochs: int, progress: bool, callbacks: list[Callback], held_out: Indices | None = None
    ) -> int:
        """Train, and return the number of epochs run."""
        members = self.settings.members
        batches = RandomBatches(self.examples, self.origins, self.weights, (members, self.series.batch_size))
        validation = None
        if held_out is not None:
            days = held_out[:: 1 + self.series.horizon_days // 7]
            batch = self.examples.batch(np.tile(days, (members, 1)))
            validation = OneBatch(batch)
        trainer = Trainer(
            accelerator="cpu",
            max_epochs=epochs,
            callbacks=[*callbacks, RichProgressBar()] if progress else callbacks,
            enable_progress_bar=progress,
            enable_checkpointing=False,
            enable_model_summary=False,
            logger=False,
            gradient_clip_val=1.0,
            num_sanity_val_steps=0,
            limit_val_batches=0 if validation is None else None,
        )
        module = Training(self.generator.network, self.generator.scaling, self.settings)
        trainer.fit(module, batches, validation)
        return trainer.current_epoch


def _start_from_regression(
    network: Network, examples: Examples, days: Indices, weights: Array, penalty: float
) -> None:
    """Fill the network's buffers from a weighted ridge regression of each day's change on its inputs."""

    def fill(buffer: torch.Tensor, values: Array) -> None:
        buffer[: len(values)] = torch.as_tensor(values)

    memory = examples.memory[days - 1]
    mean = np.average(memory.numpy(), axis=0, weights=weights)
    fill(network.memory_mean, mean)
    fill(
        network.memory_spread, np.average((memory.numpy() - mean) ** 2, axis=0, weights=weights) ** 0.5 + 1e-3
    )
    standard = network.standardise(memory).double().numpy()
    fill(network.initializer.loadings, principal_loadings(standard, weights)[:INITIAL_NOISE_SIZE])

    inputs = np.hstack([standard, examples.calendar[days].numpy()])
    change = (examples.anomalies[days] - memory[:, 0]).double().numpy()
    penalties = np.r_[np.full(standard.shape[1], penalty), np.ones(network.shape.calendar_size)]
    coefficients = ridge(inputs, change, weights, penalties)
    residuals = change - inputs @ coefficients
    size = np.average(residuals**2, axis=0, weights=weights) ** 0.5 + 1e-4
    fill(network.regression, coefficients)
    fill(network.residual_size, size)
    fill(network.loadings, principal_loadings(residuals / size, weights))


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Drop Lightning's advice on hardware and services, which our users cannot act on."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        logger.setLevel(level)
