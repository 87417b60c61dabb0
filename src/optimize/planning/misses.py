"""Where a plan misses its position, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hydroplan_base import Array, listed, rounded
from optimize.models.parts import beyond_the_ramp_m3s
from optimize.models.reach import nearest_totals_mw
from optimize.planning.problem import DELIVERED_MW, DispatchProblem
from optimize.planning.settling import heads_of
from optimize.planning.trials import Plan
from optimize.watercourse import least_flows_m3s, minimum_flows, volume_range_he

NEAR = 0.01  # in MW, m³/s or HE, within which a limit counts as reached
BY_CHOICE = "it pays under the penalty"


def miss_table(problem: DispatchProblem, plan: Plan) -> pd.DataFrame:
    """A row for each period in which the power is not what is sold."""
    power_mw, sold_mw = plan.operation.power_mw.sum(axis=0), problem.sold_mw
    periods = np.flatnonzero(np.abs(power_mw - sold_mw) > DELIVERED_MW)
    causes = _Causes(problem, plan) if len(periods) else None
    return pd.DataFrame(
        {
            "time": problem.scenario.calendar.times[periods],
            "sold_mw": rounded(sold_mw[periods]),
            "power_mw": rounded(power_mw[periods]),
            "cause": np.array([causes.at(t) for t in periods.tolist() if causes], dtype=object),
        }
    )


class _Causes:
    """The limits that a plan has reached, and that stand between its power and its sales."""

    def __init__(self, problem: DispatchProblem, plan: Plan) -> None:
        self.problem, self.river, self.operation = problem, problem.river, plan.operation
        self.calendar = problem.scenario.calendar
        linear = problem.linearised(*heads_of(self.river, plan))
        self.below_mw, self.above_mw = nearest_totals_mw(linear, problem.day.running, problem.sold_mw)
        self.volume_he = self.river.he_per_unit * plan.operation.volume
        self.least_he, self.most_he = volume_range_he(self.river, self.calendar)
        self.unit_m3s = least_flows_m3s(self.river, self.calendar)

    def at(self, t: int) -> str:
        sold, power = self.problem.sold_mw[t], self.operation.power_mw[:, t].sum()
        causes = list(self._of_machines(t))
        if abs(power - sold) > min(sold - self.below_mw[t], self.above_mw[t] - sold) + NEAR or not causes:
            if not self.problem.deliver:
                return BY_CHOICE
            is_short = bool(power < sold)
            today = (self._of_reserves, self._of_ramps, self._of_water)
            causes += [cause for found in today for cause in found(t, is_short)] or self._of_tomorrow(t)
        return "; ".join(causes) or "the units' least loads leave no way to share the water"

    def _of_machines(self, t: int) -> Iterator[str]:
        below, above = self.below_mw[t], self.above_mw[t]
        if above == np.inf:
            yield f"only {below:.1f} MW is available"
        elif below == -np.inf:
            yield f"the pumps take only {abs(above):.1f} MW" if self.river.pumps else "there is no pump"
        elif above - below > NEAR:
            yield f"no set of units runs between {below:z.1f} and {above:z.1f} MW"

    def _of_reserves(self, t: int, is_short: bool) -> Iterator[str]:
        reserves = self.problem.day.reserves
        if reserves is not None and (reserves.up_mw[t] if is_short else reserves.mw[:, t].any()):
            yield "the reserves that are held"

    def _of_ramps(self, t: int, is_short: bool) -> Iterator[str]:
        """A short plant rose into the period, or must fall out of it, as fast as it may. Or the reverse."""
        steep = []
        for position, way in enumerate(self.river.waterways):
            if way.max_ramp_m3s_per_h:
                flows = np.r_[way.prior_m3s, self.operation.discharge_m3s[position]]
                neighbours = flows[t : t + 3 : 2]
                above_m3s = (flows[t + 1] - neighbours) * (1 if is_short else -1)
                steps = beyond_the_ramp_m3s(self.river, self.calendar)[self.river.machines_of(position)]
                is_off = is_short and not flows[t + 1] and steps.any() and neighbours.max() > 0
                if above_m3s.max() >= self.calendar.step_hours * way.max_ramp_m3s_per_h - NEAR or is_off:
                    steep.append(way.name)
        if steep:
            yield f"the ramp at {listed(steep)}"

    def _of_water(self, t: int, is_short: bool) -> Iterator[str]:
        river, flows = self.river, self.operation.discharge_m3s[:, t]
        drawing = [
            n for n, way in enumerate(river.waterways) if way.kind == ("plant" if is_short else "pump")
        ]
        if empty := self._names(river.waterways[n].source for n in drawing if self._runs_dry(n, t)):
            yield f"too little water in {empty}"
        if is_short:
            return
        forced = [
            river.parts[flow.part].name
            for flow in minimum_flows(river, self.calendar)
            if 0 < flows[flow.waterways].sum() <= flow.least_m3s[t] + self._unit_m3s(flow.waterways) + NEAR
        ]
        if forced:
            yield f"the minimum flow at {listed(dict.fromkeys(forced))}"
        is_full = (self.volume_he[:, t:] >= self.most_he[:, t:] - NEAR).any(axis=1)
        if full := self._names(np.flatnonzero(is_full).tolist()):
            yield f"no room for the water in {full}"

    def _of_tomorrow(self, t: int) -> Iterator[str]:
        ahead = self.problem.day.horizon.look_ahead
        if ahead and self.calendar.periods - t <= ahead.certain_periods:
            yield "the limits just after the plan's end"

    def _runs_dry(self, waterway: int, t: int) -> bool:
        """Whether its reservoir, then or later, has too little left for one more period of a unit."""
        if (r := self.river.waterways[waterway].source) is None:
            return False
        least_he = self.least_he[r].copy()
        least_he[-1] = max(least_he[-1], self.river.end_volume_he()[r])
        left_he: Array = (self.volume_he[r] - least_he)[t:]
        return bool(left_he.min() <= self.calendar.step_hours * self._unit_m3s([waterway]) + NEAR)

    def _unit_m3s(self, waterways: list[int]) -> float:
        machines = [machine for way in waterways for machine in self.river.machines_of(way)]
        return float(self.unit_m3s[machines].max(initial=0))

    def _names(self, reservoirs: Iterator[int | None] | list[int]) -> str:
        return listed(dict.fromkeys(self.river.names[r] for r in reservoirs if r is not None))
