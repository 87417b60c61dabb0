"""The search for the best commitment: mixed-integer programs, each at the mean heads of the plans so far."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, Progress, SolverError, Stop, silent
from optimize.engine.lp.highs import MipSolution, search_mip
from optimize.engine.lp.program import LinearProgram
from optimize.models.parts.linearisation import Linearisation, Neighbourhood, Place
from optimize.models.parts.water_value import WaterValue
from optimize.planning.commitment.problem import (
    DispatchProblem,
    LinearisedDispatch,
    Plan,
    restarts_for_free,
    steadiest,
)
from optimize.planning.commitment.settings import BRIEF, MOST_WHOLE_PERIODS, Search
from optimize.planning.commitment.windows import Windows
from optimize.watercourse.physics import heads_m, levels_m, opening_volumes
from optimize.watercourse.river import River
from optimize.watercourse.units import MW_PER_M3S_AND_M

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
    ways = [river.waterways[machine.waterway] for machine in river.machines]
    ends = [[r in (way.source, way.target) for way in ways] for r in range(len(river.storages))]
    swing_he = calendar.hours * np.array(ends) @ [machine.grid_m3s[-1] for machine in river.machines]
    has_level = np.array([bool(storage.given.level_curve) for storage in river.storages])
    whole_reach_he = np.where(has_level, VOLUME_REACH * swing_he, np.inf)
    for number in range(SETTLING_ROUNDS):
        if plan.settled:
            return plan
        if (moved := _moved(problem, plan, reach, whole_reach_he)) is None:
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
        linear = problem.linearised(*heads_of(problem.river, plan), whole=True, region=region)
        trial = LinearisedDispatch(problem, linear)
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


# The share by which a head must be able to move within the plan. Up to a day of hours, a start costs little.
SWINGING_HEAD, SWINGING_HEAD_IF_SHORT = 0.125, 0.05
SWINGING_POWER = 1 / 6  # of the river. One start can be 3% short in such plants, and so 0.5% in all.
RUN_SHARE = 0.25  # of the horizon, through which a start runs the plants
RUN_PERIODS = 120  # the number of such starts times the periods, since a long plan is slow to search


def other_starts(problem: DispatchProblem) -> list[Heads]:
    """The heads of running all plants never, always, and for one stretch at each of several times."""
    river, periods = problem.river, problem.scenario.calendar.periods
    plants = river.waterways[: len(river.plants)]
    never, always = np.zeros(periods), np.ones(periods)
    high, low = _opening(problem, never), _opening(problem, always)
    swing_m = np.ptp(levels_m(river, np.c_[high, low])[0], axis=1)[[way.source for way in plants]]
    least_share = SWINGING_HEAD if periods > MOST_WHOLE_PERIODS else SWINGING_HEAD_IF_SHORT
    swings = swing_m > least_share * heads_m(river, high)[:, -1]
    if np.average(swings, weights=[way.available_mw for way in plants]) < SWINGING_POWER:
        return []
    full_mw_per_m = [MW_PER_M3S_AND_M * way.max_flow_m3s if way in plants else 0 for way in river.waterways]
    times, length = np.arange(periods), max(round(RUN_SHARE * periods), 1)
    firsts = np.unique(np.linspace(0, periods - length, max(RUN_PERIODS // periods, 2)).round())
    runs = [(first <= times) & (times < first + length) for first in firsts]
    none, lowest = np.outer(full_mw_per_m, never), river.volume_limits_he()[:, :1] / river.he_per_unit
    return [
        Heads(high, np.outer(full_mw_per_m, always)),
        Heads(high, none),
        Heads(low, none),
        # The lowest heads outside a stretch keep the plan to it.
        *(Heads(np.where(run, _opening(problem, 1.0 * run), lowest), none) for run in runs),
    ]


def _opening(problem: DispatchProblem, running: Array) -> Array:
    """Rough volumes, if each lake is drawn on in full in these periods, and fed in full in the others."""
    river, calendar = problem.river, problem.scenario.calendar
    fed_m3s, drawn_m3s = np.zeros((2, len(river.storages)))
    for way in river.waterways:
        for reservoir, flows_m3s in ((way.target, fed_m3s), (way.source, drawn_m3s)):
            if reservoir is not None and way.max_flow_m3s < np.inf:
                flows_m3s[reservoir] += way.max_flow_m3s
    net_m3s = (
        river.inflow(problem.scenario)[0] + np.outer(fed_m3s, 1 - running) - np.outer(drawn_m3s, running)
    )
    volumes_he = [river.start_volume_he()]
    for change_he in calendar.step_hours * net_m3s.T[:-1]:
        volumes_he.append((volumes_he[-1] + change_he).clip(*river.volume_limits_he().T))
    return np.transpose(volumes_he) / river.he_per_unit


HEAD_ROUNDS = 3  # linear programs that find the first heads
BID_TOLERANCE = 5e-4  # of a curve's greatest power, which it may lose to have fewer points
ALLOWED_EUR = 0.01
MOST_WHOLE_CHOICES = 100  # the integers that one search takes at once, with fixed sales for many periods
STRICT_NODES = 100  # for the whole of such a program, when the windows leave a miss
STEADIER_MW = 1.0  # of changes in the set points, which are worth another search
RESTART_GAP, KEPT_STARTS = 2e-3, 3
IDLE_ROUNDS = 4
STUCK = 0.25  # a round that closes less than this share of the allowed gap is the last


class Commitment(NamedTuple):
    """The best plan found, and how much more another is proven to earn at most: infinity if nothing is."""

    plan: Plan
    gap_eur: float
    rounds: int
    converged: bool


def linearisation_for(river: River, water: WaterValue, mean: Scenarios) -> Linearisation | None:
    """The linearisation to plan on: at the heads of a plan for the mean forecast, if any part needs one."""
    if not river.committed:
        return None
    heads = _first_heads(DispatchProblem.at_the_price(river, water, mean))
    return Linearisation.at(river, mean.calendar, *heads, tolerance=BID_TOLERANCE if river.has_heads else 0)


def _first_heads(problem: DispatchProblem) -> Heads:
    """The mean heads of some plans with relaxed commitments."""
    river, calendar = problem.river, problem.scenario.calendar
    opening = np.tile(river.start_volume_he()[:, None] / river.he_per_unit, calendar.periods)
    heads = Heads(opening, np.zeros((len(river.waterways), calendar.periods)))
    for number in range(HEAD_ROUNDS if river.has_heads else 0):
        plan = _relaxed(LinearisedDispatch(problem, problem.linearised(*heads, tolerance=BID_TOLERANCE)))
        # The first plan knew no gain from the heads, and is dropped.
        heads = heads.towards(heads_of(river, plan), 1 / max(number, 1))
    return heads


def _relaxed(trial: LinearisedDispatch) -> Plan:
    if (plan := trial.solved({})) is None:
        raise SolverError("HiGHS found no plan for the units, though they may all stand still.")
    return plan


def commit(
    problem: DispatchProblem,
    settings: Search,
    stop: Stop | None = None,
    progress: Progress = silent,
    start: Heads | None = None,
) -> Commitment:
    """The best commitment that the search finds. It may `start` at the heads of a like plan.

    Only with a `stop` does an interrupted search return its best so far.
    """
    progress("Finding the heads")
    search = _Rounds(problem, settings, start or _first_heads(problem))
    interruption, stop = (nullcontext(), Stop()) if stop is None else (stop.abandonable(), stop)
    with interruption:
        search.run(stop, progress)
        if settings.is_thorough and not search.is_local and (others := other_starts(problem)):
            _restart(search, others, stop, progress)
    if search.best is None:
        stop.check()
        search.best = _without_a_search(search.trial())
    elif not (search.converged or stop.requested) and search.best.breaks_limits:
        # A search that was cut short may break a limit that a simple plan keeps.
        search.best = max(search.best, _without_a_search(search.trial()), key=lambda plan: plan.objective)
    is_local = search.is_local or problem.river.has_heads
    return Commitment(search.best, np.inf if is_local else search.gap_eur, search.count, search.converged)


@dataclass
class _Rounds:
    """The state of a search.

    `exact` has the curves whose envelopes have promised too much, and `ruled` the reservoirs that a
    relaxation has spilled from too early.
    """

    problem: DispatchProblem
    settings: Search
    heads: Heads
    best: Plan | None = None
    exact: set[Place] = field(default_factory=set)
    ruled: set[int] = field(default_factory=set)
    count: int = 0
    bound: float = np.inf  # the least of the rounds'
    converged: bool = False
    is_local: bool = False  # and so has no bound to show

    def trial(self) -> LinearisedDispatch:
        # Without heads the model's bound is a proof, so its curves must lose nothing.
        tolerance = self.settings.gap if self.problem.river.has_heads else 0
        linear = self.problem.linearised(*self.heads, whole=True, tolerance=tolerance, exact=self.exact)
        return LinearisedDispatch(self.problem, linear)

    def run(self, stop: Stop, progress: Progress) -> None:
        idle_rounds = 0
        while self.count < self.settings.max_rounds and not stop.due:
            so_far = f": {self.best.profit:,.0f} EUR so far" if self.best else ""
            progress(f"Committing the units, round {self.count + 1}{so_far}")
            before = self.best
            if not self.run_one(stop):
                return
            idle_rounds = idle_rounds + 1 if before is not None and self.best is before else 0
        # With heads, the bound may creep towards a plan that no round improves.
        self.converged = self.problem.river.has_heads and idle_rounds >= IDLE_ROUNDS and not stop.due

    def run_one(self, stop: Stop) -> bool:
        """Solve the mixed-integer program, and settle its plan. Returns whether to go on."""
        trial, gap_before_eur = self.trial(), self.gap_eur
        self.count += 1
        stage, found = self._searched(trial, stop)
        if found.values is None:
            return False
        allowed_eur = max(self.settings.gap * abs(found.profit), ALLOWED_EUR)
        self.bound = min(self.bound, found.bound)
        if self.gap_eur <= allowed_eur:
            self.converged = True
            return False
        if (rough := trial.solved(_integers(stage, found.values))) is None:
            return False
        to_beat = self.best.objective if self.best else -np.inf
        if (plan := settled(self.problem, rough, to_beat)) and plan.settled and plan.objective > to_beat:
            self.best = plan
        inexact = self._worth_making_exact(trial, rough, allowed_eur)
        unruled = set(rough.spilled_early) - self.ruled
        self.exact |= inexact
        self.ruled |= unruled
        self.heads = self.heads.towards(
            heads_of(self.problem.river, plan or rough), 1 / (HEAD_ROUNDS - 1 + self.count)
        )
        # With heads, the bound stays above every plan by what a first-order gain overstates.
        narrowed = gap_before_eur - self.gap_eur > STUCK * allowed_eur
        is_stuck = self.problem.river.has_heads and plan is not None and not (inexact or unruled or narrowed)
        if self.is_local and plan is not None and not unruled:  # its bound is only its own solution
            is_stuck |= plan.objective - to_beat <= allowed_eur
        is_proven = found.bound - found.profit <= allowed_eur
        self.converged = self.gap_eur <= allowed_eur or (is_stuck and is_proven and self.best is not None)
        return not (self.converged or is_stuck) and (found.proven or self.count == 1)

    def _searched(self, trial: LinearisedDispatch, stop: Stop) -> tuple[LinearProgram, MipSolution]:
        """The program and its best solution.

        No price is high enough to start a unit for the least miss. So if a solution breaks a limit, lacks a
        reserve or misses a sale, the program is solved again with that forbidden.
        """
        stage, avoidable = trial.for_search(self.ruled)
        start = trial.integers(self.best.commitments) if self.best else {}
        start = {column: value for column, value in start.items() if stage.integer[column]}
        most_nodes = self.settings.max_nodes

        def search(stage: LinearProgram, is_strict: bool = False) -> MipSolution:
            return search_mip(
                stage,
                "the commitment of the units",
                start=start,
                may_be_infeasible=is_strict,
                relative_gap=self.settings.gap / 4,
                absolute_gap=ALLOWED_EUR / 4,
                max_nodes=most_nodes,
                seconds=stop.seconds_left,
            )

        found = MipSolution(None, -np.inf, np.inf, False)
        if _needs_windows(self.problem, stage):
            self.is_local, most_nodes = True, min(most_nodes, STRICT_NODES)
            allowed_eur = max(self.settings.gap * self.problem.turnover_eur, ALLOWED_EUR)
            found = Windows(stage, trial.linear, allowed_eur, stop).search(start, avoidable)
        if found.values is None:
            found = search(stage)
        for columns, most in avoidable if stage.integer.any() else ():
            if found.values is None:
                break
            strict = replace(stage, upper=stage.upper.copy())
            strict.upper[columns] = most
            if (found.values[columns] <= most + 1e-7).all():
                stage = strict
            elif (again := search(strict, True)).values is not None:
                stage, found = strict, again
        return stage, self._steadied(trial, stage, found, stop)

    def _steadied(
        self, trial: LinearisedDispatch, stage: LinearProgram, found: MipSolution, stop: Stop
    ) -> MipSolution:
        """An equally good solution with steadier set points, where no start cost keeps a unit steady."""
        if found.values is None or not self.settings.is_thorough:
            return found
        if not restarts_for_free(trial.linear, found.values[trial.columns["on"]]):
            return found
        steady = steadiest(stage, trial.linear, found.profit - ALLOWED_EUR / 4)
        start = _integers(stage, found.values)
        if self.is_local:
            values = Windows(steady, trial.linear, STEADIER_MW, stop).search(start, []).values
        else:
            values = search_mip(
                steady,
                "the steadiest commitment",
                start=start,
                may_be_infeasible=True,
                max_nodes=BRIEF.max_nodes,
                seconds=stop.seconds_left,
            ).values
        return found if values is None else found._replace(values=values[: stage.layout.size])

    @property
    def gap_eur(self) -> float:
        return max(self.bound - self.best.objective, 0.0) if self.best else np.inf

    def _worth_making_exact(self, trial: LinearisedDispatch, rough: Plan, allowed_eur: float) -> set[Place]:
        """The curves that a plan has left, unless with heads that is worth too little for another round."""
        errors_mw, scenario = trial.off_their_curves(rough), self.problem.scenario
        worth_eur = scenario.calendar.step_hours * np.abs(scenario.price).max() * sum(errors_mw.values())
        if self.problem.river.has_heads and worth_eur <= allowed_eur:
            return set()
        return errors_mw.keys() - self.exact


def _integers(stage: LinearProgram, values: Array) -> dict[int, float]:
    columns = np.flatnonzero(stage.integer)
    return dict(zip(columns.tolist(), values[columns].round().tolist(), strict=True))


def _restart(search: _Rounds, starts: list[Heads], stop: Stop, progress: Progress) -> None:
    """Try a round from each start, and one more from the best plans. The search keeps the best of all."""
    problem, settings, plans = search.problem, search.settings, [search.best] if search.best else []
    rough = settings.changed(gap=max(settings.gap, RESTART_GAP), max_nodes=BRIEF.max_nodes)
    search.converged = False

    def try_from(heads: Heads) -> None:
        other = _Rounds(problem, rough, heads, ruled=set(search.ruled))
        other.run_one(stop)
        search.count += 1
        if other.best is not None and not any(_runs_alike(other.best, plan) for plan in plans):
            plans.append(other.best)

    def best(count: int) -> list[Plan]:
        return sorted(plans, key=lambda plan: -plan.objective)[:count]

    for number, heads in enumerate(starts, 1):
        if stop.due:
            break
        progress(f"Committing the units from other heads: {number} of {len(starts)}")
        try_from(heads)
    for plan in best(KEPT_STARTS):
        if not stop.due:
            try_from(heads_of(problem.river, plan))
    for plan in best(KEPT_STARTS):
        if not stop.due:
            plans.append(refined(problem, plan, settings.gap))
    search.converged = bool(plans) and not stop.due
    search.best = next(iter(best(1)), None)


def _runs_alike(ours: Plan, theirs: Plan) -> bool:
    """Whether it has the other's commitments, and earns no more."""
    return bool(
        (ours.operation.running == theirs.operation.running).all() and ours.objective <= theirs.objective
    )


def _needs_windows(problem: DispatchProblem, stage: LinearProgram) -> bool:
    choices = int((stage.integer & (stage.upper > stage.lower)).sum())
    sold = len(problem.delivered_periods) or int(np.count_nonzero(np.nan_to_num(problem.sold_mw)))
    return sold > MOST_WHOLE_PERIODS and choices > MOST_WHOLE_CHOICES


def _without_a_search(trial: LinearisedDispatch) -> Plan:
    """The best of the simple plans: the relaxation's commitments rounded, those of before, and all off."""
    problem, river, relaxed = trial.problem, trial.problem.river, _relaxed(trial).commitments
    relaxed.pop("spilling", None)
    ran = {position for position, machine in enumerate(river.machines) if machine.unit.running}
    as_before = np.zeros(relaxed["on"].shape)
    groups = np.array([combination.group for combination in river.combinations])
    choices = []
    for least in (0.5, 0.001, 0.999, np.inf):
        choice = {name: np.where(shares > least, 1.0, 0.0) for name, shares in relaxed.items()}
        # A group runs if its combinations together are above that share, and then its largest share does.
        for group in np.unique(groups):
            shares = relaxed["on"][groups == group]
            is_largest = np.arange(len(shares))[:, None] == shares.argmax(axis=0)
            choice["on"][groups == group] = is_largest & (shares.sum(axis=0) > least)
        choices.append(choice)
    for number, combination in enumerate(river.combinations):
        of_group = {m for one in river.combinations if one.group == combination.group for m in one.positions}
        if set(combination.positions) == ran & of_group:
            as_before[number] = trial.stage.upper[trial.columns["on"][number]]
    plans = []
    for choice in (*choices, choices[-1] | {"on": as_before}):
        rough = trial.solved(trial.integers(choice))
        if (plan := rough and settled(problem, rough)) is not None:
            plans.append(plan)
    if not plans:
        raise SolverError("No plan for the units could be settled, even with all of them off.")
    return max(plans, key=lambda plan: plan.objective)
