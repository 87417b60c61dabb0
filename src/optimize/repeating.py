"""What lets a run repeat or resume: a stream for each use of random numbers, and a journal of its steps."""

from enum import IntEnum, unique
from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = dict[str, Any]  # numbers and arrays, by name


class Journal:
    """A journal of finished steps by name. This one keeps nothing."""

    def recall(self, name: str) -> Record | None:
        return None

    def record(self, name: str, step: Record) -> None:
        pass


@unique
class Stream(IntEnum):
    """A use of random numbers. A changed number changes what a seed gives."""

    PILOT = 0
    CANDIDATE = 1
    REPLICATION = 2
    EVALUATION = 3
    CONTROLS = 4
    FUTURE = 10
    TRIALS = 11
    SAMPLED_INFLOW = 20
    DAY_FORECAST = 21
    SAMPLED_PRICE = 22
    INFLOW_FORECAST = 23
    YEAR_FORECAST = 30
    SAMPLED_RESERVE_PRICE = 31
    CHAIN = 40
    TABLE = 41
    CHAIN_YEARS = 42
    STAGE_PATHS = 50
    PASSES = 51
    POLICY_PATHS = 52
    STATE_FORECAST = 53

    def random(self, seed: int, *more: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value, *more])
