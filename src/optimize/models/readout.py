"""Read a solved river model back into tables."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from forecast.base import Array, Indices, rounded
from forecast.calendar import Calendar
from forecast.scenarios import Scenarios
from optimize.engine.program import Layout
from optimize.models.limits import Limit
from optimize.models.river_model import segment_plants
from optimize.rivers.river import River

BAND_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_TRACKED = 10_000_000


def schedule_table(river: River, calendar: Calendar, values: dict[str, Array]) -> pd.DataFrame:
    """A row per plant and period. The volume is that at the period's end, in the river's unit."""
    return by_plant_and_time(river, calendar.times, by_plant(river, values))


def by_plant(river: River, values: dict[str, Array]) -> dict[str, Array]:
    """The columns of the schedule, each [plant, period]."""
    ownership = np.equal.outer(range(len(river.plants)), segment_plants(river))
    efficiency = np.array([segment.mw_per_m3s for plant in river.plants for segment in plant.curve])
    return {
        "discharge_m3s": ownership @ values["flow"],
        "spill_m3s": values["spill"],
        "volume": values["volume"] / river.he_per_unit,
        "power_mw": (ownership * efficiency) @ values["flow"],
    }


def spill_mw(river: River, schedule: dict[str, Array]) -> Array:
    """[period]: the energy that spilled water would have given before it rejoins the river."""
    energy = river.energy_mwh_per_he()
    lost = energy.copy()
    for route in river.routes:
        lost[route.source] -= (route.release == "spill") * energy[route.target]
    return lost @ schedule["spill_m3s"]


def outflow_m3s(river: River, schedule: dict[str, Array]) -> Array:
    """[period]: what is released to the sea."""
    kept = sum(schedule[f"{route.release}_m3s"][route.source] for route in river.routes)
    return (schedule["discharge_m3s"] + schedule["spill_m3s"]).sum(axis=0) - kept


def by_plant_and_time(river: River, times: pd.DatetimeIndex, columns: dict[str, Array]) -> pd.DataFrame:
    """From arrays [plant, period]."""
    index = pd.MultiIndex.from_product([river.names, times], names=["plant", "time"])
    return pd.DataFrame(
        {name: rounded(array.ravel()) for name, array in columns.items()}, index
    ).reset_index()


def power_matrix(river: River, layout: Layout) -> sparse.csr_array:
    """[period, column]: it turns a solution into the river's power in MW."""
    flows, every = layout.unpack(np.arange(layout.size))["flow"], sparse.eye_array(layout.size, format="csr")
    efficiency = [segment.mw_per_m3s for plant in river.plants for segment in plant.curve]
    return sum(mw_per_m3s * every[columns] for mw_per_m3s, columns in zip(efficiency, flows, strict=True))


class Bands:
    """How the reservoirs and the river's power and sales spread over the scenarios."""

    def __init__(self, river: River, scenarios: Scenarios, layout: Layout) -> None:
        self._river, self._scenarios = river, scenarios
        columns, periods = layout.unpack(np.arange(layout.size)), scenarios.calendar.periods
        # Long horizons on many scenarios are followed in some of their periods only.
        self._periods = np.arange(periods)[:: 1 + len(scenarios) * columns["volume"].size // MOST_TRACKED]
        every = sparse.eye_array(layout.size, format="csr")
        power = power_matrix(river, layout)[self._periods]
        volumes = every[columns["volume"][:, self._periods].ravel()] / river.he_per_unit
        self._totals = {"power_mw": power} | (
            {"sold_mw": every[columns["sold"][self._periods]]} if "sold" in columns else {}
        )
        self.tracked = sparse.vstack([volumes, *self._totals.values()], format="csr")

    def table(self, tracked: Array) -> pd.DataFrame:
        """From each scenario's values of `tracked`."""
        weights, names = self._scenarios.probability, self._river.names
        quantiles = np.quantile(tracked, BAND_QUANTILES, axis=0, weights=weights, method="inverted_cdf")
        rows = [*(("volume", name) for name in names), *((total, None) for total in self._totals)]
        series = pd.DataFrame(rows, columns=["quantity", "plant"])
        table = series.merge(pd.DataFrame({"time": self._scenarios.calendar.times[self._periods]}), "cross")
        spread = zip(BAND_QUANTILES, rounded(quantiles), strict=True)
        return table.assign(**{f"q{100 * share:02.0f}": values for share, values in spread})


class Slacks:
    """The columns of a compiled river model that break a limit."""

    def __init__(self, river: River, limits: list[Limit], layout: Layout) -> None:
        positions = layout.unpack(np.arange(layout.size))
        self._meaning = {
            int(column): (limit.name, river.names[plant], period, limit.unit)
            for limit in limits
            for column, (plant, period) in zip(
                positions[f"{limit.name}_slack"].ravel(), product(limit.plants, limit.periods), strict=True
            )
        }

    @property
    def columns(self) -> Indices:
        return np.array(list(self._meaning), dtype=int)

    def table(self, flagged: Array, scenarios: Scenarios) -> pd.DataFrame:
        """From rows of scenario, column and value: the limits broken, the worst first."""
        rows = [
            (*self._meaning[int(column)], scenarios.label(int(scenario)), round(amount, 6))
            for scenario, column, amount in sorted(flagged.tolist(), key=lambda row: (-round(row[2], 6), row))
        ]
        table = pd.DataFrame(rows, columns=["limit", "plant", "time", "unit", "scenario", "amount"])
        table.insert(5, "unit", table.pop("unit"))
        return table.assign(time=scenarios.calendar.times[table["time"].to_numpy(dtype=int)])
