"""Tomorrow's orders, and when each plant should stand still."""

import logging
from dataclasses import dataclass
from math import ceil
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from pyomo.environ import Binary, Block, Constraint, Var, quicksum

from forecast.base import Mask
from forecast.calendar import HOUR, Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from optimize.engine.program import Tuning
from optimize.market import Market
from optimize.models.day_ahead import BiddingSettings, DayAhead
from optimize.models.planning import Decision
from optimize.models.river_model import Availability
from optimize.models.water_value import WaterValue
from optimize.rivers.river import River

log = logging.getLogger(__name__)

ClockHour = Annotated[float, Field(ge=0, le=24)]
Window = tuple[ClockHour, ClockHour]


class Outage(NamedTuple):
    plant: int
    periods: int
    may_start: Mask  # [period]


@dataclass(frozen=True, eq=False)
class Maintenance(DayAhead):
    name: ClassVar[str] = "maintenance"
    tuning: ClassVar[Tuning] = Tuning()

    outages: tuple[Outage, ...]

    def add_first_stage(self, first: Block) -> None:
        """Σ begins[outage, t] = 1 over the periods t in which it may start."""
        outages, periods = range(len(self.outages)), range(self.calendar.periods)
        first.begins = Var(
            outages, periods, within=Binary, bounds=lambda _, o, t: (0, int(self.outages[o].may_start[t]))
        )
        first.once = Constraint(outages, rule=lambda _, o: quicksum(first.begins[o, t] for t in periods) == 1)
        super().add_first_stage(first)

    def availability(self, first: Block) -> Availability:
        """1 − Σ begins[outage, s] over the starts s whose run covers t."""

        def share(number: int, t: int) -> Any:
            starts = range(max(t - self.outages[number].periods + 1, 0), t + 1)
            return 1 - quicksum(first.begins[number, start] for start in starts)

        periods = range(self.calendar.periods)
        return {
            outage.plant: [share(number, t) for t in periods] for number, outage in enumerate(self.outages)
        }

    def bidding_alone(self, decision: Decision) -> DayAhead:
        periods = range(self.calendar.periods)
        running = {
            outage.plant: [float(not start <= t < start + outage.periods) for t in periods]
            for outage, start in zip(self.outages, decision["begins"].argmax(axis=1), strict=True)
        }
        return DayAhead(self.river, self.calendar, self.book, self.water_value, running=running)

    def adopt(self, certain: Decision) -> Decision:
        return super().adopt(certain) | {"begins": certain["begins"].round()}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        starts, edges = decision["begins"].argmax(axis=1), self.calendar.edges
        table = {
            "plant": [self.river.names[outage.plant] for outage in self.outages],
            "start": edges[starts],
            "end": edges[starts + [outage.periods for outage in self.outages]],
        }
        return {"curves": super().tables(decision)["curves"], "maintenance": pd.DataFrame(table)}


class MaintenanceSettings(BiddingSettings):
    name: Literal["maintenance"]
    plants: tuple[str, ...] | None
    hours: Window | dict[str, Window] | None

    def check(self, river: River, calendar: Calendar) -> None:
        super().check(river, calendar)
        for plant, periods, _ in self._outages(river, calendar):
            name, hours = river.names[plant], river.plants[plant].maintenance_hours
            if periods * calendar.step_hours > hours + 1e-9:
                log.warning("%s's %g hours of maintenance are rounded up to whole periods.", name, hours)

    def build(self, river: River, market: Market, water_value: WaterValue, pilot: Scenarios) -> Maintenance:
        book = self.curves(river, market, water_value, pilot)
        return Maintenance(river, pilot.calendar, book, water_value, self._outages(river, pilot.calendar))

    def _outages(self, river: River, calendar: Calendar) -> tuple[Outage, ...]:
        chosen = [position for position, plant in enumerate(river.plants) if plant.maintenance_hours]
        if self.plants is not None:
            named = sorted({river.position(name, "problem.plants") for name in self.plants})
            if idle := [river.names[plant] for plant in named if plant not in chosen]:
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
            else river.by_position(self.hours, "problem.hours")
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
            f"{river.name}, plant '{river.names[plant]}': maintenance_hours, {hours:g}, do not fit in "
            f"{room}. Shorten them, {'widen the hours, ' * bool(window)}or leave the plant out with "
            "problem.plants."
        )
    return Outage(plant, periods, may_start)
