"""A trained policy as a water-value file, and as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydroplan_base import Array, rounded
from optimize.engine import Training, best_few, heights
from optimize.models.parts import CutWaterValue
from optimize.models.readout import BAND_QUANTILES
from optimize.water_values.sddp.model import stocks_at
from optimize.water_values.sddp.process import Process
from optimize.water_values.values import StateCuts, WaterValues, filed_cuts
from optimize.watercourse import River

FILLS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
TODAY_CUTS, WEEK_CUTS = 64, 24  # at most, since each is a row in every scenario of a plan
LARGE_SHARE = 0.02  # of the energy that the river can store


def large_reservoirs(river: River) -> list[int]:
    room = np.ptp(river.volume_limits_he(), axis=1) * river.valued_mwh_per_he()
    return np.flatnonzero(room >= min(LARGE_SHARE * room.sum(), room.max())).tolist()


def one_at_a_time(river: River) -> Array:
    """Today's stock with one reservoir at each of the fills, [reservoir, fill, stock]."""
    moves = stocks_at(river, FILLS[:, None]) - river.start_volume_he()
    return river.start_stock_he() + np.eye(len(river.storages))[:, None] * moves


@dataclass(frozen=True, eq=False)
class Readout:
    """The training's first stages, so many as `weeks`. Each has the values at its start."""

    river: River
    process: Process
    training: Training
    weeks: int

    @property
    def today(self) -> CutWaterValue:
        cuts = self.training.policy.cuts[0]
        planes = cuts.expected[:, 0]
        at_start = heights(planes, self.training.opening[None]).argmin()
        return _value(planes[np.union1d(best_few(planes, cuts.trials, TODAY_CUTS - 1), at_start)])

    def at_start_of(self, number: int) -> CutWaterValue:
        """A stage's cuts as they are expected today."""
        if not number:
            return self.today
        cuts = self.training.policy.cuts[number]
        mean = self.process.stages[number].probability @ cuts.within
        return _value(mean[best_few(mean, cuts.trials, TODAY_CUTS)])

    def today_eur_mwh(self) -> Array:
        return self._eur_mwh(self.training.policy.cuts[0].expected[:, 0], self.training.opening[None])[0]

    def water_values(self) -> WaterValues:
        river, states = self.river, []
        means: list[CutWaterValue] = []
        for stage, cuts in zip(self.process.stages[: self.weeks], self.training.policy.cuts, strict=False):
            mean = stage.probability @ cuts.within
            kept = best_few(mean, cuts.trials, WEEK_CUTS if means else TODAY_CUTS)
            means.append(_value(mean[kept]))
            centres = (
                stage.branching.within
                @ np.c_[stage.price.mean(axis=1), stage.inflow @ river.valued_mwh_per_he()]
            )
            states.append(
                [
                    StateCuts(
                        price_eur_mwh=price,
                        inflow_mw=inflow,
                        cuts=filed_cuts(_value(cuts.within[kept, state]), river),
                    )
                    for state, (price, inflow) in enumerate(rounded(centres).tolist())
                ]
            )
        first_day, has_states = self.process.stages[0].period.start.date(), max(map(len, states)) > 1
        return WaterValues.from_cuts(
            "sddp", first_day, river, self.today, *means[1:], states=states if has_states else ()
        )

    def marginal_values(self) -> pd.DataFrame:
        """Each reservoir's values at several fills, with the others as today."""
        planes = self.training.policy.cuts[0].expected[:, 0]
        rows = [
            (storage.name, fill, storage.volume_at(fill), value)
            for position, (storage, stocks) in enumerate(
                zip(self.river.storages, one_at_a_time(self.river), strict=True)
            )
            for fill, value in zip(FILLS, self._eur_mwh(planes, stocks)[:, position], strict=True)
        ]
        return pd.DataFrame(rows, columns=["plant", "fill", "volume", "eur_mwh"])

    def weekly_values(self) -> pd.DataFrame:
        """The large reservoirs' values, with all equally full: the mean over the states, and the extremes."""
        stocks, rows = stocks_at(self.river, FILLS[:, None]), []
        for stage, cuts in zip(self.process.stages[: self.weeks], self.training.policy.cuts, strict=False):
            by_state = np.array([self._eur_mwh(planes, stocks) for planes in cuts.within.swapaxes(0, 1)])
            values = rounded(
                np.array(
                    [np.tensordot(stage.probability, by_state, 1), by_state.min(axis=0), by_state.max(axis=0)]
                )
            )
            for position in large_reservoirs(self.river):
                storage = self.river.storages[position]
                rows += [
                    (
                        storage.name,
                        stage.period.start,
                        fill,
                        storage.volume_at(fill),
                        *values[:, number, position],
                    )
                    for number, fill in enumerate(FILLS)
                ]
        columns = ["plant", "time", "fill", "volume", "eur_mwh", "lowest_eur_mwh", "highest_eur_mwh"]
        return pd.DataFrame(rows, columns=columns)

    def fills(self, stocks: list[Array]) -> pd.DataFrame:
        """The quantiles of the large reservoirs' fills, over the paths of a forward pass."""
        stages = self.process.stages[: self.weeks]
        times = [*(stage.period.start for stage in stages), stages[-1].period.end]
        # Water in transit can take a stock past its reservoir's limit.
        fills = self.river.fills(np.stack(stocks, axis=2)).clip(0, 1)
        names = [f"q{100 * share:02.0f}" for share in BAND_QUANTILES]
        quantiles = rounded(np.quantile(fills, BAND_QUANTILES, axis=0))
        tables = [
            pd.DataFrame(
                {
                    "plant": self.river.names[r],
                    "time": times,
                    **dict(zip(names, quantiles[:, r], strict=True)),
                }
            )
            for r in large_reservoirs(self.river)
        ]
        return pd.concat(tables, ignore_index=True)

    def convergence(self) -> pd.DataFrame:
        bounds, gaps = self.training.bounds, self.training.gaps
        rows = [(number, bound, gaps.get(number, np.nan)) for number, bound in enumerate(bounds, 1)]
        return pd.DataFrame(rows, columns=["pass", "bound", "gap"]).round(6)

    def _eur_mwh(self, planes: Array, stocks: Array) -> Array:
        """[stock, reservoir]: the slopes of the lowest plane."""
        return rounded(planes[heights(planes, stocks).argmin(axis=0), 1:] / self.river.valued_mwh_per_he())


def _value(planes: Array) -> CutWaterValue:
    """Rounded, which halves the file."""
    return CutWaterValue(rounded(planes[:, 0]), rounded(planes[:, 1:]))
