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

from forecast.generators.features import recency_weights
from forecast.generators.generator import Job
from forecast.generators.rnn import inflow_training, price_training
from forecast.generators.rnn.generator import RnnGenerator, fit_climate
from forecast.generators.rnn.layers import Examples, OneBatch, RandomBatches, origins, require_safe_torch
from forecast.generators.rnn.module import BEST, EpochFiles, NetworkModule, SaveEpochs
from forecast.generators.rnn.settings import RnnSettings
from forecast.series.history import History
from hydroplan.base import Indices, InputError

log = logging.getLogger(__name__)

LEAST_EXAMPLES = 45
AVERAGING = 0.98  # of the weights, from step to step


def train_rnn(history: History, recipe: RnnSettings, job: Job) -> tuple[RnnGenerator, RnnGenerator]:
    require_safe_torch()  # before the work, which ends by loading the best epoch
    horizon = recipe.for_series(history.quantity).horizon_days
    usable, split = origins(history, horizon), (job.split - history.first_day).days
    held_out, learned = usable[usable >= split], usable[usable <= split - horizon]
    if job.known is not None:
        learned = learned[np.isfinite(job.known.during(history)[learned]).all(axis=(1, 2))]
    if len(learned) < LEAST_EXAMPLES or not len(held_out):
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
        final = _Run(history, history.end, recipe, job)
        final.fit("final", epochs, [], None)
        log.info("Calibrating long paths.")
        return trial.generator, final.calibrated()


class _Run:
    """The training of a new network on the days before `end`."""

    def __init__(self, history: History, end: date, recipe: RnnSettings, job: Job) -> None:
        torch.manual_seed(job.seed)
        self.recipe, self.job = recipe, job
        self.series, self.seen = recipe.for_series(history.quantity), history.before(end)
        self.generator: RnnGenerator  # good for short forecasts only, until it is calibrated
        self.module: NetworkModule
        self.examples: Examples
        untrained = (price_training if history.quantity == "price" else inflow_training).untrained
        self.generator, self.module, self.examples = untrained(history, self.seen, recipe, job)

    def search(self, held_out: Indices) -> int:
        """Train until the validation score stops improving. Keep the best epoch, and return its number."""
        done = self.job.folder / "trial.done"
        if not done.exists():
            # Shuffled, since only a batch's first examples may be followed beyond a day.
            days = np.random.default_rng(0).permutation(held_out)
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
        batches = RandomBatches(self.examples, (self.recipe.members, self.series.batch_size))
        resumed = saved if (self.job.folder / saved).exists() else None
        trainer.fit(self.module, batches, validation, ckpt_path=resumed, weights_only=True)

    def calibrated(self) -> RnnGenerator:
        weights = recency_weights(len(self.seen), self.series.climate_half_life_years)
        return replace(self.generator, climate=fit_climate(self.generator, self.seen, weights))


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
