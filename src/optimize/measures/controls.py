"""Control variates: quantities that move with the profit, and whose means need no LP.

Most of the profit's spread comes from the prices, so a sample with dear days flatters every plan. A far
larger sample tells how much dearer than usual they were, and a regression what that was worth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from forecast.sampling import Sampler
from forecast.series import Scenarios
from hydroplan.base import Array
from optimize.engine import Work
from optimize.measures.study import Submission

LEAST_EVALUATED = 64  # with fewer scenarios, the regression would add more error than it removes
INFLOW_DIVISOR = 16  # inflows sway the profit less than prices do, so they get fewer draws
_CHUNK = 2048  # scenarios: few enough for the processor's cache
_COLLINEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Controls:
    """The controls in a sample of independent batches.

    Each batch has `means` of its own, from other scenarios, so the spread of the corrected batches shows the
    error of those means too. Its slopes are fitted to the other batches, so its correction has no bias.
    """

    values: Array  # [scenario, control]
    means: Array  # [batch, control]

    @classmethod
    def drawn(
        cls,
        sent: Submission,
        sample: Scenarios,
        batches: int,
        sampler: Sampler,
        count: int,
        random: np.random.Generator,
        work: Work,
    ) -> Self:
        """The controls of what is sent. The means of all batches together rest on about `count` prices."""
        values, means = [], []
        for names, control, draws in (
            (("price",), sent.controls, count),
            (
                tuple(name for name in sample.series if name != "price"),
                sent.inflow_controls,
                count // INFLOW_DIVISOR,
            ),
        ):
            part = sampler.of_series(names)
            draws = max(int(draws / part.days_per_day), len(sample)) // batches
            values.append(control(sample))
            means.append([_mean(control, part, draws, stream, work) for stream in random.spawn(batches)])
        return cls(np.hstack(values), np.hstack(means))

    def luck(self, profits: Array) -> Array:
        """For each scenario, the part of its profit that comes of the controls being above their means."""
        luck = np.empty(len(profits))
        batches = np.array_split(np.arange(len(luck)), len(self.means))
        for batch, means in zip(batches, self.means, strict=True):
            slopes = _slopes(np.delete(self.values, batch, axis=0), np.delete(profits, batch))
            luck[batch] = (self.values[batch] - means) @ slopes
        return luck


def _mean(
    control: Callable[[Scenarios], Array],
    sampler: Sampler,
    count: int,
    random: np.random.Generator,
    work: Work,
) -> Array:
    chunks = -(-count // _CHUNK)
    means = []
    for stream in random.spawn(chunks):
        work.stop.check()
        means.append(control(sampler.draw(-(-count // chunks), stream)).mean(axis=0))
    return np.mean(means, axis=0)


def _slopes(controls: Array, profits: Array) -> Array:
    """By least squares. A control that varies only by rounding gets none."""
    spread = controls.std(axis=0)
    scale = np.where(spread > _COLLINEAR * np.abs(controls).mean(axis=0), spread, np.inf)
    standard = (controls - controls.mean(axis=0)) / scale
    return np.linalg.lstsq(standard, profits - profits.mean(), rcond=_COLLINEAR)[0] / scale
