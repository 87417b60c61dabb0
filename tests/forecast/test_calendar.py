from datetime import date

import numpy as np
import pandas as pd
import pytest

from forecast.generators.generator import Description, Generator, Noise
from forecast.sampling import Forecast
from forecast.series.calendar import Calendar, parse_step
from forecast.series.history import by_clock_hour
from hydroplan.base import InputError
from tests.made import ZONE


class Clock(Generator):
    """Its price is 100 × the day's number + the hour on the clock."""

    name = "clock"

    def roll_out(self, outlook, noise):
        return (np.tile(100.0 * day + np.arange(24), (noise.scenarios, 1)) for day in range(outlook.days))


CLOCK = Clock(
    Description(
        quantity="price",
        channels=tuple(map(str, range(24))),
        timezone=ZONE,
        first_day=date(2020, 1, 1),
        last_day=date(2021, 1, 1),
    )
)


def prices(day, days, step):
    calendar = Calendar.for_days(date.fromisoformat(day), days, parse_step(step), ZONE)
    return Forecast.on_calendar(CLOCK, calendar).draw(Noise(2, np.random.default_rng(0)))["price"][1].tolist()


def test_the_skipped_and_the_doubled_hour():
    assert prices("2026-03-29", 1, "1h") == [0, 1, *range(3, 24)]
    assert prices("2026-10-25", 1, "1h") == [0, 1, 2, *range(2, 24)]
    assert len(prices("2026-10-25", 1, "15min")) == 100


def test_a_history_that_begins_without_a_midnight_takes_nothing_from_its_end():
    times = Calendar.for_days(date(2024, 3, 10), 2, parse_step("1h"), "America/Havana").times
    _, values = by_clock_hour(pd.DataFrame({"price": np.arange(1.0, 48)}, times), "America/Havana")
    assert values[0, 0, :3].tolist() == [1, 1, 2]


def test_coarse_steps_are_means_of_the_fine_path():
    assert prices("2026-01-01", 10, "5d") == pytest.approx([211.5, 711.5])


def test_long_steps_are_elapsed_time():
    calendar = Calendar.for_days(date(2026, 3, 27), 10, parse_step("5d"), ZONE)
    assert calendar.times[1] == pd.Timestamp("2026-04-01 01:00", tz=ZONE)


@pytest.mark.parametrize(("days", "step", "words"), [(7, "5d", "Use days=10"), (1, "2h", "not a period")])
def test_steps_that_do_not_fit(days, step, words):
    with pytest.raises(InputError, match=words):
        prices("2026-01-01", days, step)
