"""The inflow network's loss, and its start from a regression."""

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import recency_weights
from forecast.generators.generator import Description, Job
from forecast.generators.rnn.inflow.examples import Batch, InflowExamples, WeatherHistory
from forecast.generators.rnn.inflow.generator import InflowGenerator
from forecast.generators.rnn.inflow.inputs import SEASON_SIZE, DayInputs
from forecast.generators.rnn.inflow.network import InflowNetwork, Shape
from forecast.generators.rnn.memory import PARTS
from forecast.generators.rnn.module import Training, by_sample, energy_score, repeated
from forecast.generators.rnn.settings import RnnSettings
from forecast.generators.scaling import Scaling
from forecast.generators.weather.catchment import Weather
from forecast.series import History

SCORED_KNEES = 30  # errors count in full up to this many knees, and logarithmically above
# The regression's penalties: on other stations, the season, the weather, a station itself, and its change
# with the season.
PENALTIES = (30_000, 1, 10, 0.1, 10)


class InflowTraining(Training):
    network: InflowNetwork

    def __init__(self, network: InflowNetwork, scaling: Scaling, recipe: RnnSettings, seed: int) -> None:
        super().__init__(network, recipe, seed)
        self.spread = torch.as_tensor(scaling.spread, dtype=torch.float32)
        self.share = torch.as_tensor(scaling.knee / scaling.knee.mean(), dtype=torch.float32)

    def forecast_loss(self, batch: Batch) -> Tensor:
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

    def openings(self, batch: Batch) -> tuple[Tensor, Tensor]:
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
    scaling = Scaling.fit(
        seen, recency_weights(len(seen), series.half_life_years), series.knee, series.harmonics
    )
    names, weather, past = job.known.names if job.known else (), None, None
    if job.known is not None:
        values = job.known.window(names, history.first_day, len(history)).mean(axis=2)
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
