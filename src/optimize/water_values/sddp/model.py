"""The river as a multi-stage problem, and the stocks at which its cuts are trained."""

from dataclasses import dataclass

import numpy as np
from pyomo.environ import Block

from forecast.series import WEEK, YEAR_WEEKS, Calendar
from hydroplan_base import Array
from optimize.engine import CutPolicy, Data, Layout, MarkovStage, PolicyGraph, Program, Risk, Training, Work
from optimize.engine.compile.compiler import compile_problem
from optimize.models.opening_stock import FromOpeningStock
from optimize.models.parts import LEAST_VIOLATION_PRICE, VIOLATION_FACTOR, add_load_blocks, inflow_data
from optimize.water_values.sddp.process import Process
from optimize.water_values.sddp.settings import SddpSettings
from optimize.watercourse import River

FIRST_FILLS = (0.1, 0.5, 0.9)
FILL_SPREAD = 0.2  # of each reservoir, around a random fill that they share
JUMP_STAGES = 26  # between a path's jumps, on average


@dataclass(frozen=True, eq=False)
class StageModel(FromOpeningStock):
    """One stage in load blocks."""

    period: Calendar
    discount: float

    def add_second_stage(self, second: Block, first: Block, data: Data) -> None:
        add_load_blocks(second, self.river, self.period, data, list(first.stock.values()), self.discount)


def policy_graph(river: River, process: Process, closing_eur_mwh: float, discount_rate: float) -> PolicyGraph:
    programs: dict[object, Program] = {}
    # One price of broken limits for all stages, since water may be kept for the dearest of them.
    dearest = max(float(np.abs(stage.price).max()) for stage in process.stages)
    stages, penalty = [], VIOLATION_FACTOR * max(dearest, closing_eur_mwh, LEAST_VIOLATION_PRICE)
    for stage in process.stages:
        period, count = stage.period, len(stage.price)
        ends = river.end_volume_he() if stage is process.stages[-1] else np.zeros(len(river.storages))
        discount = (1 + discount_rate) ** -(period.step / WEEK / YEAR_WEEKS)
        data = {
            "price": discount * stage.price,  # as paid at the stage's end
            **inflow_data(river, stage.inflow[..., None]),
            "violation_price": np.full(count, penalty),
            "end_volume": np.tile(ends, (count, 1)),
        }
        if (kind := period if river.has_dated_limits else period.step) not in programs:
            programs[kind] = compile_problem(StageModel(river, period, discount), Layout.for_data(data))
        numbers = programs[kind].sample(data, stage.branching.chances).data
        stages.append(MarkovStage(programs[kind], stage.branching, numbers, discount))
    return PolicyGraph(tuple(stages), closing_eur_mwh * river.energy_mwh_per_he())


def stocks_at(river: River, fills: Array) -> Array:
    """The stocks in HE at fills that are [trial, reservoir], or [trial, 1] for all reservoirs alike."""
    least, most = river.volume_limits_he().T
    return least + fills * (most - least)


def begun(
    river: River, process: Process, closing_eur_mwh: float, settings: SddpSettings, risk: Risk, work: Work
) -> Training:
    """A training from today's stock, whose bounds leave out that stock at the closing value."""
    graph, opening = (
        policy_graph(river, process, closing_eur_mwh, settings.discount_rate),
        river.start_stock_he(),
    )
    baseline = float(graph.discounts[-1] * graph.closing_slopes @ opening)
    return Training(CutPolicy(graph, risk, work), opening, baseline)


def train(
    training: Training, river: River, settings: SddpSettings, explored: int, random: np.random.Generator
) -> bool:
    """Run the passes, and return whether they met the tolerance.

    In the first `explored` stages, some paths jump to random fills, so that the cuts serve those too.
    """

    def explore(number: int, stocks: Array, random: np.random.Generator) -> Array:
        if number >= explored:
            return stocks
        shared = random.random((len(stocks), 1))
        fills = (shared + FILL_SPREAD * random.standard_normal(stocks.shape)).clip(0, 1)
        jumps = random.random((len(stocks), 1)) < (1 / JUMP_STAGES if number else 1)
        return np.where(jumps, stocks_at(river, fills), stocks)

    anchors = stocks_at(river, np.array(FIRST_FILLS)[:, None])
    return training.run(anchors, settings.tolerance, settings.max_passes, random, explore)
