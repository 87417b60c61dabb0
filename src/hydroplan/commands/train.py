"""`hydroplan train`"""

import hashlib
import logging
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from forecast.checkpoint import checkpoint_bytes
from forecast.generators.generator import LEAST_DAYS, Generator, Job, Quarters
from forecast.readers.history import inflow_history, price_history
from forecast.readers.series import Observations, price_series, prices_by_area
from forecast.scoring import EVERY_DAYS, HORIZONS, RollingOrigins, Scores, score, usable_origins
from forecast.series.calendar import midnight
from forecast.series.history import History, KnownArchive, KnownInputs
from hydroplan.base import InputError, limits, writing_to
from hydroplan.commands.execution import command
from hydroplan.commands.keys import TrainKeys
from hydroplan.commands.long_run import progress_folder
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import SeriesCase, load_generator, read_known_inputs, read_series
from hydroplan.inputs.plausibility import check_enough_to_train_on, check_prices, check_weather
from hydroplan.reports.blocks import Block
from hydroplan.reports.files import json_bytes
from hydroplan.reports.scores import scores_record, scores_summary

log = logging.getLogger(__name__)
VALIDATION_DAYS = {"price": 365, "inflow": 730}
SAMPLES = 200
LEAST_OTHER_DAYS = 28


def run_train(keys: TrainKeys, context: Context) -> Outcome[Generator]:
    case = SeriesCase(keys)
    limits.DAYS.check(keys.validation_days or 0, f"validation_days={keys.validation_days}")
    history, observed = _history(case)
    archive = read_known_inputs(case, keys.timezone)
    quantity, quarters = history.quantity, _quarters(case, observed)
    known, init = _for_training(archive, history) if archive else None, _init(case, history)
    held_out = keys.validation_days or max(min(VALIDATION_DAYS[quantity], len(history) // 5), 1)
    split = history.day(len(history) - held_out)
    others = _other_prices(case, history)
    fingerprint = _fingerprint(keys, [history, *others], known, init)
    with progress_folder(keys.out, keys.resume, keys.as_run(), fingerprint) as folder, writing_to(folder):
        job = Job(split, keys.seed, folder, known, context.interactive, others, init)
        trial, generator = (_after(init, made) for made in keys.model.train(history, job))
        scores = None if history.mean_of else _validate(trial, history, split, archive, keys.seed, context)
    if quarters is None and init is not None:
        quarters = init.description.quarters
    generator = generator.described_as(quarters=quarters)

    def files() -> dict[str, bytes]:
        record = {"seed": keys.seed} | ({quantity: scores_record(scores)} if scores else {})
        return {"model.ckpt": checkpoint_bytes(generator), "scores.json": json_bytes(record)}

    span = f"{history.first_day} to {history.last_day}"
    title = f"The {generator.name} generator, trained on the {quantity}s of {span}"
    use = f"Use it with {quantity}_model={Path(keys.out or '.', 'model.ckpt')}"
    summary = [use, *(_on_scores(generator, scores, split) if scores else [])]
    shown = (replace(scores, generator=generator),) if scores else ()
    plots = Plots("hydroplan.reports.plots.forecasts:score_plots", shown)
    return Outcome(generator, title, summary, files, plots, finished=keys.resume or keys.out)


train = command(TrainKeys, run_train)


def _on_scores(generator: Generator, scores: Scores, split: date) -> list[Block]:
    flattered = " They also chose the number of epochs, which flatters it a little."
    chosen = flattered if generator.name == "rnn" else ""
    remarks = [f"The scores are of a copy that was not fitted to the days from {split}.{chosen}"]
    if scores.overlaps_training:
        remarks.append("The network of init= had learned from those days, which flatters it more.")
    return [*remarks, *scores_summary(scores)]


def _history(case: SeriesCase[TrainKeys]) -> tuple[History, Observations]:
    keys = case.keys
    if (keys.prices is None) == (keys.inflows is None):
        raise InputError("train learns one series at a time. Give either prices=FILE or inflows=FILE.")
    observed = read_series(case, "inflow" if keys.prices is None else "price", keys.timezone)
    assert observed is not None
    history = (inflow_history if keys.prices is None else price_history)(observed, keys.timezone)
    if history.quantity not in keys.model.quantities:
        raise InputError(f"model={keys.model.name} is for {keys.model.quantities[0]}s. Choose another model.")
    if not len(seen := history.before((keys.until or history.last_day) + timedelta(1))):
        raise InputError(f"{history.source}: no day is complete by until={keys.until}. Give a later date.")
    if history.mean_of and keys.model.needs_daily_values:
        raise InputError(
            f"{history.source} has a mean for each {history.mean_of}, and model={keys.model.name} "
            "learns how one day follows another. Give daily inflows, or use model=history, which replays "
            "past years."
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


def _init(case: SeriesCase[TrainKeys], history: History) -> Generator | None:
    if case.keys.init is None:
        return None
    if history.quantity != "price":
        raise InputError("init= is for prices. Remove it.")
    init = load_generator(case, "price", "init")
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


def _other_prices(case: SeriesCase[TrainKeys], history: History) -> tuple[History, ...]:
    """Every zone but the history's own, up to its last day."""
    keys = case.keys
    if keys.other_prices is None:
        return ()
    if history.quantity != "price":
        raise InputError("other_prices= is for prices. Remove it.")
    zones = []
    for observed in prices_by_area(
        keys.other_prices, "other_prices", keys.timezone, case.reading_of(keys.other_prices)
    ):
        if observed.area is None or observed.area != history.area:
            check_prices(observed.values["price"], observed.source, None)
            zones.append(price_history(observed, keys.timezone).before(history.end))
    zones = [zone for zone in zones if zone.complete.sum() >= LEAST_OTHER_DAYS]
    if not zones:
        raise InputError(
            f"other_prices= has no other zone with {LEAST_OTHER_DAYS} complete days by {history.last_day}. "
            "Give more, or remove it."
        )
    log.info("It also learns from %s.", ", ".join(zone.area or zone.source for zone in zones))
    return tuple(zones)


def _quarters(case: SeriesCase[TrainKeys], observed: Observations) -> Quarters | None:
    keys = case.keys
    if keys.prices is None:
        if keys.quarters is not None:
            raise InputError("quarters= is for prices. Remove it.")
        return None
    if keys.quarters is not None:
        observed = price_series(keys.quarters, keys.timezone, keys.area, case.reading_of(keys.quarters))
        check_prices(observed.values["price"], observed.source, None)
    prices = observed.values["price"]
    if observed.daily:
        raise InputError(f"{observed.source}: its prices are daily. Give quarters, or remove quarters=.")
    end = midnight((keys.until or date(2200, 1, 1)) + timedelta(1), keys.timezone)
    quarters = Quarters.fit(prices[prices.index < end], keys.timezone)
    if quarters is None and keys.quarters is not None:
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
        trial = RollingOrigins(history, origins, horizons, SAMPLES, seed, known)
        return score(generator, trial, context.progress)
    except InputError:
        log.warning("The days from %s have too many gaps to score the generator on.", split)
        return None


def _fingerprint(
    keys: TrainKeys, histories: list[History], known: KnownInputs | None, init: Generator | None
) -> str:
    settings = keys.model, keys.seed, keys.validation_days, [(h.first_day, h.channels) for h in histories]
    arrays = [history.values for history in histories] + ([known.values] if known else [])
    content = b"".join(array.tobytes() for array in arrays) + (checkpoint_bytes(init) if init else b"")
    return hashlib.sha256(repr(settings).encode() + content).hexdigest()
