"""Water values as cuts, with the river and the date that they belong to, and the result that holds them."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from datetime import date as Date  # noqa: N812
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from forecast.readers.files import read_json
from forecast.series.calendar import Scenarios
from hydroplan.base import (
    FORMAT,
    Array,
    Indices,
    InputError,
    Reported,
    Schema,
    Versioned,
    check_format,
    rounded,
)
from optimize.measures.result import Interval
from optimize.models.parts.water_value import CutWaterValue
from optimize.watercourse.parts import Storage
from optimize.watercourse.river import River

log = logging.getLogger(__name__)
CONFIDENCE = 0.95  # of a valuation's intervals
NEAR_DAYS = 14
NEAR_SHARE = 0.05  # of the energy that the reservoirs can hold
# These may change without making it another river.
_CIRCUMSTANCES = {
    *("start_volume", "start_level_m", "end_volume", "end_level_m", "end_value_eur", "prior_discharge_m3s"),
    *("prior_flow_m3s", "maintenance_hours", "mean_inflow_m3s", "limits", "running", "qualified_mw", "spill"),
}
# So may a plant's curve, however it is given, while its figures stay within these shares of the file's.
_CURVE_KEYS = {"capacity_mw", "max_discharge_m3s", "segments", "units", "penstocks"}
NEAR_EFFICIENCY, NEAR_CAPACITY = 0.10, 0.25


def nearest_states(centres: Array, weeks: Array) -> Indices:
    """For weeks and states that are both [row, price or inflow], with each measured by the states' spread.

    A price beyond all the states counts as the outermost one, or the inflow would have no say.
    """
    low, high = centres.min(axis=0), centres.max(axis=0)
    distances = (weeks.clip(low, high)[:, None] - centres) / np.where(high > low, high - low, 1)
    return (distances**2).sum(axis=2).argmin(axis=1)


class Cut(Schema):
    """W ≤ intercept + Σ slope × stock, with a slope per reservoir in EUR per unit of the river's volume."""

    intercept_eur: float
    slopes: tuple[float, ...]


class StateCuts(Schema):
    """A state of a week, by its mean price and its inflow of energy, and the cuts if the week is in it."""

    price_eur_mwh: float
    inflow_mw: float
    cuts: tuple[Cut, ...] = Field(min_length=1, repr=False)


class WaterValues(Schema):
    """Cuts that value the stock at the end of `date`. `river` holds the state around which they are tight.

    `later_cuts` are those of each following week, and are tight at every stock. `states` has each week's
    cuts by state. A week's states have their cuts at the same stocks, in the same order, so they can be
    mixed.
    """

    method: str
    date: Date
    river: River
    cuts: tuple[Cut, ...] = Field(min_length=1, repr=False)
    later_cuts: tuple[Annotated[tuple[Cut, ...], Field(min_length=1)], ...] = Field(default=(), repr=False)
    states: tuple[Annotated[tuple[StateCuts, ...], Field(min_length=1)], ...] = Field(default=(), repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_state = (state.cuts for week in self.states for state in week)
        every = chain(self.cuts, *self.later_cuts, *by_state)
        if any(len(cut.slopes) != len(self.river.storages) for cut in every):
            raise ValueError("a cut needs one slope for each reservoir")
        if len(self.states) not in (0, 1 + len(self.later_cuts)):
            raise ValueError("states needs an entry for each week")
        if any(len({len(state.cuts) for state in week}) > 1 for week in self.states):
            raise ValueError("the states of a week need equally many cuts")
        return self

    @classmethod
    def from_cuts(
        cls,
        method: str,
        day: Date,
        river: River,
        *weeks: CutWaterValue,
        states: Sequence[Sequence[StateCuts]] = (),
    ) -> Self:
        first, *later = (filed_cuts(value, river) for value in weeks)
        by_state = tuple(map(tuple, states))
        return cls(method=method, date=day, river=river, cuts=first, later_cuts=tuple(later), states=by_state)

    def for_use(
        self, river: River, day: Date, source: str, forecast: Scenarios | None = None
    ) -> CutWaterValue:
        """The cuts for a plan on this river that ends on this day.

        With a `forecast`, the week's states are mixed by how many of its scenarios are nearest to each.
        """
        if difference := _difference(self.river, river):
            raise InputError(
                f"{source} was made for another river: {difference}. "
                "Make one for this river with `hydroplan water-value`."
            )
        week = self._week_of(day, source)
        if forecast is None or not self.states:
            planes = _planes((self.cuts, *self.later_cuts)[week])
        else:
            planes = _mixed(self.states[week], river, forecast)
        order = [self.river.names.index(name) for name in river.names]
        if _dated_limits(self.river) != _dated_limits(river):
            log.warning("%s was made under other dated limits than the river now has.", source)
        energy = river.energy_mwh_per_he()
        room = energy @ river.volume_limits_he()[:, 1]
        moved = energy @ np.abs(self.river.start_stock_he()[order] - river.start_stock_he())
        if moved > NEAR_SHARE * room and not self.later_cuts:
            log.warning("%s was made for other reservoir levels, and is less exact at these.", source)
        return CutWaterValue(planes[:, 0], planes[:, 1:][:, order] / river.he_per_unit)

    def _week_of(self, day: Date, source: str) -> int:
        """The nearest week. Weeks repeat, but SDDP's lead from one forecast, and so only when far outside."""
        weeks, days = 1 + len(self.later_cuts), (day - self.date).days
        if not -NEAR_DAYS <= days <= 7 * len(self.later_cuts) + NEAR_DAYS:
            span = f"for {weeks} weeks from" if self.later_cuts else "on"
            log.warning("%s values water %s %s, but this plan ends on %s.", source, span, self.date, day)
        elif self.method == "sddp":
            return min(max(round(days / 7), 0), weeks - 1)
        return round(days / 7) % weeks


def filed_cuts(value: CutWaterValue, river: River) -> tuple[Cut, ...]:
    planes = zip(value.intercepts.tolist(), (value.slopes * river.he_per_unit).tolist(), strict=True)
    return tuple(Cut(intercept_eur=intercept, slopes=slopes) for intercept, slopes in planes)


def _planes(cuts: Sequence[Cut]) -> Array:
    return np.array([(cut.intercept_eur, *cut.slopes) for cut in cuts])


def _mixed(states: Sequence[StateCuts], river: River, forecast: Scenarios) -> Array:
    centres = np.array([(state.price_eur_mwh, state.inflow_mw) for state in states])
    inflow_mw = river.inflow(forecast).mean(axis=2) @ river.valued_mwh_per_he()
    nearest = nearest_states(centres, np.c_[forecast.price.mean(axis=1), inflow_mw])
    shares = np.bincount(nearest, forecast.probability, len(states))
    return np.tensordot(shares, np.array([_planes(state.cuts) for state in states]), 1)


def read_water_values(path: Path) -> WaterValues:
    damaged = InputError(
        f"{path}: not a water-value file, or a damaged one. Make one with `hydroplan water-value`."
    )
    content = read_json(path)
    check_format(content, path)
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise damaged
    try:
        return WaterValues.model_validate(content)
    except ValidationError:
        raise damaged from None


def _difference(made_for: River, river: River) -> str | None:
    before, now = _lasting_keys(made_for), _lasting_keys(river)
    kinds = {part.name: part.kind for part in (*made_for.parts, *river.parts)}
    if strangers := before.keys() ^ now.keys() or set(made_for.names) ^ set(river.names):
        return f"only one of them has the {kinds[min(strangers)]} '{min(strangers)}'"
    if recast := {plant.name for plant in made_for.plants} ^ {plant.name for plant in river.plants}:
        return f"only one of them has the plant '{min(recast)}'"
    if made_for.volume_unit != river.volume_unit:
        return f"its volume_unit was {made_for.volume_unit}"
    for name, keys in now.items():
        for key in keys | before[name]:
            if (value := keys.get(key)) != (then := before[name].get(key)):
                return f"{kinds[name]} '{name}' {_change(key, then, value)}"
    return _other_power(made_for, river)


def _change(key: str, then: Any, now: Any) -> str:
    if any(isinstance(value, tuple | dict) for value in (then, now)):
        return f"differs in its {key}"
    had = f"no {key}" if then is None else f"{key} {then}"
    return f"had {had}, and now has {'none' if now is None else now}"


def _other_power(made_for: River, river: River) -> str | None:
    """A plant whose curve has changed so much that its water has another worth."""
    earlier = {way.name: way for way in made_for.waterways}
    for way in river.waterways[: len(river.plants)]:
        before = earlier[way.name]
        for unit, then, now, share in (
            ("MW per m³/s at best", before.mw_per_m3s[0], way.mw_per_m3s[0], NEAR_EFFICIENCY),
            ("MW", before.available_mw, way.available_mw, NEAR_CAPACITY),
        ):
            if abs(now - then) > (share + 1e-9) * then:
                return f"plant '{way.name}' gave {then:.4g} {unit}, and now {now:.4g}, over {share:.0%} off"
    return None


def _lasting_keys(river: River) -> dict[str, dict[str, Any]]:
    """By name, so that a plant with its own reservoir is the same as the two listed apart."""
    keys: dict[str, dict[str, Any]] = {}
    for part in river.given_parts:
        passing = _CIRCUMSTANCES | _CURVE_KEYS if part.kind == "plant" else _CIRCUMSTANCES
        given = part.model_dump(exclude=passing, exclude_defaults=True)
        if given.get("reservoir") == part.name:
            del given["reservoir"]
        keys.setdefault(part.name, {}).update(given)
    return keys


def _dated_limits(river: River) -> set[tuple[Any, ...]]:
    """Those that shape a season. Outages come and go, and the plan itself sees them."""
    return {
        (part.name, limit.span, key, getattr(limit, key))
        for part in river.given_parts
        for limit in part.limits
        for key in limit.limited
        if not limit.is_outage and key != "available_mw"
    }


def marginal_table(values: Iterable[tuple[Storage, float, float]]) -> pd.DataFrame:
    """The table `marginal_values`, from each row's reservoir, fill and EUR/MWh."""
    rows = [(storage.name, fill, storage.volume_at(fill), eur_mwh) for storage, fill, eur_mwh in values]
    return pd.DataFrame(rows, columns=["plant", "fill", "volume", "eur_mwh"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Valuation(Reported, Versioned):
    """The value of a river's stored water. Pass it to `solve` as `water_value`.

    Each method sets its own figures, and leaves the others' at None.

    Attributes:
        date: The day at whose end the water is valued.
        marginal_eur_mwh: What more water in each reservoir is worth today, in EUR/MWh.
        river: The river that was valued, which may be aggregated.
        tables: The tables by file name, such as `marginal_values`.
    """

    method: str
    date: date
    converged: bool
    seed: int
    cut_count: int
    marginal_eur_mwh: dict[str, float]
    # week_ahead
    scenarios: int | None = None
    cut_error: float | None = None
    value: float | None = None
    # ldr
    weeks: int | None = None
    closing_eur_mwh: float | None = None
    primal: float | None = None
    dual: float | None = None
    gap: float | None = None
    dual_is_bound: bool | None = None
    # sdp
    recursion: str | None = None
    simulation: str | None = None
    reserves: bool | None = None
    passes: int | None = None
    change: float | None = None
    table_error: float | None = None
    simulation_error: float | None = None
    envelope_error_eur: float | None = None
    years: int | None = None
    confidence: float | None = None
    income: dict[str, Interval] | None = None
    # sddp, which also sets weeks, closing_eur_mwh, passes, gap and confidence
    bound: float | None = None
    policy: Interval | None = None

    chain: dict[str, Any] | None = field(default=None, repr=False)
    values: WaterValues = field(repr=False)
    river: River = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __repr__(self) -> str:
        values = self.marginal_eur_mwh.values()
        span = f"{min(values):z.2f} to {max(values):z.2f} EUR/MWh"
        return f"<Valuation on {self.date} by {self.method}: {span}, converged={self.converged}>"

    @classmethod
    def from_values(cls, values: WaterValues, river: River, today_eur_mwh: Array, **figures: Any) -> Self:
        return cls(
            method=values.method,
            date=values.date,
            cut_count=len(values.cuts),
            marginal_eur_mwh=dict(zip(river.names, rounded(today_eur_mwh).tolist(), strict=True)),
            values=values,
            river=river,
            **figures,
        )
