"""How long work tells of its progress, and is told to stop."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

Progress = Callable[[str], None]

# The seconds after a request to stop by which the running step, the result, and its files must be done.
STEP_SECONDS, RESULT_SECONDS, FILES_SECONDS = 1.0, 5.0, 7.5


class AbandonedError(KeyboardInterrupt):
    """A step is given up after a request to stop. The command line raises it wherever a step is overdue."""


def silent(_: str) -> None:
    pass


@dataclass
class Stop:
    """Tells every loop to return its best result: at a time since the epoch, or on request."""

    deadline: float = math.inf
    requested_at: float = math.inf
    allowed: float = STEP_SECONDS  # from the request until the running step is abandoned

    def request(self, at: float | None = None) -> None:
        self.deadline, self.requested_at = 0.0, min(at or time.time(), self.requested_at)

    def allow(self, seconds: float) -> None:
        self.allowed = seconds

    def check(self) -> None:
        """Call it before a long step, so that none begins after a request."""
        if self.requested:
            raise AbandonedError

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """A block that may end anywhere after a request. What follows it makes a result of what there is."""
        with suppress(AbandonedError):
            yield
        if self.requested:
            self.allow(RESULT_SECONDS)

    @property
    def requested(self) -> bool:
        return self.requested_at < math.inf

    @property
    def seconds_allowed(self) -> float:
        """The seconds that are left before the running step is abandoned."""
        return max(self.requested_at + self.allowed - time.time(), 0.0)

    @property
    def overdue(self) -> bool:
        return self.seconds_allowed == 0

    def within(self, seconds: float | None) -> None:
        if seconds is not None:
            self.deadline = min(self.deadline, time.time() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.time(), 0.0)

    @property
    def due(self) -> bool:
        return self.seconds_left == 0
