"""The inflow network's examples, its loss, and its start from a regression."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import recency_weights
from forecast.generators.generator import Description, Job
from forecast.generators.rnn.inflow_network import (
    SEASON_SIZE,
    DayInputs,
    InflowGenerator,
    InflowNetwork,
    Shape,
    season_inputs,
)
from forecast.generators.rnn.layers import COVERED_WEIGHT, PARTS, origins, remember
from forecast.generators.rnn.module import NetworkModule, by_sample, energy_score, fit_scaling, repeated
from forecast.generators.rnn.settings import RnnInflows, RnnSettings
from forecast.generators.scaling import Scaling
from forecast.generators.weather import Weather
from forecast.series.history import History
from hydroplan.base import Array, Indices

# Copies of history, as a factor on the flows and a move in days. The first is history itself.
VARIANTS = ((1, 0), (0.74, 4), (0.86, -8), (1.16, 8), (1.35, -4))
WITHOUT_PAST = 0.1  # the share of the examples that do not see the weather before them

SCORED_KNEES = 30  # errors count in full up to this many knees, and logarithmically above
# The regression's penalties: on other stations, the season, the weather, a station itself, and its change
# with the season.
PENALTIES = (30_000, 1, 10, 0.1, 10)


class InflowBatch(NamedTuple):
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

    def batch(self, first_rows: Indices, horizon_days: int | None = None) -> InflowBatch:
        first, horizon_days = torch.tensor(first_rows), horizon_days or self.horizon_days
        rows = first[..., None] + torch.arange(horizon_days)
        inputs = self.seasons[rows]
        if self.weather is not None:
            inputs = torch.cat([inputs, self.weather.inputs(first_rows % self.days, horizon_days)], dim=-1)
        return InflowBatch(self.memory[first - 1], inputs, self.centre[rows], self.anomalies[rows])


def _joined(parts: Sequence[Array]) -> Tensor:
    return torch.as_tensor(np.concatenate(parts), dtype=torch.float32)


class InflowTraining(NetworkModule):
    network: InflowNetwork

    def __init__(self, network: InflowNetwork, scaling: Scaling, recipe: RnnSettings, seed: int) -> None:
        super().__init__(network, recipe, seed)
        self.spread = torch.as_tensor(scaling.spread, dtype=torch.float32)
        self.share = torch.as_tensor(scaling.knee / scaling.knee.mean(), dtype=torch.float32)

    def forecast_loss(self, batch: InflowBatch) -> Tensor:
        """The energy score of each value, of each day, of each day's mean, and of the whole path."""
        memory, inputs = repeated(batch.memory), repeated(batch.inputs)
        noise = torch.randn(inputs.shape[2], *memory.shape[:2], self.network.shape.noise_size)
        days = self.network.roll_out(memory, zip(inputs.unbind(2), noise, strict=True))
        paths = self._scored(by_sample(torch.stack(list(days), dim=2)), batch.centre)
        outcome = self._scored(batch.target, batch.centre)
        by_day = (
            energy_score(paths[..., None], outcome[..., None]).mean(dim=-1)
            + energy_score(paths, outcome)
            + energy_score(paths.mean(dim=-1, keepdim=True), outcome.mean(dim=-1, keepdim=True))
        )
        # The nearest days matter most, and their errors are the smallest.
        weight = 1 / torch.arange(1, by_day.shape[-1] + 1)
        return (by_day @ weight / weight.sum() + energy_score(paths.flatten(-2), outcome.flatten(-2))).mean()

    def openings(self, batch: InflowBatch) -> tuple[Tensor, Tensor]:
        return batch.memory, batch.inputs[:, :, 0]

    def _scored(self, anomalies: Tensor, centre: Tensor) -> Tensor:
        """Near to the series' own units, in which users meet the errors."""
        knees = torch.sinh((anomalies * self.spread + centre).clamp(-12, 12))
        return self.share * SCORED_KNEES * torch.asinh(knees / SCORED_KNEES)


def untrained(
    history: History, seen: History, recipe: RnnSettings, job: Job
) -> tuple[InflowGenerator, InflowTraining, InflowExamples]:
    """A generator to train on the days in `seen`. The examples hold the rest too, to validate on."""
    series = recipe.inflow
    scaling = fit_scaling(seen, series)
    names = job.known.names if job.known else ()
    weather, past = None, None
    if job.known is not None:
        values = job.known.during(history).mean(axis=2)
        weather = Weather.fit(names, seen.first_day, values[: len(seen)])
        past = WeatherHistory(weather, history, values)
    examples = InflowExamples(history, len(seen), scaling, past, series)
    days = examples.batch(examples.rows[None], horizon_days=1)
    memory, inputs = days.memory[0], days.inputs[0, :, 0]
    shape = Shape(
        members=recipe.members,
        channels=len(history.channels),
        input_size=inputs.shape[1],
        hidden_size=recipe.hidden_size,
    )
    network = InflowNetwork(shape, series.dropout)
    network.fit_memory(memory, examples.weights)
    counts = [
        shape.memory_size,
        SEASON_SIZE,
        shape.input_size - SEASON_SIZE,
        PARTS,
        PARTS * (SEASON_SIZE - 1),
    ]
    network.linear.fit(
        network.standardise(memory).double().numpy(),
        inputs.double().numpy(),
        (days.target[0, :, 0] - memory[:, 0]).double().numpy(),
        examples.weights,
        np.repeat(PENALTIES, counts),
    )
    calendar = DayInputs(quantity="inflow", holidays=None, known={})
    generator = InflowGenerator(
        Description.from_history(seen, names), scaling, network, None, calendar, weather
    )
    return generator, InflowTraining(network, scaling, recipe, job.seed), examples
