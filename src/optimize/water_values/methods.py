"""The functions behind each choice of `method`."""

from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values import ldr, sddp, week_ahead
from optimize.water_values.sdp import method as sdp
from optimize.water_values.settings import ValuationTask
from optimize.water_values.values import Valuation
from optimize.watercourse.river import River


class Valuer(NamedTuple):
    """A method's functions. Each takes its settings first."""

    # The water values, with the method's figures and tables.
    valuation: Callable[[Any, ValuationTask], Valuation]
    # Only what a plan needs, and whether it is as exact as was asked.
    cuts: Callable[[Any, ValuationTask], tuple[CutWaterValue, bool]]
    # The first day of its `future_file`, if it can have one.
    first_day: Callable[[Any, River], date] | None = None


VALUERS = {
    "week_ahead": Valuer(week_ahead.valuation, week_ahead.cuts),
    "sddp": Valuer(sddp.valuation, sddp.cuts),
    "ldr": Valuer(ldr.valuation, ldr.cuts),
    "sdp": Valuer(sdp.valuation, sdp.cuts, sdp.first_day),
}
