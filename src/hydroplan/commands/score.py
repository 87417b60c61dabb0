"""`hydroplan score`"""

import logging
from datetime import timedelta

from forecast import scoring
from forecast.sampling import check_known, require_known
from forecast.scoring import EVERY_DAYS, HORIZONS, RollingOrigins, Scores, usable_origins
from forecast.series.history import Quantity
from hydroplan.base import InputError
from hydroplan.commands.execution import command
from hydroplan.commands.keys import ScoreKeys
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import QUANTITIES, SeriesCase, load_generator, read_history, read_known_inputs
from hydroplan.inputs.plausibility import check_area, check_history, check_product
from hydroplan.reports.files import json_bytes
from hydroplan.reports.scores import scores_record, scores_summary

log = logging.getLogger(__name__)


def run_score(keys: ScoreKeys, context: Context) -> Outcome[dict[str, Scores]]:
    case = SeriesCase(keys)
    scored: dict[str, Scores] = {quantity: _score(case, quantity, context) for quantity in _wanted(keys)}
    if keys.known is not None and not any(scores.trial.known for scores in scored.values()):
        log.warning("known= is not used, since the generators were trained without such inputs.")

    def files() -> dict[str, bytes]:
        records = {str(quantity): scores_record(scores) for quantity, scores in scored.items()}
        return {"scores.json": json_bytes({"seed": keys.seed, **records})}

    summary = [block for scores in scored.values() for block in scores_summary(scores)]
    plots = Plots("hydroplan.reports.plots.forecasts:score_plots", tuple(scored.values()))
    return Outcome(scored, "Forecasts against what happened", summary, files, plots)


score = command(ScoreKeys, run_score)


def _wanted(keys: ScoreKeys) -> list[Quantity]:
    """The quantities that have both a history and a generator."""
    wanted = [
        quantity
        for quantity in QUANTITIES
        if getattr(keys, f"{quantity}s") is not None and getattr(keys, f"{quantity}_model") is not None
    ]
    if not wanted:
        raise InputError(
            "score needs history. Give prices=FILE with a price_model, or inflows=FILE with an inflow_model."
        )
    if keys.known is None and keys.known_days is not None:
        raise InputError("known_days= is for the rows of known=. Give that, or remove it.")
    return wanted


def _score(case: SeriesCase[ScoreKeys], quantity: Quantity, context: Context) -> Scores:
    keys, generator = case.keys, load_generator(case, quantity)
    made = generator.description
    history = read_history(case, quantity, made.timezone, scoring=True)
    assert history is not None
    if history.mean_of:
        raise InputError(
            f"{history.source}: forecasts of days cannot be scored on a mean for each {history.mean_of}. "
            "Give daily inflows."
        )
    if quantity == "price":
        check_product(generator, "reserve" if history.reserve else "energy", "price_model", planning=False)
        check_area(generator, history.area, "price_model")
    check_history(generator, history)
    history, known = history.select(made.channels), read_known_inputs(case, made.timezone)
    horizons = (keys.horizon_days,) if keys.horizon_days else HORIZONS[quantity]
    unseen = made.last_day + timedelta(1)
    has_unseen = unseen + timedelta(horizons[-1] - 1) <= history.last_day
    start = keys.start or max(unseen if has_unseen else history.last_day - timedelta(364), history.day(1))
    days = keys.days or (history.last_day - start).days + 1
    origins = usable_origins(history, start, days, keys.every_days or EVERY_DAYS[quantity], horizons[-1])
    trial = RollingOrigins(history, origins, horizons, keys.n, keys.seed, known, keys.known_days)
    first_day, span = history.day(origins[0]), int(origins[-1] - origins[0]) + horizons[-1]
    if not generator.allows_gaps:
        require_known(generator, trial.known_on(first_day), first_day)
    check_known(generator, known.for_training() if known else None, first_day, span)
    scores = scoring.score(generator, trial, context.progress)
    if scores.overlaps_training:
        log.warning(
            "The period overlaps the %s generator's training data, which ends on %s, so its scores "
            "flatter it. Train one with until=%s for a fair test.",
            *(quantity, made.last_day, scores.first_day - timedelta(1)),
        )
    return scores
