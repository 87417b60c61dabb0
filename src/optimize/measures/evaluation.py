"""A decision tried on scenarios, beside the alternatives."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hydroplan_base import Array, Progress
from optimize.engine import ABSOLUTE_GAP
from optimize.measures.study import Instance
from optimize.measures.submission import Submission
from optimize.models.readout import Bands, Slacks, expected_operation, schedule_table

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
    slacks = Slacks(problem.river, problem.limits(), problem.user_limits(study.mean), program.second.layout)
    bands = Bands(problem.river, scenarios, program.second.layout)
    progress(f"Trying the plan on {len(scenarios):,} scenarios")
    detail = recourse.detail(decision, slacks.columns, bands.tracked)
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
    expected = expected_operation(problem.river, scenarios, program.second.layout.unpack(detail.mean))
    tables = {
        **study.tables(decision),
        **(sent.orders.tables() if sent else {}),
        **problem.sensitivity(recourse),
        "schedule": schedule_table(problem.river, scenarios.calendar.times, expected),
        "bands": bands.table(detail.tracked),
        "profits": pd.DataFrame(profits),
        "violations": slacks.table(detail.flagged, scenarios),
    }
    return Evaluation(detail.profits, submitted, ladder, expected_value, doing_nothing, tables)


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
