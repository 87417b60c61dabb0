"""`hydroplan compare`"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hydroplan import defaults as defaults
from hydroplan.calling import File, command, executed
from hydroplan.calling import Files as Files
from hydroplan.calling import Keys as Keys

if TYPE_CHECKING:
    from pandas import DataFrame

EXAMPLES = ("runs=sweep", "runs=sweep show=[vrp,evpi]")


@command
def compare(
    *overrides: str,
    runs: File | None = None,
    show: Sequence[str] | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> DataFrame:
    """Set a sweep's results against the keys that varied.

    Args:
        *overrides: Keys as on the command line, such as "runs=sweep".
        runs: The `out` of a sweep, or a folder of runs.
        show: The results to print and plot, such as [vrp,evpi]. The table has them all.
        out: The folder to write to. In Python, nothing is written without it.
        overwrite: Whether the run may replace another's results in `out`.

    Returns:
        The table of runs.csv.
    """
    return executed(compare, locals())
