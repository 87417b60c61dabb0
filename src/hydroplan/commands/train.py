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
    (history, observed), archive = _history(case), read_known_inputs(case, keys.timezone)
    quantity, quarters = history.quantity, _quarters(case, observed)
    known, init = _for_training(archive, history) if archive else None, _init(case, history)
    held_out = keys.validation_days or max(min(VALIDATION_DAYS[quantity], len(history) // 5), 1)
    split = history.day(len(history) - held_out)
    others = _other_prices(case, history)
    fingerprint = _fingerprint(case, [history, *others], known, init)
    with (
        progress_folder(keys.out, keys.resume, keys.as_run(), fingerprint) as folder,
        writing_to(folder),
    ):
        job = Job(split, keys.seed, folder, known, context.interactive, others, init)
        trial, generator = (_after(init, made) for made in keys.model.train(history, job))
        scores = None if history.mean_of else _validate(trial, history, split, archive, keys.seed, context)
    if quarters is None and init is not None:
        quarters = init.description.quarters
    generator = generator.described_as(quarters=quarters)

    def files() -> dict[str, bytes]:
        record = {"seed": keys.seed} | ({quantity: scores_record(scores)} if scores else {})
        return {"model.ckpt": checkpoint_bytes(generator), "scores.json": json_bytes(record)}

    summary: list[Block] = [f"Use it with {quantity}_model={Path(keys.out or '.', 'model.ckpt')}"]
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
        Plots(
            "hydroplan.reports.plots.forecasts:score_plots",
            (replace(scores, generator=generator),) if scores else (),
        ),
        finished=keys.resume or keys.out,
    )


train = command(TrainKeys, run_train)


def _history(case: SeriesCase[TrainKeys]) -> tuple[History, Observations]:
    if (case.keys.prices is None) == (case.keys.inflows is None):
        raise InputError("train learns one series at a time. Give either prices=FILE or inflows=FILE.")
    observed = read_series(case, "inflow" if case.keys.prices is None else "price", case.keys.timezone)
    assert observed is not None
    history = (inflow_history if case.keys.prices is None else price_history)(observed, case.keys.timezone)
    if history.quantity not in case.keys.model.quantities:
        raise InputError(
            f"model={case.keys.model.name} is for {case.keys.model.quantities[0]}s. Choose another model."
        )
    if not len(seen := history.before((case.keys.until or history.last_day) + timedelta(1))):
        raise InputError(
            f"{history.source}: no day is complete by until={case.keys.until}. Give a later date."
        )
    if history.mean_of and case.keys.model.needs_daily_values:
        raise InputError(
            f"{history.source} has a mean for each {history.mean_of}, and model={case.keys.model.name} "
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
    if case.keys.other_prices is None:
        return ()
    if history.quantity != "price":
        raise InputError("other_prices= is for prices. Remove it.")
    zones = []
    for observed in prices_by_area(
        case.keys.other_prices, "other_prices", case.keys.timezone, case.reading_of(case.keys.other_prices)
    ):
        if observed.area is None or observed.area != history.area:
            check_prices(observed.values["price"], observed.source, None)
            zones.append(price_history(observed, case.keys.timezone).before(history.day(len(history))))
    zones = [zone for zone in zones if zone.complete.sum() >= LEAST_OTHER_DAYS]
    if not zones:
        raise InputError(
            f"other_prices= has no other zone with {LEAST_OTHER_DAYS} complete days by {history.last_day}. "
            "Give more, or remove it."
        )
    log.info("It also learns from %s.", ", ".join(zone.area or zone.source for zone in zones))
    return tuple(zones)


def _quarters(case: SeriesCase[TrainKeys], observed: Observations) -> Quarters | None:
    if case.keys.prices is None:
        if case.keys.quarters is not None:
            raise InputError("quarters= is for prices. Remove it.")
        return None
    if case.keys.quarters is not None:
        observed = price_series(
            case.keys.quarters, case.keys.timezone, case.keys.area, case.reading_of(case.keys.quarters)
        )
        check_prices(observed.values["price"], observed.source, None)
    prices = observed.values["price"]
    if observed.daily:
        raise InputError(f"{observed.source}: its prices are daily. Give quarters, or remove quarters=.")
    end = midnight((case.keys.until or date(2200, 1, 1)) + timedelta(1), case.keys.timezone)
    quarters = Quarters.fit(prices[prices.index < end], case.keys.timezone)
    if quarters is None and case.keys.quarters is not None:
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
        return score(
            generator, RollingOrigins(history, origins, horizons, SAMPLES, seed, known), context.progress
        )
    except InputError:
        log.warning("The days from %s have too many gaps to score the generator on.", split)
        return None


def _fingerprint(
    case: SeriesCase[TrainKeys], histories: list[History], known: KnownInputs | None, init: Generator | None
) -> str:
    settings = (
        case.keys.model,
        case.keys.seed,
        case.keys.validation_days,
        [(h.first_day, h.channels) for h in histories],
    )
    arrays = [history.values for history in histories] + ([known.values] if known else [])
    content = b"".join(array.tobytes() for array in arrays) + (checkpoint_bytes(init) if init else b"")
    return hashlib.sha256(repr(settings).encode() + content).hexdigest()
