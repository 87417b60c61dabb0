"""Whether the known inputs cover the days that a generator is to forecast."""

import logging
from datetime import date, timedelta

from forecast.generators.generator import Generator
from forecast.series import KnownInputs
from hydroplan_base import InputError

log = logging.getLogger(__name__)

# The days before a forecast whose inputs matter to it, and what is lost without them.
PAST_DAYS = {"price": 7, "inflow": 365}
_WITHOUT_THE_PAST = {
    "price": "The generator compares each day's inputs with the last weeks', so give those too",
    "inflow": "The snow and the wetness are built up from normal weather where it is absent",
}
_ENOUGH = 0.8  # of those days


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
    """Also warn of the days that the inputs lack, from `first_day` and before it."""
    require_known(generator, known, first_day)
    names, quantity = generator.description.known, generator.description.quantity
    if known is None or not names:
        return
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
