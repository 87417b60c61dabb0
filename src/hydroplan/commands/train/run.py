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
from forecast.readers.series import Observations, price_series, prices_by_area
from forecast.scoring.scores import EVERY_DAYS, HORIZONS, Scores, Trial, score, usable_origins
from forecast.series import History, KnownArchive, KnownInputs, midnight
from hydroplan.commands.score.summary import scores_record, scores_summary
from hydroplan.commands.train.keys import Config
from hydroplan.inputs.given import load_generator, read_known_inputs, read_series
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Block
from hydroplan.output.formats import json_bytes
from hydroplan.output.unfinished import progress_folder
from hydroplan.plausibility.series import check_enough_to_train_on, check_prices, check_weather
from hydroplan_base import InputError, limits, writing_to

log = logging.getLogger(__name__)

VALIDATION_DAYS = {"price": 365, "inflow": 730}
SAMPLES = 200
LEAST_OTHER_DAYS = 28


def run(config: Config, context: Context) -> Outcome:
    limits.DAYS.check(config.validation_days or 0, f"validation_days={config.validation_days}")
    (history, observed), archive = _history(config), read_known_inputs(config, config.timezone)
    quantity, quarters = history.quantity, _quarters(config, observed)
    known, init = _for_training(archive, history) if archive else None, _init(config, history)
    held_out = config.validation_days or max(min(VALIDATION_DAYS[quantity], len(history) // 5), 1)
    split = history.day(len(history) - held_out)
    others = _other_prices(config, history)
    fingerprint = _fingerprint(config, [history, *others], known, init)
    with (
        progress_folder(config.out, config.resume, config.as_run(), fingerprint) as folder,
        writing_to(folder),
    ):
        job = Job(split, config.seed, folder, known, context.interactive, others, init)
        trial, generator = (_after(init, made) for made in config.model.train(history, job))
        scores = None if history.mean_of else _validate(trial, history, split, archive, config.seed, context)
    if quarters is None and init is not None:
        quarters = init.description.quarters
    generator = generator.described_as(quarters=quarters)

    def files() -> dict[str, bytes]:
        record = {"seed": config.seed} | ({quantity: scores_record(scores)} if scores else {})
        return {"model.ckpt": checkpoint_bytes(generator), "scores.json": json_bytes(record)}

    summary: list[Block] = [f"Use it with {quantity}_model={Path(config.out or '.', 'model.ckpt')}"]
    if scores:
        flattered = " They also chose the number of epochs, which flatters it a little."
        chosen = flattered if generator.name == "rnn" else ""
        summary += [f"The scores are of a copy that was not fitted to the days from {split}.{chosen}"]
        if scores.overlaps_training:
            summary += ["The network of init= had learned from those days, which flatters it more."]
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


def _for_training(archive: KnownArchive, history: History) -> KnownInputs:
    known = archive.for_training()
    if not known.days_covered(known.names, history.first_day, len(history)):
        late = " A forecast counts if it was issued by noon on the day before." if archive.is_dated else ""
        raise InputError(
            f"{known.source}: no day from {history.first_day} to {history.last_day} is complete. "
            f"Add them.{late}"
        )
    if history.quantity == "inflow":
        check_weather(known)
    return known


def _init(config: Config, history: History) -> Generator | None:
    if config.init is None:
        return None
    if history.quantity != "price":
        raise InputError("init= is for prices. Remove it.")
    init = load_generator(config, "price", "init")
    if init.name != "rnn":
        raise InputError(
            f"init= takes a price network, and this is a {init.name} generator. Give one such as se1."
        )
    return init


def _after(init: Generator | None, generator: Generator) -> Generator:
    """The generator, with the days that `init` learned from among its own, for the warning of overlap."""
    if init is None:
        return generator
    both = init.description, generator.description
    return generator.described_as(
        first_day=min(made.first_day for made in both), last_day=max(made.last_day for made in both)
    )


def _other_prices(config: Config, history: History) -> tuple[History, ...]:
    """Every zone but the history's own, up to its last day."""
    if config.other_prices is None:
        return ()
    if history.quantity != "price":
        raise InputError("other_prices= is for prices. Remove it.")
    zones = []
    for observed in prices_by_area(
        config.other_prices, "other_prices", config.timezone, config.reading_of(config.other_prices)
    ):
        if observed.area is None or observed.area != history.area:
            check_prices(observed.values["price"], observed.source, None)
            zones.append(price_history(observed, config.timezone).before(history.day(len(history))))
    zones = [zone for zone in zones if zone.complete.sum() >= LEAST_OTHER_DAYS]
    if not zones:
        raise InputError(
            f"other_prices= has no other zone with {LEAST_OTHER_DAYS} complete days by {history.last_day}. "
            "Give more, or remove it."
        )
    log.info("It also learns from %s.", ", ".join(zone.area or zone.source for zone in zones))
    return tuple(zones)


def _quarters(config: Config, observed: Observations) -> Quarters | None:
    if config.prices is None:
        if config.quarters is not None:
            raise InputError("quarters= is for prices. Remove it.")
        return None
    if config.quarters is not None:
        observed = price_series(
            config.quarters, config.timezone, config.area, config.reading_of(config.quarters)
        )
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
    known: KnownArchive | None,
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


def _fingerprint(
    config: Config, histories: list[History], known: KnownInputs | None, init: Generator | None
) -> str:
    keys = config.model, config.seed, config.validation_days, [(h.first_day, h.channels) for h in histories]
    arrays = [history.values for history in histories] + ([known.values] if known else [])
    content = b"".join(array.tobytes() for array in arrays) + (checkpoint_bytes(init) if init else b"")
    return hashlib.sha256(repr(keys).encode() + content).hexdigest()
