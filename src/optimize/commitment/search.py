"""The search: mixed-integer programs at the best plan's heads, and linear ones that settle each plan."""

from typing import NamedTuple

import numpy as np

from forecast.series import Scenarios
from hydroplan_base import AbandonedError, Array, Progress, SolverError, Stop, silent
from optimize.commitment.settings import Search
from optimize.commitment.trials import Plan, Task, Trial
from optimize.engine.compile import highs
from optimize.market import Market, OrderBook
from optimize.models.parts import Linearisation, Neighbourhood, Place, WaterValue
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.watercourse import River, opening_volumes

HEAD_ROUNDS = 3  # linear programs that find the first heads
BID_TOLERANCE = 5e-4  # of a curve's greatest power, which it may lose to have fewer points
# The reach of the linear programs that settle a plan, as a share of each combination's greatest flow.
FIRST_REACH, SHRINKING, SETTLING_ROUNDS = 0.1, 0.25, 14
VOLUME_REACH = 0.25
ALLOWED_EUR = 0.01
MOST_NODES = 20_000


class Commitment(NamedTuple):
    """The best plan found, and how much more than it another commitment may earn, in EUR."""

    plan: Plan
    gap_eur: float
    rounds: int
    converged: bool


def at_the_price(river: River, water: WaterValue, scenario: Scenarios, market: Market | None = None) -> Task:
    """The task of selling all power at the price."""
    book = OrderBook.at_any_price(scenario.calendar, market or Market())
    return Task(
        DayAheadModel(river, scenario.calendar, book, water),
        scenario,
        np.full(scenario.calendar.periods, np.nan),
    )


def linearisation_for(river: River, water: WaterValue, mean: Scenarios) -> Linearisation | None:
    """The linearisation to plan on: at the heads of a plan for the mean forecast, if any part needs one."""
    if not river.committed:
        return None
    return Linearisation.at(
        river, mean.calendar, *_first_heads(at_the_price(river, water, mean)), tolerance=BID_TOLERANCE
    )


def _first_heads(task: Task) -> tuple[Array, Array]:
    """Opening volumes and gains from a metre of head: the means over some plans with relaxed commitments."""
    river, calendar = task.river, task.scenario.calendar
    opening = np.tile(river.start_volume_he()[:, None] / river.he_per_unit, calendar.periods)
    mw_per_m = np.zeros((len(river.waterways), calendar.periods))
    for number in range(HEAD_ROUNDS if river.has_heads else 0):
        plan = _relaxed(
            Trial(task, Linearisation.at(river, calendar, opening, mw_per_m, tolerance=BID_TOLERANCE))
        )
        # Averaging damps the swings of a first-order gain. The first plan knew none, and is dropped.
        step = 1 / max(number, 1)
        opening = opening + step * (opening_volumes(river, plan.operation.volume) - opening)
        mw_per_m = mw_per_m + step * (plan.loads.mw_per_m - mw_per_m)
    return opening, mw_per_m


def _relaxed(trial: Trial) -> Plan:
    if (plan := trial.solved({})) is None:
        raise SolverError("HiGHS found no plan for the units, though they may all stand still.")
    return plan


def commit(
    task: Task, settings: Search, stop: Stop, progress: Progress = silent, near: Linearisation | None = None
) -> Commitment:
    """The best commitment that the search finds. It may begin at the heads of a linearisation `near` it."""
    river, calendar = task.river, task.scenario.calendar
    progress("Finding the heads")
    heads = _first_heads(task) if near is None else (near.opening_he / river.he_per_unit, near.mw_per_m)
    best: Plan | None = None
    exact: set[Place] = set()
    gap_eur, rounds, converged, trial = np.inf, 0, False, None
    with stop.abandonable():
        while rounds < settings.max_rounds and not converged:
            linear = Linearisation.at(
                river,
                calendar,
                *heads,
                whole=True,
                tolerance=settings.gap if river.has_heads else 0,
                exact=exact,
            )
            trial = Trial(task, linear)
            if stop.due:
                break
            rounds += 1
            progress(
                f"Committing the units, round {rounds}" + (f": {best.profit:,.0f} EUR so far" if best else "")
            )
            found = highs.search(
                trial.stage,
                trial.integers(best.commitments) if best else {},
                "the commitment of the units",
                mip_rel_gap=settings.gap,
                mip_abs_gap=ALLOWED_EUR,
                mip_max_nodes=MOST_NODES,
                time_limit=stop.seconds_left,
            )
            if found.values is None:
                break
            allowed = max(settings.gap * abs(found.profit), ALLOWED_EUR)
            if best is not None and found.bound - best.profit <= allowed:
                gap_eur, converged = max(found.bound - best.profit, 0.0), True
                break
            integers = np.flatnonzero(trial.stage.integer)
            rough = trial.solved(
                dict(zip(integers.tolist(), found.values[integers].round().tolist(), strict=True))
            )
            plan = rough and settled(task, rough)
            inexact = trial.off_their_curves(rough) - exact if rough else set()
            exact |= inexact
            is_better = plan is not None and (best is None or plan.profit > best.profit)
            gained = plan.profit - best.profit if plan and best else np.inf
            best = plan if is_better else best
            print(
                "   round",
                rounds,
                found.profit,
                found.bound,
                rough and rough.profit,
                plan and plan.profit,
                len(inexact),
                stop.seconds_left,
            )
            if best is None:
                if rough is None:
                    break
                heads = _heads_of(river, rough)
                continue
            heads, gap_eur = _heads_of(river, best), max(found.bound - best.profit, 0.0)
            if not river.has_heads:
                converged = gap_eur <= allowed
            elif plan is not None and gained <= allowed:
                converged, gap_eur = found.proven, found.bound - found.profit
            if not found.proven:
                break
    if best is None:
        if trial is None or stop.requested:
            raise AbandonedError
        best = _without_a_search(trial)
    return Commitment(best, gap_eur, rounds, converged)


def _heads_of(river: River, plan: Plan) -> tuple[Array, Array]:
    return opening_volumes(river, plan.operation.volume), plan.loads.mw_per_m


def settled(task: Task, plan: Plan) -> Plan | None:
    """The plan with its commitments, moved until the simulator agrees with the model, if it ever does.

    Each linear program is made at the heads of the one before, and reaches less far.
    """
    river, calendar, reach = task.river, task.scenario.calendar, FIRST_REACH
    # What a reservoir may move follows from the flows that may.
    ends = [
        [
            reservoir in (river.waterways[one.waterway].source, river.waterways[one.waterway].target)
            for one in river.machines
        ]
        for reservoir in range(len(river.storages))
    ]
    swing_he = calendar.hours * np.array(ends) @ [machine.grid_m3s[-1] for machine in river.machines]
    has_level = np.array([bool(storage.given.level_curve) for storage in river.storages])
    for _ in range(SETTLING_ROUNDS):
        if plan.settled:
            return plan
        flows = {place: flow for place, (flow, _) in plan.loads.points.items()}
        for widening in (1, 16, 1 / reach):
            region = Neighbourhood(flows, widening * reach)
            trial = Trial(
                task, Linearisation.at(river, calendar, *_heads_of(river, plan), whole=True, region=region)
            )
            reach_he = np.where(has_level, VOLUME_REACH * region.reach * swing_he, np.inf)
            if moved := trial.solved(trial.integers(plan.commitments), reach_he):
                break
        else:
            return None
        plan, reach = moved, SHRINKING * reach
    return plan if plan.settled else None


def _without_a_search(trial: Trial) -> Plan:
    """The relaxation's commitments rounded, or rounded down, or else all off."""
    commitments = _relaxed(trial).commitments
    for least in (0.5, 0.999, np.inf):
        rough = trial.solved(
            trial.integers({name: np.where(shares > least, 1.0, 0.0) for name, shares in commitments.items()})
        )
        if plan := rough and settled(trial.task, rough):
            return plan
    raise SolverError("No plan for the units could be settled, even with all of them off.")
