"""A recursion's values as water values: their surface, and the cuts of their concave envelope."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from forecast.base import Array, rounded
from optimize.models.water_value import CutWaterValue
from optimize.rivers.river import River
from optimize.rivers.units import concave_envelope
from optimize.sdp.recursion import Recursion
from optimize.water.values import WaterValues


@dataclass(frozen=True, eq=False)
class SdpValuation:
    """At each week's start, and in the mean over its nodes, since a plan does not know which will come."""

    recursion: Recursion

    @property
    def river(self) -> River:
        return self.recursion.problem.station.river

    @property
    def volumes_he(self) -> Array:
        return self.recursion.problem.station.volumes_he

    @cached_property
    def values(self) -> Array:
        """[week, volume], in EUR above an empty reservoir."""
        means = self.recursion.problem.chains.mean(self.recursion.values)
        return means - means[:, :1]

    @cached_property
    def envelope(self) -> Array:
        return np.array([concave_envelope(self.volumes_he, week) for week in self.values])

    @property
    def envelope_error_eur(self) -> float:
        """The most that the cuts overstate."""
        return round(float((self.envelope - self.values).max()), 2)

    def water_values(self) -> WaterValues:
        slopes = np.diff(self.envelope) / np.diff(self.volumes_he)
        intercepts = self.envelope[:, :-1] - slopes * self.volumes_he[:-1]
        weeks = [CutWaterValue(a, b[:, None]) for a, b in zip(intercepts, slopes, strict=True)]
        return WaterValues.of("sdp", self.recursion.problem.chains.year.start.date(), self.river, *weeks)

    def today_eur_mwh(self) -> Array:
        piece = np.searchsorted(self.volumes_he[1:-1], self.river.start_volume_he())
        return self._eur_mwh(self.values[0])[piece]

    def surface(self) -> pd.DataFrame:
        """Midway between the grid's volumes."""
        middles, times = (
            (self.volumes_he[1:] + self.volumes_he[:-1]) / 2,
            self.recursion.problem.chains.year.times,
        )
        by_node = self._eur_mwh(self.recursion.values).reshape(len(times), -1, len(middles))
        columns = {
            "fill": np.tile(self.river.fills(middles)[0], len(times)),
            "volume": np.tile(middles / self.river.he_per_unit, len(times)),
            "eur_mwh": self._eur_mwh(self.values),
            "lowest_eur_mwh": by_node.min(axis=1),
            "highest_eur_mwh": by_node.max(axis=1),
        }
        flat = {name: rounded(values.ravel()) for name, values in columns.items()}
        return pd.DataFrame({"time": times.repeat(len(middles)), **flat})

    def marginal_values(self) -> pd.DataFrame:
        first = self.surface()[: len(self.volumes_he) - 1].assign(plant=self.river.names[0])
        return first[["plant", "fill", "volume", "eur_mwh"]]

    def _eur_mwh(self, values: Array) -> Array:
        return np.diff(values) / np.diff(self.volumes_he) / self.river.energy_mwh_per_he()[0]
