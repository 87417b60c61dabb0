"""The linear skip paths, fitted by regression before training, which so starts from a fair model."""

import numpy as np
import torch
from torch import Tensor, nn

from forecast.generators.features import principal_loadings, ridge, sparing_the_constant
from forecast.generators.rnn.inflow.inputs import SEASON_SIZE
from forecast.generators.rnn.memory import PARTS
from hydroplan_base import Array


class LinearPath(nn.Module):
    """A day's change from the memory and the inputs, with a channel's own memory weighed by the season."""

    shared: Tensor
    own: Tensor
    log_size: Tensor
    loadings: Tensor

    def __init__(self, channels: int, input_size: int) -> None:
        super().__init__()
        self.register_buffer("shared", torch.zeros(PARTS * channels + input_size, channels))
        self.register_buffer("own", torch.zeros(SEASON_SIZE, PARTS * channels))
        self.register_buffer("log_size", torch.zeros(SEASON_SIZE, channels))
        self.register_buffer("loadings", torch.eye(channels))

    def forward(self, memory: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """From a flat, standardised memory: the expected change, and the size of its error."""
        season = inputs[..., :SEASON_SIZE]
        own = (season @ self.own * memory).unflatten(-1, (PARTS, -1)).sum(dim=-2)
        return torch.cat([memory, inputs], dim=-1) @ self.shared + own, (season @ self.log_size).exp()

    def fit(self, memory: Array, inputs: Array, change: Array, weights: Array, penalties: Array) -> None:
        """`penalties` has one number for each shared input, and then for each of season × part."""
        channels, season = change.shape[1], inputs[:, :SEASON_SIZE]
        shared, residuals = np.hstack([memory, inputs]), np.empty_like(change)
        for channel in range(channels):
            own = season[:, :, None] * memory[:, None, channel::channels]
            regressors = np.hstack([shared, own.reshape(len(memory), -1)])
            coefficients = ridge(regressors, change[:, channel], weights, penalties)
            residuals[:, channel] = change[:, channel] - regressors @ coefficients
            self.shared[:, channel] = torch.as_tensor(coefficients[: len(self.shared)])
            self.own[:, channel::channels] = torch.as_tensor(coefficients[len(self.shared) :]).view(-1, PARTS)
        magnitude = np.log(np.abs(residuals) / (residuals.std(axis=0) + 1e-9) + 0.1)
        log_size = ridge(season, magnitude, weights, sparing_the_constant(season, penalties[-1]))
        scaled = residuals / np.exp(season @ log_size)
        log_size[0] += np.log(np.average(scaled**2, axis=0, weights=weights) ** 0.5 + 1e-4)
        self.log_size[:] = torch.as_tensor(log_size)
        self.loadings[:] = torch.as_tensor(principal_loadings(residuals / np.exp(season @ log_size), weights))


class AdaptivePath(nn.Module):
    """A regression on asinh((anomaly − the week's level) / the recent volatility), for prices of 1.0.0."""

    coefficients: Tensor

    def __init__(self, channels: int, input_size: int) -> None:
        super().__init__()
        self.register_buffer("coefficients", torch.zeros(4 * channels + 1 + input_size, channels))

    def forward(self, memory: Tensor, inputs: Tensor) -> Tensor:
        """The expected anomalies."""
        last, change, to_week, to_month, volatility = memory.unbind(-2)
        week = last + to_week
        level, scale = week.mean(dim=-1, keepdim=True), volatility.exp().mean(dim=-1, keepdim=True) + 0.05
        past = torch.cat([last, last - change, week, week + to_month], dim=-1)
        regressors = torch.cat([((past - level) / scale).asinh(), (level / scale).asinh(), inputs], dim=-1)
        return level + scale * (regressors @ self.coefficients).clamp(-6, 6).sinh()
