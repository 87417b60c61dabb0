"""The inflow network's training examples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import recency_weights
from forecast.generators.rnn.batches import COVERED_WEIGHT, origins
from forecast.generators.rnn.inflow.inputs import season_inputs
from forecast.generators.rnn.memory import remember
from forecast.generators.rnn.settings import RnnInflows
from forecast.generators.scaling import Scaling
from forecast.generators.weather.catchment import Weather
from forecast.series import History
from hydroplan_base import Array, Indices

# Copies of history, as a factor on the flows and a move in days. The first is history itself.
VARIANTS = ((1, 0), (0.74, 4), (0.86, -8), (1.16, 8), (1.35, -4))
WITHOUT_PAST = 0.1  # the share of the examples that do not see the weather before them


class Batch(NamedTuple):
    """The examples for one step of training or validation."""

    memory: Tensor  # [member, example, part, channel]
    inputs: Tensor  # [member, example, day, input]
    centre: Tensor  # [member, example, day, channel], the seasonal mean
    target: Tensor  # [member, example, day, channel], anomalies


class WeatherHistory:
    """The weather [day, column] of a history, with the states that it left."""

    def __init__(self, weather: Weather, history: History, values: Array) -> None:
        self.weather, self.values = weather, values
        self.normals = weather.normals(history.first_day, len(history))
        self.states = weather.through(history.first_day, values)[1]
        self.normal_states = weather.through(history.first_day, np.full_like(values, np.nan))[1]

    def inputs(self, first_days: Indices, horizon_days: int) -> Tensor:
        """[member, example, day, input]"""
        days, hidden = first_days + np.arange(horizon_days)[:, None, None], torch.rand(*first_days.shape, 1)
        state = np.where(
            hidden.numpy() < WITHOUT_PAST, self.normal_states[first_days], self.states[first_days]
        )
        inputs = self.weather.carry(self.values[days], self.normals[days], state)[0]
        return torch.as_tensor(inputs, dtype=torch.float32).permute(1, 2, 0, 3)


class InflowExamples:
    """A history and its variants, one after another, as tensors with a row per day.

    The variants are scaled, and moved in the year. They teach the network levels and timings that the few
    years of history happened not to have. With weather there are none, since they would contradict it.
    Training uses only the first `seen_days`.
    """

    def __init__(
        self,
        history: History,
        seen_days: int,
        scaling: Scaling,
        weather: WeatherHistory | None,
        series: RnnInflows,
    ) -> None:
        self.horizon_days, self.days, self.weather = series.horizon_days, len(history), weather
        variants = [
            replace(history, values=history.values * factor, first_day=history.day(moved))
            for factor, moved in (VARIANTS if weather is None else VARIANTS[:1])
        ]
        anomalies = np.array([scaling.anomalies(variant) for variant in variants])
        self.anomalies = _joined(list(anomalies))
        self.memory = remember(anomalies.transpose(1, 0, 2)).transpose(0, 1).flatten(0, 1)
        self.centre = _joined([scaling.centre(variant.first_day, self.days) for variant in variants])
        self.seasons = _joined([season_inputs(variant.first_day, self.days) for variant in variants])

        days = origins(history.before(history.day(seen_days)), series.horizon_days)
        weights = recency_weights(seen_days, series.half_life_years)[days]
        if weather is not None:
            weights = weights * np.where(np.isfinite(weather.values[days]).any(axis=1), COVERED_WEIGHT, 1)
        self.rows: Indices = (self.days * np.arange(len(variants))[:, None] + days).ravel()
        self.weights = np.tile(weights / weights.max(), len(variants)) / len(variants)

    def batch(self, first_rows: Indices, horizon_days: int | None = None) -> Batch:
        first, horizon_days = torch.tensor(first_rows), horizon_days or self.horizon_days
        rows = first[..., None] + torch.arange(horizon_days)
        inputs = self.seasons[rows]
        if self.weather is not None:
            inputs = torch.cat([inputs, self.weather.inputs(first_rows % self.days, horizon_days)], dim=-1)
        return Batch(self.memory[first - 1], inputs, self.centre[rows], self.anomalies[rows])


def _joined(parts: Sequence[Array]) -> Tensor:
    return torch.as_tensor(np.concatenate(parts), dtype=torch.float32)
