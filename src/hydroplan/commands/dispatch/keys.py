"""The keys of `dispatch`."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import PositiveInt

from hydroplan.keys.solving import WaterKeys
from hydroplan.keys.values import HistoryKey, path_or
from optimize.commitment.settings import Search


class Config(WaterKeys):
    writes: ClassVar[tuple[str, ...]] = (
        *("result.json", "units.csv", "schedule.csv", "trades.csv"),
        *("violations.csv", "levels.csv", "counterflow.csv"),
    )

    sold: Annotated[Path | pd.Series | pd.DataFrame, path_or(pd.Series, pd.DataFrame)] | None
    cleared: HistoryKey | None
    days: PositiveInt | None
    step: Literal["1h", "15min"] | None
    search: Search

    @property
    def runs_on_segments(self) -> bool:
        return False

    def as_run(self) -> dict[str, Any]:
        return super().as_run() | ({} if self.sold is None else {"start": self.start})

    def input_files(self) -> list[Path]:
        of_a_solve = [self.sold / "config.yaml"] if isinstance(self.sold, Path) and self.sold.is_dir() else []
        return super().input_files() + of_a_solve
