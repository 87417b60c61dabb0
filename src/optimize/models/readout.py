"""Reading a solved river model: its dispatch, its spread over the scenarios, and its broken limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forecast.series import Calendar, Scenarios
from hydroplan_base import Array, Indices, rounded
from optimize.engine import Layout
from optimize.models.parts import (
    WHOLE_RIVER,
    Limit,
    Reserves,
    held_and_short_mw,
    operating_limits,
    slack_energy,
)
from optimize.models.user_terms import UserLimit
from optimize.watercourse import Operation, River, UnitLoads, segment_power_mw, simulate

BAND_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_TRACKED = 10_000_000


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What a model or a policy decides for some periods. Each array ends with the period."""

    discharge_m3s: Array  # [waterway, period]
    spill_m3s: Array  # [reservoir, period]
    planned_he: Array  # the volumes that its model expects
    broken: Array  # [limit, part, period]: by how much, in the order of `operating_limits`
    violation_mwh: Array  # what the broken limits are priced as
    sold_mw: Array | None = None  # None, or NaN in a period, sells whatever is produced
    pumping_share: Array | None = None  # [reversible, period]
    loads: Array | None = (
        None  # [on or discharge, machine, period]; None runs the waterways on their segments
    )
    held_mw: Array | None = None  # of reserves, [product, machine, period]
    short_mw: Array | None = None  # of reserves that are sold and not held, [product, period]
    head_share: float | None = None  # as in `UnitLoads`, as is the next
    relaxed: bool = False
    reserve_sales: float = 0.0  # in EUR, as is the next
    start_cost: float | None = None  # None is that of the starts in `loads`

    def arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def met_inflow_m3s(self, today: River, real: Scenarios) -> Array:
        """The inflow, without what a negative one could not take from an empty reservoir."""
        return today.inflow(real)[0] + self.broken[-1, : len(today.storages)]

    def simulated(self, today: River, real: Scenarios) -> Operation:
        units = (
            None
            if self.loads is None
            else UnitLoads(self.loads[0], self.loads[1], self.head_share, self.relaxed)
        )
        return simulate(
            today,
            real.calendar,
            self.met_inflow_m3s(today, real),
            self.discharge_m3s,
            self.spill_m3s,
            units,
            self.pumping_share,
        )


def broken_limits(river: River, calendar: Calendar, values: dict[str, Array]) -> tuple[Array, Array]:
    """A solved model's slacks, [limit, part, period], and the MWh that they are priced as, by period."""
    limits = operating_limits(river, calendar)
    broken = np.zeros((len(limits), len(river.parts), calendar.periods))
    for amounts, limit in zip(broken, limits, strict=True):
        amounts[list(limit.parts), limit.periods[0] :] = values[f"{limit.name}_slack"]
    return broken, np.einsum("l,p,lpt->t", [limit.slack_he for limit in limits], slack_energy(river), broken)


def dispatch_in(
    river: River, calendar: Calendar, values: dict[str, Array], reserves: Reserves | None = None
) -> Dispatch:
    """The dispatch in the variables of a solved model."""
    broken, lost = broken_limits(river, calendar, values)
    dispatch = Dispatch(
        river.segment_owners() @ values["flow"],
        values["spill"],
        values["volume"],
        broken,
        lost,
        values.get("sold"),
        values.get("pumping_share"),
    )
    if reserves is None:
        return dispatch
    held, short = held_and_short_mw(river, reserves.mw, values)
    lost = lost + calendar.step_hours * short.sum(axis=0)
    return replace(dispatch, held_mw=held, short_mw=short, violation_mwh=lost)


def expected_operation(river: River, scenarios: Scenarios, means: dict[str, Array]) -> Operation:
    """The mean operation, from the means of a model's variables. Mean power needs each segment's flow."""
    inflow = river.inflow(scenarios.mean())[0].copy()
    if river.may_lose_water:
        inflow += means["negative_inflow_slack"]
    if "shortage_slack" in means:  # the water that makes up for a schedule's fixed flows
        inflow[:, : means["shortage_slack"].shape[1]] += means["shortage_slack"] - means["overflow_slack"]
    operation = simulate(
        river, scenarios.calendar, inflow, river.segment_owners() @ means["flow"], means["spill"]
    )
    operation = replace(operation, power_mw=modelled_power_mw(river, means))
    if "on" not in means:
        return operation
    shares = np.array([means["on"][list(numbers)].sum(axis=0) for numbers in river.combinations_with])
    return replace(operation, running=shares)


def modelled_power_mw(river: River, values: dict[str, Array]) -> Array:
    """Each waterway's power in a model's variables, [waterway, period]."""
    power = segment_power_mw(river, values["flow"])
    if "curve_power" in values:
        power[list(river.committed)] = values["curve_power"]
    return power


def power_matrix(river: River, layout: Layout) -> sparse.csr_array:
    """The matrix [period, column] that turns a solution into the river's power in MW."""
    columns, every = layout.unpack(np.arange(layout.size)), sparse.eye_array(layout.size, format="csr")
    efficiency = river.segment_mw_per_m3s()
    if "curve_power" in columns:
        efficiency[river.segment_owners()[list(river.committed)].any(axis=0)] = 0
    of_segments = sum(
        mw_per_m3s * every[flow] for mw_per_m3s, flow in zip(efficiency, columns["flow"], strict=True)
    )
    return sum((every[power] for power in columns.get("curve_power", ())), of_segments)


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
        """The table of bands.csv, from each scenario's values of `tracked`."""
        weights, names = self._scenarios.probability, self._river.names
        quantiles = np.quantile(tracked, BAND_QUANTILES, axis=0, weights=weights, method="inverted_cdf")
        rows = [*(("volume", name) for name in names), *((total, None) for total in self._totals)]
        series = pd.DataFrame(rows, columns=["quantity", "plant"])
        table = series.merge(pd.DataFrame({"time": self._scenarios.calendar.times[self._periods]}), "cross")
        spread = zip(BAND_QUANTILES, rounded(quantiles), strict=True)
        return table.assign(**{f"q{100 * share:02.0f}": values for share, values in spread})


class Slacks:
    """The columns of a compiled river model that break a limit."""

    def __init__(
        self, river: River, limits: list[Limit], by_user: Sequence[UserLimit], layout: Layout
    ) -> None:
        positions = layout.unpack(np.arange(layout.size))
        self._meaning = {
            int(column): (
                limit.name,
                "" if part == WHOLE_RIVER else river.parts[part].name,
                period,
                limit.unit,
            )
            for limit in limits
            for column, (part, period) in zip(
                positions[f"{limit.name}_slack"].ravel(), product(limit.parts, limit.periods), strict=True
            )
        }
        for column, (name, period, _) in zip(positions.get("user_slack", ()), by_user, strict=True):
            self._meaning[int(column)] = name, "", period, ""

    @property
    def columns(self) -> Indices:
        return np.array(list(self._meaning), dtype=int)

    def table(self, flagged: Array, scenarios: Scenarios) -> pd.DataFrame:
        """The limits broken, the worst first, from rows of scenario, column and value."""
        rows = [
            (*self._meaning[int(column)], scenarios.label(int(scenario)), round(amount, 6))
            for scenario, column, amount in sorted(flagged.tolist(), key=lambda row: (-round(row[2], 6), row))
        ]
        table = pd.DataFrame(rows, columns=["limit", "plant", "time", "unit", "scenario", "amount"])
        table.insert(5, "unit", table.pop("unit"))
        return table.assign(time=scenarios.calendar.times[table["time"].to_numpy(dtype=int)])
