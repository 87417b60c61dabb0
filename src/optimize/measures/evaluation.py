"""A decision and its orders, tried on scenarios beside the alternatives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from hydroplan_base import Array, Progress
from optimize.engine import ABSOLUTE_GAP
from optimize.measures.study import Instance
from optimize.measures.submission import Submission
from optimize.models.counterflow import counterflow_table, pair_flows
from optimize.models.horizon import warn_of_later_limits
from optimize.models.readout import Bands, Slacks, expected_operation
from optimize.models.tables import level_tables, schedule_table
from optimize.watercourse import RiverState, spilling_early, state_table

MOST_INTEGER_SCENARIOS = 32  # that are each solved with foresight, integers and all


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Each scenario's profit under a decision, its submitted orders, and the alternatives."""

    decided: Array
    submitted: Array | None
    ladder: Array | None
    expected_value: Array
    doing_nothing: Array | None
    tables: dict[str, pd.DataFrame]
    may_spill_early: bool  # from a reservoir that is not full, as a linear model can


@dataclass(frozen=True, eq=False)
class Foresight:
    """What knowing each scenario would add to a decision's profit. With `relaxed`, at most that."""

    gains: Array
    unproven: float  # what it might add beyond them
    subsample: bool
    relaxed: bool

    @property
    def method(self) -> Literal["exact", "relaxation", "subsample"]:
        return "relaxation" if self.relaxed else "subsample" if self.subsample else "exact"


def evaluate(instance: Instance, decision: Array, sent: Submission | None, progress: Progress) -> Evaluation:
    study, scenarios, recourse = instance.study, instance.scenarios, instance.recourse
    problem, program = study.problem, recourse.program
    slacks = Slacks(
        problem.river, problem.limits(), problem.terms.limits if problem.terms else (), program.second.layout
    )
    bands = Bands(problem.river, scenarios, program.second.layout)
    progress(f"Trying the plan on {len(scenarios):,} scenarios")
    tracked = sparse.vstack([bands.tracked, pair_flows(problem.river, program.second.layout)], format="csr")
    detail = recourse.detail(decision, slacks.columns, tracked)
    banded, paired = np.hsplit(detail.tracked, [bands.tracked.shape[0]])
    submitted = ladder = None
    if sent is not None:
        progress("Trying the exported orders and the planner's ladder on them")
        submitted, ladder = sent.profits(instance)
    progress("Trying the plan for the average forecast on them")
    expected_value, nothing = recourse.attained_profits(study.ev_decision), problem.doing_nothing()
    doing_nothing = None if nothing is None else recourse.attained_profits(program.first.layout.pack(nothing))
    profits = {
        "scenario": [scenarios.label(scenario) for scenario in range(len(scenarios))],
        "probability": scenarios.probability,
        "profit": detail.profits.round(2),
        "ev_plan_profit": expected_value.round(2),
    }
    means = program.second.layout.unpack(detail.mean)
    expected = expected_operation(problem.river, scenarios, means)
    river, calendar = problem.river, scenarios.calendar
    warn_of_later_limits(problem.horizon.broken_later(means))
    # A mean of scenarios may spill below full. That misleads only where the spill can earn something.
    early = [
        r
        for r in spilling_early(river, calendar, river.inflow(scenarios.mean())[0], expected)
        if len(scenarios) == 1 or river.spillways[r].target is not None
    ]
    tables = {
        **study.tables(decision),
        **(sent.tables | {"expected_sales": sent.orders.expected_sales(scenarios)} if sent else {}),
        **problem.sensitivity(recourse),
        "schedule": schedule_table(problem.river, scenarios.calendar.times, expected),
        **level_tables(problem.river, scenarios.calendar.times, expected),
        "closing_state": state_table(river, RiverState.after(river, calendar, expected)),
        "bands": bands.table(banded),
        "profits": pd.DataFrame(profits),
        "violations": slacks.table(detail.flagged, scenarios),
    }
    if problem.river.pumps:
        times, labels = scenarios.calendar.times, list(map(scenarios.label, range(len(scenarios))))
        flows = paired.reshape(len(scenarios), -1, 2, len(times))
        tables["counterflow"] = counterflow_table(problem.river, times, flows, labels)
    return Evaluation(detail.profits, submitted, ladder, expected_value, doing_nothing, tables, bool(early))


def with_foresight(
    instance: Instance, decided: Array, most: int | None, seed: int, progress: Progress, relax: bool = False
) -> Foresight:
    """Plan each scenario with foresight, or `most` drawn at random, if they are equally likely.

    Integers are relaxed for many scenarios, and with `relax` for any number.
    """
    scenarios, recourse = instance.scenarios, instance.recourse
    if subsample := most is not None and most < len(scenarios) and not np.ptp(scenarios.probability):
        chosen = np.random.default_rng(seed).choice(len(scenarios), most, replace=False)
        scenarios, decided = scenarios.take(chosen), decided[chosen]
    progress(f"Planning {len(scenarios):,} of them with foresight")
    relaxed = bool(recourse.program.first.integer.any()) and (
        relax or len(scenarios) > MOST_INTEGER_SCENARIOS
    )
    best, bounds = instance.study.wait_and_see(scenarios, recourse.workers, relaxed)
    best, risk = np.maximum(best, np.minimum(decided, bounds)), instance.study.risk
    unproven = risk.objective(bounds, scenarios.probability) - risk.objective(best, scenarios.probability)
    return Foresight(best - decided, unproven if unproven > ABSOLUTE_GAP else 0.0, subsample, relaxed)
