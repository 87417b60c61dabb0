"""What SDDP knows of the future: a Markov chain of price and inflow states, fitted to paths."""

import logging
from dataclasses import dataclass
from itertools import accumulate
from math import ceil
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from forecast.sampling import Sampler
from forecast.series.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan.base import Array, Indices, limits
from optimize.engine.recourse import similar_groups
from optimize.engine.sddp import Branching
from optimize.engine.workers import Work
from optimize.water_values.settings import ScenarioSource, SddpSettings, filed_weeks
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
HORIZON_WEEKS = 4 * YEAR_WEEKS
LATE_STAGE_WEEKS = 4
PATHS = {"markov": 512, "independent": 32}
STEP = 3 * HOUR  # of the prices that are sorted into load blocks
BATCH_VALUES = 25_000_000  # drawn at once, since all the paths in such steps would take gigabytes
OUTCOMES_PER_STATE = 2
PATHS_PER_STATE = 10  # on average, since a state of one path would foresee that path
LEAST_STATES = 2  # however few the paths, since one state has no persistence
SMOOTHINGS = (1.0, 0.7, 0.5, 0.35, 0.25)  # the weights that a level may give to the latest week
LAGS = 13  # the stages over which the chain should be as persistent as the paths


@dataclass(frozen=True, eq=False)
class StagePaths:
    """Each stage is a calendar of one period."""

    stages: tuple[Calendar, ...]
    price: Array  # [path, stage, load block], the dearest first
    inflow: Array  # [path, stage, reservoir], in m³/s
    probability: Array

    @classmethod
    def from_scenarios(
        cls, river: River, scenarios: Scenarios, stages: tuple[Calendar, ...], blocks: int
    ) -> Self:
        step = scenarios.calendar.step
        parts = [scenarios.on(Calendar(stage.start, step, stage.step // step)) for stage in stages]
        price = [_block_means(part.price, min(blocks, WEEK // step)) for part in parts]
        inflow = [river.inflow(part).mean(axis=2) for part in parts]
        return cls(stages, np.stack(price, axis=1), np.stack(inflow, axis=1), scenarios.probability)

    @property
    def mean_price(self) -> float:
        hours = [stage.hours for stage in self.stages]
        return float(np.average(self.probability @ self.price.mean(axis=2), weights=hours))


def filed_paths(river: River, scenarios: Scenarios, settings: SddpSettings) -> StagePaths:
    """A file's paths, with a stage for each of its weeks."""
    stages = _stages(scenarios.calendar.start, [1] * filed_weeks(scenarios, "sddp", settings.weeks))
    return StagePaths.from_scenarios(river, scenarios, stages, settings.load_blocks)


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Draws the generators' paths. The first stages are weeks. Those that value their end are longer."""

    river: River
    sampler: Sampler
    stages: tuple[Calendar, ...]
    count: int
    batch: int
    blocks: int

    @classmethod
    def checked(
        cls,
        river: River,
        source: ScenarioSource,
        start: pd.Timestamp,
        weekly: int,
        settings: SddpSettings,
        key: str,
    ) -> Self:
        """A sampler with `weekly` stages of a week. `key` is where the settings are, for messages."""
        weeks = settings.weeks or HORIZON_WEEKS
        count = settings.scenarios or PATHS[settings.process]
        late, odd = divmod(max(weeks - weekly, 0), LATE_STAGE_WEEKS)
        stages = _stages(start, [1] * (min(weekly, weeks) + odd) + [LATE_STAGE_WEEKS] * late)
        limits.check_sample(
            count, len(stages) * (len(river.storages) + settings.load_blocks), f"{key}.scenarios={count}"
        )
        calendar = Calendar(start, STEP, weeks * (WEEK // STEP))
        fitting = max(BATCH_VALUES // (calendar.periods * (len(river.stations) + 1)), 1)
        batch = 2 ** int(np.log2(fitting))  # which suits Sobol points
        return cls(river, source.sampler(calendar, "sobol"), stages, count, batch, settings.load_blocks)

    def draw(self, random: np.random.Generator, work: Work) -> StagePaths:
        parts = []
        for number, stream in enumerate(random.spawn(ceil(self.count / self.batch))):
            work.stop.check()
            work.progress(f"Drawing scenarios: {number * self.batch:,} of {self.count:,}")
            drawn = self.sampler.draw(min(self.batch, self.count - number * self.batch), stream)
            parts.append(StagePaths.from_scenarios(self.river, drawn, self.stages, self.blocks))
        price, inflow = np.concatenate([p.price for p in parts]), np.concatenate([p.inflow for p in parts])
        return StagePaths(self.stages, price, inflow, np.full(self.count, 1 / self.count))


def _stages(start: pd.Timestamp, weeks: list[int]) -> tuple[Calendar, ...]:
    starts = accumulate(weeks, initial=0)
    return tuple(Calendar(start + first * WEEK, n * WEEK, 1) for first, n in zip(starts, weeks, strict=False))


def _block_means(price: Array, blocks: int) -> Array:
    """[path, block]: the means over equal shares of each path's periods, from the dearest down."""
    ranked = -np.sort(-price, axis=1)
    return ranked.repeat(blocks, axis=1).reshape(len(price), blocks, -1).mean(axis=2)


class Outcomes(NamedTuple):
    """What can happen in one stage."""

    period: Calendar
    branching: Branching
    price: Array  # [outcome, load block]
    inflow: Array  # [outcome, reservoir]
    levels: Array  # [state, price or inflow]: the mean levels of its paths
    probability: Array  # [state]


@dataclass(frozen=True, eq=False)
class Process:
    """The stages' outcomes.

    A state is a class of the price's level, and within it, one of the inflow's. A level is a mean of the
    weeks so far that falls off exponentially, with the weight `smoothing` on the latest.
    """

    stages: tuple[Outcomes, ...]
    smoothing: Array  # [price or inflow]
    mean_price: float

    @classmethod
    def fit(cls, river: River, paths: StagePaths, settings: SddpSettings) -> Self:
        possible = paths.probability > 0
        price, inflow, chance = paths.price[possible], paths.inflow[possible], paths.probability[possible]
        means = np.stack([price.mean(axis=2), inflow @ river.valued_mwh_per_he()], axis=2)
        weeks = np.array([stage.step / WEEK for stage in paths.stages])
        markov = settings.process == "markov"
        nodes = _nodes(means, chance, settings) if markov else (1, 1)
        smoothing = np.array([_best_smoothing(means[..., q], weeks, chance, nodes[q]) for q in range(2)])
        levels = smoothed(means, weeks, smoothing)
        most = OUTCOMES_PER_STATE * settings.price_nodes * settings.inflow_nodes if markov else len(chance)
        stages, before = [], np.zeros(len(chance), dtype=int)
        for number, period in enumerate(paths.stages):
            states = _states(levels[:, number], chance, nodes)
            probability = np.bincount(states, chance).astype(float)
            values = np.c_[price[:, number], inflow[:, number]]
            outcomes = _outcomes(values, means[:, number], states, most // (states.max() + 1))
            branching = Branching(
                _transitions(before, states, chance),
                states[np.unique(outcomes, return_index=True)[1]],
                np.bincount(outcomes, chance / probability[states]).astype(float),
            )
            prices, inflows = np.split(_means(values, outcomes, chance), [price.shape[2]], axis=1)
            centres = _means(levels[:, number], states, chance)
            stages.append(Outcomes(period, branching, prices, inflows, centres, probability))
            before = states
        return cls(tuple(stages), smoothing, paths.mean_price)


def smoothed(means: Array, weeks: Array, smoothing: Array | float) -> Array:
    """The levels of means that are [path, stage, ...], in stages of so many weeks."""
    levels = means.copy()
    for number in range(1, len(weeks)):
        kept = (1 - smoothing) ** weeks[number]
        levels[:, number] = kept * levels[:, number - 1] + (1 - kept) * means[:, number]
    return levels


def _is_tree(values: Array, count: int) -> bool:
    """Whether paths, [path, stage], branch among so few values in a stage that those can be the classes."""
    most = max(len(np.unique(stage)) for stage in values.T)
    return most == 1 or (most <= count and most < len(np.unique(values, axis=0)))


def _effective_count(values: Array, chance: Array) -> int:
    """How many equally likely paths would say as much. Copies of a path count as one."""
    distinct = np.unique(values.reshape(len(values), -1), axis=0, return_inverse=True)[1].ravel()
    merged = np.bincount(distinct, chance)
    return round(1 / (merged**2).sum())


def _nodes(means: Array, chance: Array, settings: SddpSettings) -> tuple[int, int]:
    """The classes of price and of inflow, with fewer where there are few paths."""
    wanted = [settings.price_nodes, settings.inflow_nodes]
    nodes, free = list(wanted), [q for q in range(2) if not _is_tree(means[..., q], wanted[q])]

    def supported(quantities: list[int]) -> int:
        return max(_effective_count(means[..., quantities], chance) // PATHS_PER_STATE, LEAST_STATES)

    for q in free:
        nodes[q] = min(nodes[q], supported([q]))
    while free and np.prod([nodes[q] for q in free]) > supported(free):
        nodes[max(reversed(free), key=nodes.__getitem__)] -= 1
    if nodes != wanted:
        log.warning(
            "The scenarios are too few for more than %d price and %d inflow nodes, and a chain fitted to few "
            "paths partly foresees them. Give more scenarios, or use process=independent.",
            *nodes,
        )
    return nodes[0], nodes[1]


def _classes(values: Array, chance: Array, count: int) -> Indices:
    """At most `count` classes from the lowest up. The outer ones are the smallest, to keep the extremes."""
    distinct, ranks = np.unique(values, return_inverse=True)
    if len(distinct) <= count:
        return ranks
    shares = np.bincount(ranks, chance) / chance.sum()
    edges = (1 - np.cos(np.pi * np.arange(1, count) / count)) / 2
    return np.unique(np.searchsorted(edges, shares.cumsum() - shares / 2)[ranks], return_inverse=True)[1]


def _states(levels: Array, chance: Array, nodes: tuple[int, int]) -> Indices:
    by_price, by_inflow = _classes(levels[:, 0], chance, nodes[0]), np.zeros(len(chance), dtype=int)
    for members in (by_price == level for level in np.unique(by_price)):
        by_inflow[members] = _classes(levels[members, 1], chance[members], nodes[1])
    return np.unique(by_price * nodes[1] + by_inflow, return_inverse=True)[1]


def _outcomes(values: Array, means: Array, states: Indices, count: int) -> Indices:
    """Each path's outcome: in a state, one for each distinct value, or `count` groups of similar ones."""
    outcomes, first = np.zeros(len(states), dtype=int), 0
    scaled = means / np.where(means.mean(axis=0) != 0, np.abs(means).mean(axis=0), 1)
    for members in (np.flatnonzero(states == state) for state in np.unique(states)):
        labels = np.unique(values[members], axis=0, return_inverse=True)[1].ravel()
        if labels.max() >= count:
            for label, group in enumerate(similar_groups(scaled[members], count)):
                labels[group] = label
        outcomes[members] = first + labels
        first += labels.max() + 1
    return outcomes


def _means(values: Array, groups: Indices, chance: Array) -> Array:
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, chance[:, None] * values)
    return sums / np.bincount(groups, chance)[:, None]


def _transitions(before: Indices, after: Indices, chance: Array) -> Array:
    counts = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(counts, (before, after), chance)
    return counts / counts.sum(axis=1, keepdims=True)


def _best_smoothing(means: Array, weeks: Array, chance: Array, count: int) -> float:
    """The smoothing under which a chain of one quantity comes nearest to the paths' autocovariances.

    A chain on the latest week alone forgets a long spell of dear or dry weeks too soon.
    """
    if count == 1 or _is_tree(means, count):
        return 1.0
    centred = means - chance @ means

    def misfit(smoothing: float) -> float:
        classes = [_classes(levels, chance, count) for levels in smoothed(means, weeks, smoothing).T]
        total, later = 0.0, np.zeros((classes[-1].max() + 1, 0))
        for number in reversed(range(len(weeks))):
            own = _means(centred[:, [number]], classes[number], chance)
            in_chain = (np.bincount(classes[number], chance) * own[:, 0]) @ later
            in_paths = (chance * centred[:, number]) @ centred[:, number + 1 : number + 1 + LAGS]
            total += float(((in_chain - in_paths) ** 2).sum())
            if number:  # the means of the coming stages, given each class of the one before
                moves = _transitions(classes[number - 1], classes[number], chance)
                later = moves @ np.c_[own, later][:, :LAGS]
        return total

    return min(SMOOTHINGS, key=misfit)
