"""A backtest's finished days on disk."""

import io
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from forecast.errors import InputError
from forecast.readers.files import open_archive, read_bytes
from hydroplan.output.folder import write_together
from optimize.backtest.stretch import TradedDay
from optimize.backtest.trading import BIDDERS
from optimize.models.water_value import CutWaterValue, FlatWaterValue, WaterValue


@dataclass(frozen=True)
class DayFiles:
    folder: Path

    def recall(self, day: date) -> TradedDay | None:
        if not (path := self.folder / f"{day}.npz").exists():
            return None
        open_archive(
            content := read_bytes(path), path, InputError(f"{path}: it is damaged. Remove it, and resume.")
        )
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        operations = {
            name: {
                key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{name}.")
            }
            for name in BIDDERS
        }
        water: WaterValue = (
            FlatWaterValue(float(arrays["eur_mwh"]))
            if "eur_mwh" in arrays
            else CutWaterValue(arrays["intercepts"], arrays["slopes"])
        )
        return TradedDay(operations, water, bool(arrays["converged"]))

    def record(self, day: date, traded: TradedDay) -> None:
        arrays = {
            f"{name}.{key}": values for name, own in traded.operations.items() for key, values in own.items()
        }
        buffer = io.BytesIO()
        np.savez(buffer, converged=traded.converged, **vars(traded.water), **arrays)  # type: ignore[arg-type]
        write_together(self.folder, {f"{day}.npz": buffer.getvalue()})
