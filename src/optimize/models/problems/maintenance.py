"""Tomorrow's orders, and when each plant should stand still."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from pyomo.environ import Binary, Block, Constraint, Var, quicksum

from hydroplan.base import InputError
from optimize.engine import Tuning
from optimize.models.parts import Availability
from optimize.models.planning import Decision, PlanInputs
from optimize.models.problems.day_ahead import DayAheadModel, curve_orders, leaves_room
from optimize.models.problems.settings import Maintenance, Outage
from optimize.models.reserve_room import LeastPower


@dataclass(frozen=True, eq=False)
class MaintenanceModel(DayAheadModel):
    name: ClassVar[str] = "maintenance"
    improves_steadily: ClassVar[bool] = False
    tuning: ClassVar[Tuning] = Tuning(first_radius=1, step_share=0.12, scaled=False)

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

    def bidding_alone(self, decision: Decision) -> DayAheadModel:
        periods = range(self.calendar.periods)
        running = {
            outage.plant: [float(not start <= t < start + outage.periods) for t in periods]
            for outage, start in zip(self.outages, decision["begins"].argmax(axis=1), strict=True)
        }
        reserves = self.reserves and LeastPower(self.river, self.calendar, running).reserves(self.reserves.mw)
        return DayAheadModel(
            self.river,
            self.calendar,
            self.book,
            self.water_value,
            running=running,
            reserves=reserves,
            terms=self.terms,
            linear=self.linear,
        )

    def adopt(self, certain: Decision) -> Decision:
        return super().adopt(certain) | {"begins": certain["begins"].round()}

    def tables(self, decision: Decision) -> dict[str, pd.DataFrame]:
        starts, edges = decision["begins"].argmax(axis=1), self.calendar.edges
        table = {
            "plant": [self.river.plants[outage.plant].name for outage in self.outages],
            "start": edges[starts],
            "end": edges[starts + [outage.periods for outage in self.outages]],
        }
        return {"curves": super().tables(decision)["curves"], "maintenance": pd.DataFrame(table)}


def maintenance_model(settings: Maintenance, inputs: PlanInputs) -> MaintenanceModel:
    book = curve_orders(settings, inputs)
    model = MaintenanceModel(
        inputs.river,
        inputs.pilot.calendar,
        book,
        inputs.water_value,
        settings.outages(inputs.river, inputs.pilot.calendar),
        reserves=inputs.reserves,
    )
    if not leaves_room(model, inputs):
        raise InputError(
            "reserves=: wherever the stops lie, too little power is left to hold them. Stop fewer plants "
            "with problem.plants=, or widen problem.hours."
        )
    return model
