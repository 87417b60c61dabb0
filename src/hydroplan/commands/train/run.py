"""The run of `train`."""

import hashlib
import logging
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from forecast.checkpoint import checkpoint_bytes
from forecast.generators.generator import Generator, Job
from forecast.generators.quarters import LEAST_DAYS, Quarters
from forecast.readers.history import inflow_history, price_history
from forecast.readers.series import Observations, price_series
from forecast.scoring.scores import EVERY_DAYS, HORIZONS, Scores, Trial, score, usable_origins
from forecast.series import History, KnownInputs, midnight
from hydroplan.commands.score.summary import scores_record, scores_summary
from hydroplan.commands.train.keys import Config
from hydroplan.inputs.given import read_known_inputs, read_series
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Block
from hydroplan.output.formats import json_bytes
from hydroplan.output.unfinished import progress_folder
from hydroplan.plausibility.series import check_enough_to_train_on, check_prices
from hydroplan_base import InputError, limits, writing_to

log = logging.getLogger(__name__)

VALIDATION_DAYS = {"price": 365, "inflow": 730}
SAMPLES = 200


def run(config: Config, context: Context) -> Outcome:
    limits.DAYS.check(config.validation_days or 0, f"validation_days={config.validation_days}")
    (history, observed), known = _history(config), read_known_inputs(config, config.timezone)
    quantity, quarters = history.quantity, _quarters(config, observed)
    if known is not None and not any(
        known.days_covered(known.names, history.day(day), 1) for day in range(len(history))
    ):
        raise InputError(
            f"{known.source}: no day from {history.first_day} to {history.last_day} is complete. Add them."
        )
    held_out = config.validation_days or max(min(VALIDATION_DAYS[quantity], len(history) // 5), 1)
    split = history.day(len(history) - held_out)
    fingerprint = _fingerprint(config, history, known)
    with (
        progress_folder(config.out, config.resume, config.as_run(), fingerprint) as folder,
        writing_to(folder),
    ):
        trial, generator = config.model.train(
            history, Job(split, config.seed, folder, known, context.interactive)
        )
        scores = None if history.mean_of else _validate(trial, history, split, known, config.seed, context)
    generator = generator.described_as(quarters=quarters)

    def files() -> dict[str, bytes]:
        record = {"seed": config.seed} | ({quantity: scores_record(scores)} if scores else {})
        return {"model.ckpt": checkpoint_bytes(generator), "scores.json": json_bytes(record)}

    summary: list[Block] = [f"Use it with {quantity}_model={Path(config.out or '.', 'model.ckpt')}"]
    if scores:
        flattered = " They also chose the number of epochs, which flatters it a little."
        chosen = flattered if generator.name == "rnn" else ""
        summary += [f"The scores are of a copy that was not fitted to the days from {split}.{chosen}"]
        summary += scores_summary(scores)
    span = f"{history.first_day} to {history.last_day}"
    title = f"The {generator.name} generator, trained on the {quantity}s of {span}"
    return Outcome(
        generator,
        title,
        summary,
        files,
        (replace(scores, generator=generator),) if scores else (),
        finished=config.resume or config.out,
    )


def _history(config: Config) -> tuple[History, Observations]:
    if (config.prices is None) == (config.inflows is None):
        raise InputError("train learns one series at a time. Give either prices=FILE or inflows=FILE.")
    observed = read_series(config, "inflow" if config.prices is None else "price", config.timezone)
    assert observed is not None
    history = (inflow_history if config.prices is None else price_history)(observed, config.timezone)
    if history.quantity not in config.model.quantities:
        raise InputError(
            f"model={config.model.name} is for {config.model.quantities[0]}s. Choose another model."
        )
    if not len(seen := history.before((config.until or history.last_day) + timedelta(1))):
        raise InputError(f"{history.source}: no day is complete by until={config.until}. Give a later date.")
    if history.mean_of and config.model.needs_daily_values:
        raise InputError(
            f"{history.source} has a mean for each {history.mean_of}, and model={config.model.name} learns "
            "how one day follows another. Give daily inflows, or use model=history, which replays past years."
        )
    check_enough_to_train_on(seen)
    return seen, observed


def _quarters(config: Config, observed: Observations) -> Quarters | None:
    if config.prices is None:
        if config.quarters is not None:
            raise InputError("quarters= is for prices. Remove it.")
        return None
    if config.quarters is not None:
        observed = price_series(config.quarters, config.timezone, config.area, config.read)
        check_prices(observed.values["price"], observed.source, None)
    prices = observed.values["price"]
    if observed.daily:
        raise InputError(f"{observed.source}: its prices are daily. Give quarters, or remove quarters=.")
    end = midnight((config.until or date(2200, 1, 1)) + timedelta(1), config.timezone)
    quarters = Quarters.fit(prices[prices.index < end], config.timezone)
    if quarters is None and config.quarters is not None:
        raise InputError(
            f"{observed.source}: fewer than {LEAST_DAYS} days to learn from are complete by the quarter. "
            "Give more, or remove quarters=."
        )
    return quarters


def _validate(
    generator: Generator,
    history: History,
    split: date,
    known: KnownInputs | None,
    seed: int,
    context: Context,
) -> Scores | None:
    days = (history.last_day - split).days + 1
    horizons = tuple(sorted({min(horizon, days) for horizon in HORIZONS[history.quantity]}))
    try:
        origins = usable_origins(history, split, days, EVERY_DAYS[history.quantity], horizons[-1])
        return score(generator, Trial(history, origins, horizons, SAMPLES, seed, known), context.progress)
    except InputError:
        log.warning("The days from %s have too many gaps to score the generator on.", split)
        return None


def _fingerprint(config: Config, history: History, known: KnownInputs | None) -> str:
    keys = config.model, config.seed, config.validation_days, history.first_day, history.channels
    return hashlib.sha256(
        repr(keys).encode() + history.values.tobytes() + (known.values.tobytes() if known else b"")
    ).hexdigest()
