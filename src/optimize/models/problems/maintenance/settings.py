"""The keys of `problem=maintenance`, and the stops that they ask for."""

import logging
from math import ceil
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from forecast.series import HOUR, Calendar
from hydroplan_base import InputError, Items, Mask
from optimize.models.problems.settings import BiddingSettings
from optimize.watercourse import River

log = logging.getLogger(__name__)

ClockHour = Annotated[float, Field(ge=0, le=24)]

Window = tuple[ClockHour, ClockHour]


class Outage(NamedTuple):
    """A plant's stop, of so many periods."""

    plant: int
    periods: int
    may_start: Mask  # [period]


class Maintenance(BiddingSettings):
    """The problem of tomorrow's orders, and of when each plant should stand still.

    Args:
        levels: The prices at which orders are placed. auto follows the marginal costs and the forecast.
            Or quantiles, sigma, or a list of prices in EUR/MWh.
        plants: The plants to stop. None is all that have `maintenance_hours`.
        hours: The local hours [from, to] within which all stops lie, or such a pair for each of some plants.
    """

    subject: ClassVar[str] = "Maintenance and bids"
    tables: ClassVar[tuple[str, ...]] = ("curves", "maintenance")
    other_defaults: ClassVar[dict[str, Any]] = {
        "solver": {"gap": 0.005},
        "saa": {
            "sizes": [128, 256, 512, 1024, 2048],
            "replications": 6,
            "evaluation": 2048,
            "tolerance": 0.01,
        },
    }

    name: Literal["maintenance"] = "maintenance"
    plants: Items[str] | None = None
    hours: Window | dict[str, Window] | None = None

    def check(self, river: River, calendar: Calendar) -> None:
        super().check(river, calendar)
        for plant, periods, _ in self.outages(river, calendar):
            name, hours = river.plants[plant].name, river.plants[plant].maintenance_hours
            if periods * calendar.step_hours > hours + 1e-9:
                log.warning("%s's %g hours of maintenance are rounded up to whole periods.", name, hours)

    def outages(self, river: River, calendar: Calendar) -> tuple[Outage, ...]:
        chosen = [position for position, plant in enumerate(river.plants) if plant.maintenance_hours]
        if self.plants is not None:
            named = sorted({river.plant_position(name, "problem.plants") for name in self.plants})
            if idle := [river.plants[plant].name for plant in named if plant not in chosen]:
                raise InputError(
                    f"problem.plants: {idle[0]} has no maintenance_hours. Add them to the river file."
                )
            chosen = named
        if not chosen:
            raise InputError(
                f"No plant of {river.name} is to be maintained. Give maintenance_hours in the river file."
            )
        windows = (
            dict.fromkeys(chosen, self.hours)
            if isinstance(self.hours, tuple)
            else river.by_plant_position(self.hours, "problem.hours")
        )
        return tuple(_outage(river, plant, calendar, windows.get(plant)) for plant in chosen)


def _outage(river: River, plant: int, calendar: Calendar, window: Window | None) -> Outage:
    hours = river.plants[plant].maintenance_hours
    periods = ceil(hours / calendar.step_hours - 1e-9)
    wall = calendar.times.tz_localize(None)
    clock = ((wall - wall.normalize()) / HOUR).to_numpy()
    earliest, latest = window or (0, 24)
    allowed = (clock >= earliest) & (clock + calendar.step_hours <= latest)
    may_start = np.array([allowed[start : start + periods].sum() == periods for start in range(len(allowed))])
    if not may_start.any():
        room = (
            f"problem.hours, {earliest:g} to {latest:g}" if window else f"a day of {calendar.hours:g} hours"
        )
        raise InputError(
            f"{river.name}, plant '{river.plants[plant].name}': maintenance_hours, {hours:g}, do not fit in "
            f"{room}. Shorten them, {'widen the hours, ' if window else ''}or leave the plant out with "
            "problem.plants."
        )
    return Outage(plant, periods, may_start)
