"""The search for the best commitment: mixed-integer programs, each at the mean heads of the plans so far."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forecast.series import Scenarios
from hydroplan_base import Progress, SolverError, Stop, silent
from optimize.engine.compile import highs
from optimize.market import Market, OrderBook
from optimize.models.parts import Linearisation, Place, Reserves, WaterValue
from optimize.models.problems.day_ahead.model import DayAheadModel
from optimize.planning.settings import Search
from optimize.planning.settling import Heads, heads_of, settled
from optimize.planning.task import Task
from optimize.planning.trials import Plan, Trial
from optimize.watercourse import River

HEAD_ROUNDS = 3  # linear programs that find the first heads
BID_TOLERANCE = 5e-4  # of a curve's greatest power, which it may lose to have fewer points
ALLOWED_EUR = 0.01
STUCK = 0.25  # a round that closes less than this share of the allowed gap is the last


class Commitment(NamedTuple):
    """The best plan found, and how much more than it another commitment may earn, in EUR."""

    plan: Plan
    gap_eur: float
    rounds: int
    converged: bool


def at_the_price(
    river: River,
    water: WaterValue,
    scenario: Scenarios,
    market: Market | None = None,
    reserves: Reserves | None = None,
) -> Task:
    """The task of selling all power at the price."""
    book = OrderBook.at_any_price(scenario.calendar, market or Market())
    return Task(
        DayAheadModel(river, scenario.calendar, book, water, reserves=reserves),
        scenario,
        np.full(scenario.calendar.periods, np.nan),
    )


def linearisation_for(river: River, water: WaterValue, mean: Scenarios) -> Linearisation | None:
    """The linearisation to plan on: at the heads of a plan for the mean forecast, if any part needs one."""
    if not river.committed:
        return None
    heads = _first_heads(at_the_price(river, water, mean))
    return Linearisation.at(river, mean.calendar, *heads, tolerance=BID_TOLERANCE if river.has_heads else 0)


def _first_heads(task: Task) -> Heads:
    """The mean heads of some plans with relaxed commitments."""
    river, calendar = task.river, task.scenario.calendar
    opening = np.tile(river.start_volume_he()[:, None] / river.he_per_unit, calendar.periods)
    heads = Heads(opening, np.zeros((len(river.waterways), calendar.periods)))
    for number in range(HEAD_ROUNDS if river.has_heads else 0):
        plan = _relaxed(Trial(task, task.linearised(*heads, tolerance=BID_TOLERANCE)))
        # The first plan knew no gain from the heads, and is dropped.
        heads = heads.towards(heads_of(river, plan), 1 / max(number, 1))
    return heads


def _relaxed(trial: Trial) -> Plan:
    if (plan := trial.solved({})) is None:
        raise SolverError("HiGHS found no plan for the units, though they may all stand still.")
    return plan


def commit(
    task: Task,
    settings: Search,
    stop: Stop | None = None,
    progress: Progress = silent,
    near: Linearisation | None = None,
) -> Commitment:
    """The best commitment that the search finds. It may begin at the heads of a linearisation `near` it.

    Only with a `stop` does an interrupted search return its best so far.
    """
    progress("Finding the heads")
    heads = (
        _first_heads(task) if near is None else Heads(near.opening_he / task.river.he_per_unit, near.mw_per_m)
    )
    search = _Rounds(task, settings, heads)
    interruption, stop = (nullcontext(), Stop()) if stop is None else (stop.abandonable(), stop)
    with interruption:
        while search.count < settings.max_rounds and not stop.due:
            so_far = f": {search.best.profit:,.0f} EUR so far" if search.best else ""
            progress(f"Committing the units, round {search.count + 1}{so_far}")
            if not search.run_one(stop.seconds_left):
                break
    if search.best is None:
        stop.check()
        search.best = _without_a_search(search.trial())
    return Commitment(search.best, search.gap_eur, search.count, search.converged)


@dataclass
class _Rounds:
    """The state of a search. `exact` has the curves whose envelopes have promised too much."""

    task: Task
    settings: Search
    heads: Heads
    best: Plan | None = None
    exact: set[Place] = field(default_factory=set)
    count: int = 0
    bound: float = np.inf  # the least of the rounds'
    converged: bool = False

    def trial(self) -> Trial:
        # Without heads the model's bound is a proof, so its curves must lose nothing.
        tolerance = self.settings.gap if self.task.river.has_heads else 0
        return Trial(
            self.task,
            self.task.linearised(*self.heads, whole=True, tolerance=tolerance, exact=self.exact),
        )

    def run_one(self, seconds: float) -> bool:
        """Solve the mixed-integer program, and settle its plan. Returns whether to go on."""
        trial, gap_before_eur = self.trial(), self.gap_eur
        self.count += 1
        found = highs.search(
            trial.stage,
            trial.integers(self.best.commitments) if self.best else {},
            "the commitment of the units",
            mip_rel_gap=self.settings.gap / 4,
            mip_abs_gap=ALLOWED_EUR / 4,
            mip_max_nodes=self.settings.max_nodes,
            time_limit=seconds,
        )
        if found.values is None:
            return False
        allowed_eur = max(self.settings.gap * abs(found.profit), ALLOWED_EUR)
        self.bound = min(self.bound, found.bound)
        if self.gap_eur <= allowed_eur:
            self.converged = True
            return False
        integers = np.flatnonzero(trial.stage.integer)
        fixed = dict(zip(integers.tolist(), found.values[integers].round().tolist(), strict=True))
        if (rough := trial.solved(fixed)) is None:
            return False
        to_beat = self.best.profit if self.best else -np.inf
        if (plan := settled(self.task, rough, to_beat)) and plan.settled and plan.profit > to_beat:
            self.best = plan
        inexact = self._worth_making_exact(trial, rough, allowed_eur)
        self.exact |= inexact
        self.heads = self.heads.towards(
            heads_of(self.task.river, plan or rough), 1 / (HEAD_ROUNDS - 1 + self.count)
        )
        # With heads, the bound stays above every plan by what a first-order gain overstates.
        narrowed = gap_before_eur - self.gap_eur > STUCK * allowed_eur
        is_stuck = self.task.river.has_heads and plan is not None and not (inexact or narrowed)
        is_proven = found.bound - found.profit <= allowed_eur
        self.converged = self.gap_eur <= allowed_eur or (is_stuck and is_proven and self.best is not None)
        return not (self.converged or is_stuck) and (found.proven or self.count == 1)

    @property
    def gap_eur(self) -> float:
        return max(self.bound - self.best.profit, 0.0) if self.best else np.inf

    def _worth_making_exact(self, trial: Trial, rough: Plan, allowed_eur: float) -> set[Place]:
        """The curves that a plan has left, unless with heads that is worth too little for another round."""
        errors_mw, scenario = trial.off_their_curves(rough), self.task.scenario
        worth_eur = scenario.calendar.step_hours * np.abs(scenario.price).max() * sum(errors_mw.values())
        return (
            set() if self.task.river.has_heads and worth_eur <= allowed_eur else errors_mw.keys() - self.exact
        )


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
