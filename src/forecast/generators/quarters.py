"""How a price varies inside the hour."""

from typing import Self

import numpy as np
import pandas as pd
import scipy

from forecast.generators.features import principal_loadings, ridge
from forecast.generators.noise import Noise
from forecast.series import HOUR, History
from hydroplan_base import Array, Schema

LEAST_DAYS = 14
_Matrix = tuple[tuple[float, ...], ...]


class Quarters(Schema):
    """quarter − hour = ramp × the steps to the neighbouring hours + size × (the hour's pattern + noise).

    Size grows with those steps and with the price. Each term sums to zero over the hour.
    """

    ramp: _Matrix  # [neighbour, quarter]
    size: tuple[float, ...]
    pattern: _Matrix  # [hour, quarter]
    loadings: _Matrix  # [factor, quarter]
    tail: float  # the spread of the logarithm of an hour's own factor on its noise

    @classmethod
    def fit(cls, prices: pd.Series, timezone: str) -> Self | None:
        """Fit it to prices at times with a zone, if enough days of them are by the quarter."""
        hours = prices.index.floor(HOUR)
        if (prices.index != hours).sum() < LEAST_DAYS * 72:
            return None
        table = prices.set_axis([hours, prices.index.minute // 15]).unstack().reindex(columns=range(4))
        values = np.stack(
            [History.from_prices(table[part], timezone, "").values for part in range(4)], axis=-1
        )
        values = values[np.isfinite(values).all(axis=(1, 2))]
        if len(values) < LEAST_DAYS:
            return None
        hourly = values.mean(axis=-1)
        steps, sizes = (part.reshape(hourly.size, -1) for part in _inputs(hourly))
        rest = (values - hourly[..., None]).reshape(-1, 4)
        ramp = ridge(steps, rest, 1 / sizes.sum(axis=1), 1e-6)
        rest -= steps @ ramp
        weight = sizes.sum(axis=1) ** -0.5
        size = scipy.optimize.nnls(sizes * weight[:, None], rest.std(axis=1) * weight)[0] + 1e-9
        standard = (rest / (sizes @ size)[:, None]).reshape(-1, 24, 4)
        pattern = standard.mean(axis=0)
        noise = (standard - pattern).reshape(-1, 4)
        # Normal noise times a lognormal factor has E|x| / σ = √(2/π) × exp(−tail² / 2).
        peakedness = np.sqrt(2 / np.pi) * (noise.std() + 1e-12) / (np.abs(noise).mean() + 1e-12)
        return cls(
            ramp=ramp.tolist(),
            size=size.tolist(),
            pattern=pattern.tolist(),
            loadings=principal_loadings(noise, np.ones(len(noise)))[:3].tolist(),
            tail=np.sqrt(2 * np.log(max(peakedness, 1))),
        )

    def refine(self, hourly: Array, noise: Noise) -> Array:
        """From a day's prices [scenario, 24] to [scenario, 96], with each hour's mean unchanged."""
        steps, sizes = _inputs(hourly)
        normal = noise.normal(96).reshape(-1, 24, 4)
        shock = normal[..., :3] @ np.array(self.loadings) * np.exp(self.tail * (normal[..., 3:] - self.tail))
        inside = steps @ np.array(self.ramp) + (sizes @ np.array(self.size))[..., None] * (
            shock + self.pattern
        )
        return (hourly[..., None] + inside - inside.mean(axis=-1, keepdims=True)).reshape(-1, 96)


def _inputs(hourly: Array) -> tuple[Array, Array]:
    """The steps to the hours before and after, and what sets the noise's size: each [day, hour, input]."""
    padded = np.pad(hourly, ((0, 0), (1, 1)), mode="reflect", reflect_type="odd")
    steps = np.stack([padded[:, :-2] - hourly, padded[:, 2:] - hourly], axis=-1)
    return steps, np.stack([np.ones_like(hourly), np.abs(steps).sum(axis=-1), np.abs(hourly)], axis=-1)
