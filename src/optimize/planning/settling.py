"""Settling a plan: linear programs that keep its commitments, until the simulator agrees with the model."""

from typing import NamedTuple

import numpy as np

from hydroplan_base import Array
from optimize.models.parts import Linearisation, Neighbourhood
from optimize.planning.problem import DispatchProblem
from optimize.planning.trials import Plan, Trial
from optimize.watercourse import River, opening_volumes

# The reach of the linear programs that settle a plan, as a share of each combination's greatest flow.
FIRST_REACH, SHRINKING, SETTLING_ROUNDS = 0.1, 0.15, 14
VOLUME_REACH = 0.25  # of what a reservoir would move if all its flows did so throughout
SAME_PENALTY_EUR = 1.0
REFINING_REACH, REFINING_ROUNDS = 0.3, 8


class Heads(NamedTuple):
    """A plan's opening volumes, and the power that a metre of head adds in each waterway."""

    opening: Array
    mw_per_m: Array

    @classmethod
    def of_linear(cls, linear: Linearisation | None) -> "Heads | None":
        return cls(linear.opening_he / linear.river.he_per_unit, linear.mw_per_m) if linear else None

    def towards(self, other: "Heads", share: float) -> "Heads":
        """A step towards another's. Averaging damps the swings that a first-order gain causes."""
        return Heads(*(ours + share * (theirs - ours) for ours, theirs in zip(self, other, strict=True)))


def heads_of(river: River, plan: Plan) -> Heads:
    return Heads(opening_volumes(river, plan.operation.volume), plan.loads.mw_per_m)


def refined(problem: DispatchProblem, plan: Plan, gap: float) -> Plan:
    """A settled plan, moved on with the same commitments for as long as that gains this share of it."""
    reach = REFINING_REACH
    for _ in range(REFINING_ROUNDS):
        moved = settled(problem, plan._replace(settled=False), reach=reach)
        gain = -np.inf if moved is None else moved.objective - plan.objective
        if moved is not None and gain > 0:
            plan = moved
        if gain <= gap * abs(plan.profit):
            if reach < FIRST_REACH:
                break
            reach /= 4
    return plan


def settled(
    problem: DispatchProblem, plan: Plan, to_beat: float = -np.inf, reach: float = FIRST_REACH
) -> Plan | None:
    """The plan with its commitments, moved until the simulator agrees with the model, if it ever does.

    Each linear program is made at the heads of the one before, and reaches less far. A plan that cannot reach
    `to_beat` is returned as it is then.
    """
    river, calendar = problem.river, problem.scenario.calendar
    ends = [
        [
            reservoir in (river.waterways[one.waterway].source, river.waterways[one.waterway].target)
            for one in river.machines
        ]
        for reservoir in range(len(river.storages))
    ]
    swing_he = calendar.hours * np.array(ends) @ [machine.grid_m3s[-1] for machine in river.machines]
    has_level = np.array([bool(storage.given.level_curve) for storage in river.storages])
    for number in range(SETTLING_ROUNDS):
        if plan.settled:
            return plan
        if (
            moved := _moved(problem, plan, reach, np.where(has_level, VOLUME_REACH * swing_he, np.inf))
        ) is None:
            return None
        # Each round changes the objective less than the one before.
        if number and moved.objective + abs(moved.objective - plan.objective) < to_beat:
            return moved
        plan, reach = moved, SHRINKING * reach
    return plan if plan.settled else None


def _moved(problem: DispatchProblem, plan: Plan, reach: float, whole_reach_he: Array) -> Plan | None:
    """The best plan within reach at this one's heads. The reach widens if that spares a miss or a limit."""
    flows, best = {place: flow for place, (flow, _) in plan.loads.points.items()}, None
    for widened in (reach, 16 * reach, 1):
        region = Neighbourhood(flows, widened)
        trial = Trial(problem, problem.linearised(*heads_of(problem.river, plan), whole=True, region=region))
        moved = trial.solved(trial.integers(plan.commitments), widened * whole_reach_he)
        if moved is None and widened == 1:  # at these heads, a reservoir may fill a period sooner
            of_machines = {name: values for name, values in plan.commitments.items() if name != "spilling"}
            moved = trial.solved(trial.integers(of_machines))
        if moved is None:
            continue
        if best is not None and moved.penalty > best.penalty - SAME_PENALTY_EUR:
            break
        best = moved
        if moved.penalty <= plan.penalty + SAME_PENALTY_EUR:
            break
    return best
