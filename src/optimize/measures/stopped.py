"""The measures of the best plan so far, on as many scenarios as the seconds after a stop allow."""

import time
from contextlib import suppress
from dataclasses import replace

from hydroplan_base import AbandonedError
from optimize.engine import InProcess
from optimize.measures.result import BestPlan, Result
from optimize.measures.saa import SaaLoop
from optimize.measures.submission import Submission

COUNTS = (8, 32, 128, 512)  # of scenarios, tried in turn
LARGE_COUNTS = (4, 16, 64)
SPARE_SECONDS = 1.0  # more scenarios are not worth the report's time
ORDER_SCENARIOS = 256  # whose prices shape the exported orders


def measured_after_stop(saa: SaaLoop, best: BestPlan) -> Result | None:
    """The result on as many scenarios as there is time for.

    None if not even the fewest scenarios could be tried. Bids have their orders if those were ready.
    """
    # The workers may be busy with the step that was abandoned, and new ones take seconds to start.
    saa.work.workers.close(at_once=True)
    saa = replace(saa, work=replace(saa.work, workers=InProcess()))
    fewest, *more = LARGE_COUNTS if saa.study.stochastic.program.large else COUNTS

    def measured(count: int, sent: Submission | None) -> tuple[Result, float]:
        began = time.monotonic()
        result = saa.measured(best, sent, min(count, saa.settings.evaluation), relax=True)
        return result, (time.monotonic() - began) / count

    result = None
    with suppress(AbandonedError):
        result, seconds_each = measured(fewest, None)
        if (sent := saa.orders(best.decision, ORDER_SCENARIOS)) is not None:
            result, seconds_each = measured(fewest, sent)
        for count in more:
            if (
                count > saa.settings.evaluation
                or count * seconds_each + SPARE_SECONDS > saa.work.stop.seconds_allowed
            ):
                break
            result, seconds_each = measured(count, sent)
    return result
