"""Water values as cuts, with the river and the date that they belong to, and the result that holds them."""

import logging
from dataclasses import dataclass, field
from datetime import date
from datetime import date as Date  # noqa: N812
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from forecast.readers.documents import read_json
from hydroplan_base import FORMAT, Array, InputError, Reported, Schema, Versioned, check_format, rounded
from optimize.measures.intervals import Interval
from optimize.models.parts import CutWaterValue
from optimize.watercourse import River

log = logging.getLogger(__name__)

NEAR_DAYS = 14
NEAR_SHARE = 0.05  # of the energy that the reservoirs can hold
# These may change without making it another river.
_CIRCUMSTANCES = {
    *("start_volume", "start_level_m", "end_volume", "end_level_m", "end_value_eur", "prior_discharge_m3s"),
    *("prior_flow_m3s", "maintenance_hours", "mean_inflow_m3s", "limits", "running"),
}


class Cut(Schema):
    """W ≤ intercept + Σ slope × stock, with a slope per reservoir in EUR per unit of the river's volume."""

    intercept_eur: float
    slopes: tuple[float, ...]


class WaterValues(Schema):
    """Cuts that value the stock at the end of `date`. `river` holds the state around which they are tight.

    `later_cuts` are those of each following week, and are tight at every stock.
    """

    method: str
    date: Date
    river: River
    cuts: tuple[Cut, ...] = Field(min_length=1, repr=False)
    later_cuts: tuple[Annotated[tuple[Cut, ...], Field(min_length=1)], ...] = Field(default=(), repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(cut.slopes) != len(self.river.storages) for cut in chain(self.cuts, *self.later_cuts)):
            raise ValueError("a cut needs one slope for each reservoir")
        return self

    @classmethod
    def from_cuts(cls, method: str, day: Date, river: River, *weeks: CutWaterValue) -> Self:
        def filed(value: CutWaterValue) -> tuple[Cut, ...]:
            planes = zip(value.intercepts.tolist(), (value.slopes * river.he_per_unit).tolist(), strict=True)
            return tuple(Cut(intercept_eur=a, slopes=b) for a, b in planes)

        first, *later = map(filed, weeks)
        return cls(method=method, date=day, river=river, cuts=first, later_cuts=tuple(later))

    def for_use(self, river: River, day: Date, source: str) -> CutWaterValue:
        """The cuts for a plan on this river that ends on this day."""
        if difference := _difference(self.river, river):
            raise InputError(
                f"{source} was made for another river: {difference}. "
                "Make one for this river with `hydroplan water-value`."
            )
        cuts = self._cuts_for(day, source)
        order = [self.river.names.index(name) for name in river.names]
        if _dated_limits(self.river) != _dated_limits(river):
            log.warning("%s was made under other dated limits than the river now has.", source)
        energy = river.energy_mwh_per_he()
        room = energy @ river.volume_limits_he()[:, 1]
        moved = energy @ np.abs(self.river.start_stock_he()[order] - river.start_stock_he())
        if moved > NEAR_SHARE * room and not self.later_cuts:
            log.warning("%s was made for other reservoir levels, and is less exact at these.", source)
        slopes = np.array([cut.slopes for cut in cuts])[:, order] / river.he_per_unit
        return CutWaterValue(np.array([cut.intercept_eur for cut in cuts]), slopes)

    def _cuts_for(self, day: Date, source: str) -> tuple[Cut, ...]:
        """The cuts of the nearest week, where the weeks repeat."""
        weeks, days = (self.cuts, *self.later_cuts), (day - self.date).days
        if not -NEAR_DAYS <= days <= 7 * len(self.later_cuts) + NEAR_DAYS:
            span = f"for {len(weeks)} weeks from" if self.later_cuts else "on"
            log.warning("%s values water %s %s, but this plan ends on %s.", source, span, self.date, day)
        return weeks[round(days / 7) % len(weeks)]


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
    if made_for.volume_unit != river.volume_unit:
        return f"its volume_unit was {made_for.volume_unit}"
    for name, keys in now.items():
        for key in keys | before[name]:
            if (value := keys.get(key)) != (then := before[name].get(key)):
                return f"{kinds[name]} '{name}' had {key} {then}, and now has {value}"
    return None


def _lasting_keys(river: River) -> dict[str, dict[str, Any]]:
    """By name, so that a plant with its own reservoir is the same as the two listed apart."""
    keys: dict[str, dict[str, Any]] = {}
    for part in river.given_parts:
        given = part.model_dump(exclude=_CIRCUMSTANCES, exclude_defaults=True)
        for unit in given.get("units", ()):
            unit.pop("running", None)
        if given.get("reservoir") == part.name:
            del given["reservoir"]
        keys.setdefault(part.name, {}).update(given)
    return keys


def _dated_limits(river: River) -> set[tuple[Any, ...]]:
    return {
        (part.name, limit.first_day, limit.last_day, key, getattr(limit, key))
        for part in river.given_parts
        for limit in part.limits
        for key in limit.limited
    }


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
