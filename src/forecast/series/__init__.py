"""Calendars, and the series on them: history, known inputs and scenarios."""

from forecast.series.calendar import (
    DAY,
    HOUR,
    QUARTER,
    WEEK,
    YEAR_WEEKS,
    Calendar,
    Timezone,
    check_horizon,
    in_year,
    midnight,
    parse_step,
)
from forecast.series.history import (
    CLOCK_HOURS,
    History,
    Issue,
    KnownArchive,
    KnownInputs,
    LongPeriod,
    Quantity,
    by_clock_hour,
    is_one_nameless_station,
    running_yearly_means,
)
from forecast.series.scenarios import PRICE_COLUMNS, RESERVED_COLUMNS, Scenarios
