"""Fit the network: find the number of epochs on a split in time, then learn from all the history.

Each epoch is saved in the job's folder, from which a later call with the same job carries on.
"""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.pytorch.callbacks import EarlyStopping, RichProgressBar, WeightAveraging
from torch.optim.swa_utils import get_ema_multi_avg_fn

from forecast.generators.features import principal_loadings, recency_weights
from forecast.generators.generator import Description, Job
from forecast.generators.rnn.climate import Climate
from forecast.generators.rnn.data import Examples, OneBatch, RandomBatches, origins
from forecast.generators.rnn.generator import RnnGenerator
from forecast.generators.rnn.inputs import PARTS, SEASON_SIZE, DayInputs
from forecast.generators.rnn.module import Training
from forecast.generators.rnn.network import INITIAL_NOISE_SIZE, Network, Shape
from forecast.generators.rnn.saving import BEST, EpochFiles, SaveEpochs
from forecast.generators.rnn.settings import RnnSettings
from forecast.generators.scaling import Scaling
from forecast.generators.torch_version import require_safe_torch
from forecast.series import History
from hydroplan_base import Indices, InputError

log = logging.getLogger(__name__)

LEAST_EXAMPLES = 45
AVERAGING = 0.97  # of the weights, from step to step
KNOWN_RIDGE = 10.0


def train_rnn(history: History, recipe: RnnSettings, job: Job) -> tuple[RnnGenerator, RnnGenerator]:
    require_safe_torch()  # before the work, which ends by loading the best epoch
    horizon = recipe.for_series(history.quantity).horizon_days
    usable, split = origins(history, horizon, job.known), (job.split - history.first_day).days
    held_out = usable[usable >= split]
    if (usable <= split - horizon).sum() < LEAST_EXAMPLES or not len(held_out):
        raise InputError(
            f"{history.source}: too little unbroken history{' that known= covers' if job.known else ''}. "
            f"Give {LEAST_EXAMPLES + horizon + 1} days in a row before the validation period, which "
            f"starts on {job.split}, and {horizon} within it. Some years are best."
        )
    with _quiet_lightning(), torch.random.fork_rng(devices=[]):
        log.info("Choosing the number of epochs, validating on %s to %s.", job.split, history.last_day)
        trial = _Run(history, job.split, recipe, job)
        epochs = trial.search(held_out)
        log.info("Training for %d epochs on all days.", epochs)
        final = _Run(history, history.day(len(history)), recipe, job)
        final.fit("final", epochs, [], None)
        log.info("Calibrating long paths.")
        return trial.uncalibrated_generator(), final.generator()


class _Run:
    """The training of a new network on the days before `end`."""

    def __init__(self, history: History, end: date, recipe: RnnSettings, job: Job) -> None:
        torch.manual_seed(job.seed)
        self.recipe, self.job = recipe, job
        self.series = series = recipe.for_series(history.quantity)
        self.seen = seen = history.before(end)
        weights = recency_weights(len(seen), series.half_life_years)
        self.scaling = Scaling.fit(seen, weights, series.knee, series.harmonics)
        self.inputs = DayInputs.fit(seen, recipe.holidays, job.known)
        inputs = self.inputs.for_days(history.first_day, len(history), job.known)
        self.examples = Examples(history, self.scaling, inputs, series)
        days = origins(seen, series.horizon_days, job.known)
        self.rows, self.weights = self.examples.with_variants(days, weights[days] / weights[days].max())
        shape = Shape(
            members=recipe.members,
            channels=len(history.channels),
            input_size=inputs.shape[1],
            hidden_size=recipe.hidden_size,
            **series.model_dump(include=set(Shape.model_fields)),
        )
        self.module = Training(Network(shape, series.dropout), self.scaling, recipe, job.seed)
        self._start_from_regression(self.module.network)

    def search(self, held_out: Indices) -> int:
        """Train until the validation score stops improving. Keep the best epoch, and return its number."""
        done = self.job.folder / "trial.done"
        if not done.exists():
            days = held_out[:: 1 + self.series.horizon_days // 7]
            validation = OneBatch(self.examples.batch(np.tile(days, (self.recipe.members, 1))))
            stopping = EarlyStopping(
                "validation", patience=self.recipe.patience, check_on_train_epoch_end=False
            )
            self.fit("trial", self.recipe.max_epochs, [stopping], validation)
            done.touch()
        best = EpochFiles(self.job.folder).load_checkpoint(BEST)
        self.module.load_state_dict(best["state_dict"])
        return best["epoch"] + 1

    def fit(self, stage: str, epochs: int, callbacks: list[Callback], validation: OneBatch | None) -> None:
        saved = f"{stage}.ckpt"
        averaging = WeightAveraging(multi_avg_fn=get_ema_multi_avg_fn(AVERAGING))
        callbacks = [averaging, *callbacks, SaveEpochs(saved)]
        trainer = Trainer(
            accelerator="cpu",
            plugins=[
                LightningEnvironment(),  # or it takes a SLURM or MPI job's tasks for its own ranks
                EpochFiles(self.job.folder),
            ],
            max_epochs=epochs,
            callbacks=[*callbacks, RichProgressBar()] if self.job.progress_bar else callbacks,
            enable_progress_bar=self.job.progress_bar,
            enable_model_summary=False,
            logger=False,
            gradient_clip_val=1.0,
            num_sanity_val_steps=0,
            limit_val_batches=0 if validation is None else None,
        )
        size = self.recipe.members, self.series.batch_size
        batches = RandomBatches(self.examples, self.rows, self.weights, size)
        resumed = saved if (self.job.folder / saved).exists() else None
        trainer.fit(self.module, batches, validation, ckpt_path=resumed, weights_only=True)

    def uncalibrated_generator(self) -> RnnGenerator:
        """Good for short forecasts only."""
        description = Description.from_history(self.seen, tuple(self.inputs.known))
        return RnnGenerator(description, self.scaling, self.inputs, self.module.network)

    def generator(self) -> RnnGenerator:
        seen, series, uncalibrated = self.seen, self.series, self.uncalibrated_generator()
        weights = recency_weights(len(seen), series.climate_half_life_years)
        free_run = uncalibrated.free_run(seen.last_day)
        climate = Climate.fit(
            free_run, seen, weights, self.scaling, series.climate_window_days, 2 * series.horizon_days
        )
        return replace(uncalibrated, climate=climate)

    def _start_from_regression(self, network: Network) -> None:
        examples, rows, weights, series = self.examples, self.rows, self.weights, self.series
        memory = examples.memory[rows - 1]
        mean = np.average(memory.numpy(), axis=0, weights=weights)
        spread = np.average((memory.numpy() - mean) ** 2, axis=0, weights=weights) ** 0.5 + 1e-3
        network.memory_mean[:], network.memory_spread[:] = torch.as_tensor(mean), torch.as_tensor(spread)
        standard = network.standardise(memory).double().numpy()
        loadings = principal_loadings(standard, weights)[:INITIAL_NOISE_SIZE]
        network.initializer.loadings[: len(loadings)] = torch.as_tensor(loadings)
        calendar = self.inputs.calendar_size
        known = network.shape.input_size - calendar
        counts = [standard.shape[1], calendar, known, PARTS, PARTS * (SEASON_SIZE - 1)]
        penalties = np.repeat([series.ridge, 1.0, KNOWN_RIDGE, 0.1, series.seasonal_ridge], counts)
        change = (examples.anomalies[rows] - memory[:, 0]).double().numpy()
        network.linear.fit(standard, examples.inputs[rows].double().numpy(), change, weights, penalties)
        network.adaptive.fit(memory, examples.inputs[rows], examples.anomalies[rows], weights)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Drop Lightning's advice, which our users cannot act on, and keep it from ending their process."""
    logger = logging.getLogger("lightning.pytorch")
    level, on_interrupt = logger.level, signal.getsignal(signal.SIGINT)
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    finally:
        logger.setLevel(level)
