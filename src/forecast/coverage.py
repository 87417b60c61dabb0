"""Whether the known inputs cover the days that a generator is to forecast."""

import logging
from datetime import date, timedelta

import numpy as np

from forecast.generators.generator import Generator
from forecast.series import KnownInputs
from hydroplan.base import InputError

log = logging.getLogger(__name__)

# The days before a forecast whose inputs matter to it, and what is lost without them.
PAST_DAYS = {"price": 7, "inflow": 365}
_WITHOUT_THE_PAST = {
    "price": "The generator compares each day's inputs with the last weeks', so give those too",
    "inflow": "The snow and the wetness are built up from normal weather where it is absent",
}
_ENOUGH = 0.8  # of those days
# How many times larger or smaller than in training an input may be. A few days may well be calm or dry.
_TIMES_LARGER, _TIMES_SMALLER, _TELLING_DAYS = 12, 20, 28


def require_known(generator: Generator, known: KnownInputs | None, first_day: date) -> None:
    """Refuse a run without the generator's columns, or without the first day where it cannot do without."""
    if not (names := generator.description.known):
        return
    if known is None or not (known.days_covered(names, first_day, 1) or generator.allows_gaps):
        raise InputError(
            f"The {generator.description.quantity} generator needs {', '.join(names)} for {first_day}. "
            "Give them with known=FILE."
        )


def check_known(generator: Generator, known: KnownInputs | None, first_day: date, days: int) -> None:
    """Also warn of the days that the inputs lack, from `first_day` and before it, and of a wrong unit."""
    require_known(generator, known, first_day)
    names, quantity = generator.description.known, generator.description.quantity
    if known is None or not names:
        return
    _check_sizes(generator, known, first_day, days)
    if (covered := known.days_covered(names, first_day, days)) < days:
        log.warning(
            "known= covers %d of the %d days for the %s generator. %s where it is absent.",
            *(covered, days, quantity),
            "The spread widens" if generator.allows_gaps else "Its columns are taken as average",
        )
    past = PAST_DAYS[quantity]
    covered = known.days_covered(names, first_day - timedelta(past), past)
    if generator.allows_gaps and covered < _ENOUGH * past:
        log.warning(
            "known= covers %d of the %d days before %s. %s.",
            covered,
            past,
            first_day,
            _WITHOUT_THE_PAST[quantity],
        )


def _check_sizes(generator: Generator, known: KnownInputs, first_day: date, days: int) -> None:
    if (sizes := generator.known_sizes) is None:
        return
    names = generator.description.known
    columns = known.window(names, first_day - timedelta(365), 365 + days).swapaxes(0, 1)
    for name, column, usual in zip(names, columns, sizes, strict=True):
        if not (values := column[np.isfinite(column)]).size:
            continue
        size = np.sqrt(np.mean(values**2))
        if size > _TIMES_LARGER * usual or (
            size < usual / _TIMES_SMALLER and values.size >= 24 * _TELLING_DAYS
        ):
            log.warning(
                "%s: %s is about %.3g in size, and was %.3g in training. Give it in the same unit.",
                *(known.source, name, size, usual),
            )
