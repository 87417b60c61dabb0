"""Reading a solved river model: its dispatch, its spread over the scenarios, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from forecast.series.calendar import Calendar, Scenarios
from hydroplan.base import Array, Indices, rounded
from optimize.engine.lp.program import Layout
from optimize.models.parts.limits import (
    NEGATIVE_INFLOW_ROW,
    WHOLE_RIVER,
    Limit,
    operating_limits,
    slack_energy,
)
from optimize.models.parts.reserves import Reserves, held_and_short_mw
from optimize.models.user_terms import UserLimit
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.physics import Operation, UnitLoads, levels_m, segment_power_mw, simulate
from optimize.watercourse.river import River

ROUNDING = 1e-6
LEAST_FLOW_M3S = 1e-3  # that counts as running, in a counterflow


def schedule_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """The volume is that at the period's end."""
    columns = {
        "discharge_m3s": of_waterways(river, operation.discharge_m3s),
        "spill_m3s": of_reservoirs(river, operation.spill_m3s),
        "volume": of_reservoirs(river, operation.volume),
        "power_mw": of_waterways(river, operation.power_mw),
    }
    return by_part_and_time(river, times, columns)


def level_tables(river: River, times: pd.DatetimeIndex, operation: Operation) -> dict[str, pd.DataFrame]:
    """The table `levels`, of those reservoirs that have a level curve, if any has."""
    table = by_part_and_time(river, times, {"level_m": levels_m(river, operation.volume)[0]})
    return {"levels": table.dropna(ignore_index=True)} if table["level_m"].notna().any() else {}


def operation_tables(river: River, times: pd.DatetimeIndex, operation: Operation) -> dict[str, pd.DataFrame]:
    """`units`, `schedule` and any `levels`, of an operation with its machines' loads."""
    return {
        "units": unit_table(river, times, operation),
        "schedule": schedule_table(river, times, operation),
        **level_tables(river, times, operation),
    }


def of_reservoirs(river: River, values: Array, others: float = np.nan) -> Array:
    """From [reservoir, period] to [part, period]."""
    return np.vstack([values, np.full((len(river.parts) - len(values), values.shape[1]), others)])


def of_waterways(river: River, values: Array, others: float = np.nan) -> Array:
    """From [waterway, period] to [part, period]."""
    none = np.full(values.shape[1], others)
    return np.array([none if part.waterway is None else values[part.waterway] for part in river.parts])


def by_part_and_time(river: River, times: pd.DatetimeIndex, columns: Mapping[str, Array]) -> pd.DataFrame:
    """The table of arrays [part, period], or of arrays [reservoir, period] with those parts alone."""
    names = [part.name for part in river.parts[: len(next(iter(columns.values())))]]
    index = pd.MultiIndex.from_product([names, times], names=["plant", "time"])
    return pd.DataFrame(
        {name: rounded(array.ravel()) for name, array in columns.items()}, index
    ).reset_index()


def violation_table(river: River, calendar: Calendar, broken: Array, short_mw: Array | None) -> pd.DataFrame:
    """A row for each limit that a `Dispatch` has broken, and for each reserve that it does not hold."""
    limits = operating_limits(river, calendar)
    rows = [
        (limits[limit].name, river.parts[part].name, t, broken[limit, part, t], limits[limit].unit)
        for limit, part, t in np.argwhere(broken > ROUNDING)
    ]
    if short_mw is not None:
        rows += [(PRODUCT_NAMES[p], "", t, short_mw[p, t], "MW") for p, t in np.argwhere(short_mw > ROUNDING)]
    table = pd.DataFrame(rows, columns=["limit", "plant", "time", "amount", "unit"])
    return table.assign(
        time=calendar.times[table["time"].to_numpy(dtype=int)], amount=table["amount"].astype(float).round(6)
    )


def reserve_table(river: River, times: pd.DatetimeIndex, held_mw: Array) -> pd.DataFrame:
    """A row for each time that a machine holds a product, from [product, machine, period]."""
    machine, period, product = np.nonzero(held_mw.transpose(1, 2, 0) > ROUNDING)
    return (
        _machines(river)
        .iloc[machine]
        .reset_index(drop=True)
        .assign(
            time=times[period],
            product=np.array(PRODUCT_NAMES, dtype=object)[product],
            volume_mw=rounded(held_mw[product, machine, period]),
        )
    )


def _machines(river: River) -> pd.DataFrame:
    names = [(river.waterways[machine.waterway].name, machine.unit.name) for machine in river.machines]
    return pd.DataFrame(names, columns=["plant", "unit"])


def unit_table(river: River, times: pd.DatetimeIndex, operation: Operation) -> pd.DataFrame:
    """A row for each machine and time. A pump, or a plant without units, is one unit of its own name."""
    table = _machines(river).merge(pd.DataFrame({"time": times}), "cross")
    return table.assign(
        discharge_m3s=rounded(operation.unit_m3s.ravel()), power_mw=rounded(operation.unit_mw.ravel())
    )


def opposed_pairs(river: River) -> list[tuple[int, int]]:
    """Each pump with its reversible plant, and with any plant that lets the lifted water run back to it."""
    sea = len(river.storages)
    pairs = {(pump, pair.plant) for pair in river.reversibles for pump in pair.pumps}
    falls = np.zeros((sea + 1, sea + 1))
    for link in river.links():
        if link.kind != "pump":
            falls[link.source, sea if link.target is None else link.target] = 1
    for position, plant in enumerate(river.waterways[: len(river.plants)]):
        below = breadth_first_order(
            falls, sea if plant.target is None else plant.target, return_predecessors=False
        )
        for pump, way in enumerate(river.waterways):
            if (
                way.kind == "pump"
                and way.target == plant.source
                and (sea if way.source is None else way.source) in below
            ):
                pairs.add((pump, position))
    return sorted(pairs)


def counterflow_table(
    river: River, times: pd.DatetimeIndex, flows_m3s: Array, cases: Sequence[str]
) -> pd.DataFrame:
    """A row for each time that a pair runs at once, from flows [scenario, pair, pump or plant, period]."""
    names = np.array([way.name for way in river.waterways], dtype=object)[_positions(river)]
    case, pair, period = np.nonzero(flows_m3s.min(axis=2) > LEAST_FLOW_M3S)
    return pd.DataFrame(
        {
            "pump": names[pair, 0],
            "plant": names[pair, 1],
            "time": times[period],
            "scenario": np.array(cases, dtype=object)[case],
            "pumped_m3s": rounded(flows_m3s[case, pair, 0, period]),
            "discharge_m3s": rounded(flows_m3s[case, pair, 1, period]),
        }
    )


def counterflow_in(river: River, times: pd.DatetimeIndex, discharge_m3s: Array) -> dict[str, pd.DataFrame]:
    """For a river with pumps, the table of one operation."""
    if not river.pumps:
        return {}
    table = counterflow_table(river, times, discharge_m3s[_positions(river)][None], [""])
    return {"counterflow": table.drop(columns="scenario")}


def pair_flows(river: River, layout: Layout) -> sparse.csr_array:
    """The matrix that turns a solution into the flows [pair, pump or plant, period], in one row."""
    flows, every = layout.places["flow"], sparse.eye_array(layout.size, format="csr")
    owners = river.segment_owners()
    rows = [sum(every[columns] for columns in flows[owners[way]]) for way in _positions(river).ravel()]
    return sparse.vstack([every[:0], *rows], format="csr")


def _positions(river: River) -> Indices:
    return np.array(opposed_pairs(river) if river.pumps else [], dtype=int).reshape(-1, 2)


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
    loads: Array | None = None  # [on or discharge, machine, period]; None runs the waterways on segments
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
        return today.inflow(real)[0] + self.broken[NEGATIVE_INFLOW_ROW, : len(today.storages)]

    def simulated(self, today: River, real: Scenarios) -> Operation:
        inflow, units = self.met_inflow_m3s(today, real), None
        if self.loads is not None:
            units = UnitLoads(self.loads[0], self.loads[1], self.head_share, self.relaxed)
        return simulate(
            today, real.calendar, inflow, self.discharge_m3s, self.spill_m3s, units, self.pumping_share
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
    columns, every = layout.places, sparse.eye_array(layout.size, format="csr")
    efficiency = river.segment_mw_per_m3s()
    if "curve_power" in columns:
        efficiency[river.segment_owners()[list(river.committed)].any(axis=0)] = 0
    of_segments = sum(
        mw_per_m3s * every[flow] for mw_per_m3s, flow in zip(efficiency, columns["flow"], strict=True)
    )
    return sum((every[power] for power in columns.get("curve_power", ())), of_segments)


BAND_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_TRACKED = 10_000_000


class Bands:
    """How the reservoirs and the river's power and sales spread over the scenarios."""

    def __init__(self, river: River, scenarios: Scenarios, layout: Layout) -> None:
        self._river, self._scenarios = river, scenarios
        columns, periods = layout.places, scenarios.calendar.periods
        # Long horizons on many scenarios are followed in some of their periods only.
        self._periods = np.arange(periods)[:: 1 + len(scenarios) * columns["volume"].size // MOST_TRACKED]
        every = sparse.eye_array(layout.size, format="csr")
        power = power_matrix(river, layout)[self._periods]
        volumes = every[columns["volume"][:, self._periods].ravel()] / river.he_per_unit
        self._totals = {"power_mw": power}
        if "sold" in columns:
            self._totals["sold_mw"] = every[columns["sold"][self._periods]]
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
        positions = layout.places
        self._meaning: dict[int, tuple[str, str, int, str]] = {}
        for limit in limits:
            columns = positions[f"{limit.name}_slack"].ravel()
            for column, (part, period) in zip(columns, product(limit.parts, limit.periods), strict=True):
                name = "" if part == WHOLE_RIVER else river.parts[part].name
                self._meaning[int(column)] = limit.name, name, period, limit.unit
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
