"""A recursion's values as a policy for weeks that are known by the hour."""

from dataclasses import replace

import numpy as np

from forecast.calendar import Calendar
from forecast.control import Progress, Stop
from forecast.scenarios import Scenarios
from optimize.engine.workers import Workers
from optimize.long_term.operator import Operation
from optimize.long_term.policies import Policy
from optimize.models.limits import operating_limits
from optimize.models.river_model import river_data
from optimize.rivers.river import River
from optimize.sdp.chains import Chains
from optimize.sdp.problem import YearProblem
from optimize.sdp.recursion import solve_recursion
from optimize.sdp.settings import SdpPolicySettings
from optimize.sdp.station import Week, left_to_release_m3s


class ByRecursion(Policy):
    """Each week's model is solved by the hour, with a future that is blended from the nodes around it."""

    def __init__(
        self,
        river: River,
        week: Calendar,
        chains: Chains,
        settings: SdpPolicySettings,
        random: np.random.Generator,
        workers: Workers,
        stop: Stop,
        progress: Progress,
    ) -> None:
        problem = YearProblem.of(
            river if settings.units else _linear(river), chains, settings, settings.recursion
        )
        self.recursion, tabulation = solve_recursion(problem, settings, random, workers, stop, progress)
        self.converged = self.recursion.converged(tabulation, settings)
        self.station = replace(problem.station, calendar=week, relaxed=settings.simulation == "lp")

    def operate(self, number: int, today: River, week: Scenarios, forecast: Scenarios) -> Operation:
        station, chains, inflow = self.station, self.recursion.problem.chains, today.inflow(week)[0, 0]
        reserve_price = week.series["reserve_price"][0] if chains.has_reserves else np.zeros(len(inflow))
        known = Week(
            week.price[0], reserve_price, inflow, left_to_release_m3s(station.plant, week.calendar, inflow)
        )
        future = self.recursion.future(number)
        for chain, seen in zip(chains.each, (inflow, known.price, reserve_price), strict=True):
            future = np.tensordot(chain.weights(number % chains.weeks, float(seen.mean())), future, 1)
        opening, energy = today.start_volume_he(), today.energy_mwh_per_he()[0]
        # A real hour may be dearer than any of the chain's.
        penalty = energy * river_data(today, week, 0)["violation_price"].item()
        solved = station.solve(known, opening[0], future, penalty)
        self.converged &= station.is_proven(solved)
        discharge = station.discharge_m3s(solved.on, solved.output, station.heads[station.levels(opening)[0]])
        limits = operating_limits(today, week.calendar)
        return {
            "discharge_m3s": discharge[None],
            "spill_m3s": (solved.release - discharge)[None],
            "volume": solved.volume[None] / today.he_per_unit,
            "power_mw": solved.output.sum(axis=0)[None],
            "violation_mwh": energy * solved.shortfall,
            "broken": np.array([[solved.shortfall * (limit.name == "min_flow")] for limit in limits]),
            "reserve_sales": reserve_price * solved.reserve,
            "start_cost": solved.start_cost,
        }


def _linear(river: River) -> River:
    """As the other policies see it: with no units, and at one head."""
    plant, lost = river.plants[0], {"units", "level_curve", "tailwater_m", "reference_head_m"}
    kept = plant.model_dump(exclude=lost) | ({"segments": plant.curve} if plant.units else {})
    return River.model_validate(river.model_dump() | {"plants": [kept]})
