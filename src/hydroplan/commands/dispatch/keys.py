"""The keys of `dispatch`."""

from typing import Any, ClassVar, Literal

from pydantic import PositiveInt

from hydroplan.keys.solving import SoldKeys
from optimize.planning.settings import Search


class Config(SoldKeys):
    writes: ClassVar[tuple[str, ...]] = (
        *("result.json", "units.csv", "schedule.csv", "trades.csv"),
        *("violations.csv", "levels.csv", "counterflow.csv", "unit_reserves.csv"),
        *("misses.csv", "proposed_trades.csv", "closing_state.csv", "cleared_blocks.csv"),
    )

    days: PositiveInt | None
    step: Literal["1h", "15min"] | None
    search: Search
    deliver: bool

    @property
    def runs_on_segments(self) -> bool:
        return False

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | (
            {}
            if self.sold is None and self.loaded_state.time is None and self.state_time is None
            else {"start": self.start}
        )
