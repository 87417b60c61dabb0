"""Scenarios cut into stages, with a price for each load block."""

from dataclasses import dataclass
from itertools import accumulate
from math import ceil
from typing import Self

import numpy as np
import pandas as pd

from forecast.sampling.sampler import Sampler
from forecast.series import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan_base import Array, limits
from optimize.engine import Work
from optimize.water_values.interface import ScenarioSource, filed_weeks
from optimize.water_values.sddp.settings import SddpSettings
from optimize.watercourse import River

HORIZON_WEEKS = 4 * YEAR_WEEKS
LATE_STAGE_WEEKS = 4
PATHS = {"markov": 512, "independent": 32}
STEP = 3 * HOUR  # of the prices that are sorted into load blocks
BATCH_VALUES = 25_000_000  # drawn at once, since all the paths in such steps would take gigabytes


@dataclass(frozen=True, eq=False)
class Paths:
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


def filed_paths(river: River, scenarios: Scenarios, settings: SddpSettings) -> Paths:
    """A file's paths, with a stage for each of its weeks."""
    stages = _stages(scenarios.calendar.start, [1] * filed_weeks(scenarios, "sddp", settings.weeks))
    return Paths.from_scenarios(river, scenarios, stages, settings.load_blocks)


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
        weeks, count = (
            settings.weeks or HORIZON_WEEKS,
            settings.scenarios or PATHS[settings.process],
        )
        late, odd = divmod(max(weeks - weekly, 0), LATE_STAGE_WEEKS)
        stages = _stages(start, [1] * (min(weekly, weeks) + odd) + [LATE_STAGE_WEEKS] * late)
        limits.check_sample(
            count, len(stages) * (len(river.storages) + settings.load_blocks), f"{key}.scenarios={count}"
        )
        calendar = Calendar(start, STEP, weeks * (WEEK // STEP))
        fitting = max(BATCH_VALUES // (calendar.periods * (len(river.stations) + 1)), 1)
        batch = 2 ** int(np.log2(fitting))  # which suits Sobol points
        return cls(river, source.sampler(calendar, "sobol"), stages, count, batch, settings.load_blocks)

    def draw(self, random: np.random.Generator, work: Work) -> Paths:
        parts = []
        for number, stream in enumerate(random.spawn(ceil(self.count / self.batch))):
            work.stop.check()
            work.progress(f"Drawing scenarios: {number * self.batch:,} of {self.count:,}")
            drawn = self.sampler.draw(min(self.batch, self.count - number * self.batch), stream)
            parts.append(Paths.from_scenarios(self.river, drawn, self.stages, self.blocks))
        price, inflow = np.concatenate([p.price for p in parts]), np.concatenate([p.inflow for p in parts])
        return Paths(self.stages, price, inflow, np.full(self.count, 1 / self.count))


def _stages(start: pd.Timestamp, weeks: list[int]) -> tuple[Calendar, ...]:
    starts = accumulate(weeks, initial=0)
    return tuple(Calendar(start + first * WEEK, n * WEEK, 1) for first, n in zip(starts, weeks, strict=False))


def _block_means(price: Array, blocks: int) -> Array:
    """[path, block]: the means over equal shares of each path's periods, from the dearest down."""
    ranked = -np.sort(-price, axis=1)
    return ranked.repeat(blocks, axis=1).reshape(len(price), blocks, -1).mean(axis=2)
