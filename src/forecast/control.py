"""How long work tells of its progress, and is told to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

Progress = Callable[[str], None]


def silent(_: str) -> None:
    pass


@dataclass
class Stop:
    """Tells every loop to return its best result: at a time since the epoch, or on request."""

    deadline: float = math.inf
    requested: bool = False

    def request(self) -> None:
        self.deadline, self.requested = 0.0, True

    def within(self, seconds: float | None) -> None:
        if seconds is not None:
            self.deadline = min(self.deadline, time.time() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.time(), 0.0)

    @property
    def due(self) -> bool:
        return self.seconds_left == 0
