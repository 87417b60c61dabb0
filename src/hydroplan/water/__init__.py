"""From the keys `water_value` and `method.*` to the value of stored water, with a module for each method."""

from typing import NamedTuple

from forecast.control import Progress, Stop
from optimize.engine.workers import Workers


class Work(NamedTuple):
    workers: Workers
    stop: Stop
    progress: Progress
