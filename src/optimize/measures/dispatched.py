"""What exported orders earn with whole commitments and true heads, beside what the linear model says."""

from dataclasses import dataclass

import numpy as np

from hydroplan_base import Array, Progress
from optimize.measures.evaluation import Evaluation, Submission
from optimize.measures.intervals import Interval
from optimize.measures.study import Instance
from optimize.planning.search import commit
from optimize.planning.settings import BRIEF
from optimize.planning.task import Task


@dataclass(frozen=True, eq=False)
class Losses:
    """The linear profit less the dispatched one: in all scenarios, by `probability`, or in a random few."""

    eur: Array
    probability: Array | None

    def interval(self, tail: float) -> Interval:
        if self.probability is None:
            return Interval.for_mean(self.eur, tail)
        return Interval.exact(float(self.probability @ self.eur))


def dispatch_losses(
    instance: Instance,
    decision: Array,
    sent: Submission | None,
    evaluation: Evaluation,
    most: int,
    seed: int,
    progress: Progress,
) -> Losses | None:
    """The losses in at most so many scenarios. None for none, without orders, or without heads and units."""
    if instance.study.problem.linear is None or sent is None or evaluation.submitted is None or not most:
        return None
    scenarios, day = instance.scenarios, instance.study.bidding_alone(decision)[0].under_certainty()
    chosen, probability = np.arange(len(scenarios)), scenarios.probability
    if len(scenarios) > most:
        chosen = np.random.default_rng(seed).choice(len(scenarios), most, p=probability)
    sold, profits = sent.orders.sold(scenarios.price[chosen]), np.empty(len(chosen))
    tasks = ((Task(day, scenarios.take(chosen[[n]]), sold[n]),) for n in range(len(chosen)))
    for done, (number, profit) in enumerate(instance.recourse.workers.map(_dispatched_profit, tasks), 1):
        profits[number] = profit
        progress(f"Dispatching the units to meet the orders: {done} of {len(chosen)} scenarios")
    return Losses(evaluation.submitted[chosen] - profits, probability if len(scenarios) <= most else None)


def _dispatched_profit(task: Task) -> float:
    return commit(task, BRIEF, near=task.day.linear).plan.profit
