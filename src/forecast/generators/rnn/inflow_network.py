"""The inflow network: its inputs, its layers, and the generator that rolls it out."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from forecast.generators.features import (
    harmonics,
    principal_loadings,
    ridge,
    sparing_the_constant,
    weekdays_and_holidays,
)
from forecast.generators.generator import Description, Noise, Outlook
from forecast.generators.rnn.generator import MemberPaths, RnnGenerator
from forecast.generators.rnn.layers import (
    PARTS,
    REACH_DAYS,
    Initializer,
    Linear,
    Recurrent,
    advance,
    remember,
)
from forecast.generators.weather import Weather
from forecast.series.history import KnownInputs, Quantity
from hydroplan.base import Array, Schema

SEASON_SIZE = 7  # the inputs open with a constant and three harmonics of the year
_KNOWN_LIMIT = 5.0  # standard deviations
ANOMALY_LIMIT = 8.0


def season_inputs(first_day: date, days: int) -> Array:
    return harmonics(first_day, days, SEASON_SIZE // 2)


class DayInputs(Schema):
    """The definition of a day's inputs.

    Only checkpoints of release 1.0.0 have prices, or in `known` the mean and spread of a user's columns.
    """

    quantity: Quantity
    holidays: str | None
    known: dict[str, tuple[float, float]]

    def for_days(self, first_day: date, days: int, known: KnownInputs | None) -> Tensor:
        """[day, input]. Holidays and known columns come for the day, and for its eve."""
        parts = [season_inputs(first_day, days)]
        if self.quantity == "price":
            parts.append(weekdays_and_holidays(self.holidays, first_day, days))
        if self.known:
            eve = first_day - timedelta(1)
            values = np.zeros((days + 1, len(self.known), 24))
            if known is not None:
                mean, spread = np.array(list(self.known.values())).T[..., None]
                values = np.nan_to_num((known.window(list(self.known), eve, days + 1) - mean) / spread)
            values = values.clip(-_KNOWN_LIMIT, _KNOWN_LIMIT)
            rows = values.reshape(days + 1, -1) if self.quantity == "price" else values.mean(axis=2)
            parts += [rows[1:], rows[:-1]]
        return torch.as_tensor(np.hstack(parts), dtype=torch.float32)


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


class Shape(Schema):
    """The sizes and fixed settings of a network, which its checkpoint stores."""

    members: int
    channels: int
    input_size: int
    hidden_size: int
    local_size: int = 8  # of the layer that the channels share
    adaptive_share: float = 0  # of the linear forecast that follows the last week's level and volatility
    volatility_power: float = 0.4  # to which the noise follows recent volatility, before any training
    tail: float = 0.7  # the spread of the logarithm of a factor on each day's noise

    @property
    def noise_size(self) -> int:
        return self.channels + 1

    @property
    def memory_size(self) -> int:
        return PARTS * self.channels


class LocalLayer(nn.Module):
    """A small network that all channels share, so that what it learns of one station serves the others."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.own = Linear(shape.members, PARTS + 4, shape.local_size)
        self.context = Linear(shape.members, 2 * shape.hidden_size, shape.local_size)
        self.channel = nn.Parameter(torch.zeros(shape.members, 1, shape.channels, shape.local_size))
        self.output = Linear(shape.members, shape.local_size, 2, gain=0)

    def forward(self, own: Tensor, context: Tensor) -> Tensor:
        """From [member, path, input, channel] to [member, path, 2 × channel]."""
        channels = own.shape[-1]
        hidden = self.own(own.mT.flatten(1, 2)).unflatten(1, (-1, channels))
        hidden = nn.functional.silu(hidden + self.context(context)[:, :, None] + self.channel)
        return self.output(hidden.flatten(1, 2)).unflatten(1, (-1, channels)).mT.flatten(-2)


class InflowNetwork(Recurrent):
    """An ensemble of recurrent networks, which turn noise into a day's anomalies.

    day = linear forecast + its error's size × (shift + spread × correlated noise).

    A gated recurrent unit, fed the memory, the day's inputs and the same noise, sets shift and spread.
    """

    def __init__(self, shape: Shape, dropout: float = 0.0) -> None:
        super().__init__(PARTS, shape.channels)
        self.shape = shape
        members, channels, hidden = shape.members, shape.channels, shape.hidden_size
        self.linear = LinearPath(channels, shape.input_size)
        self.adaptive = AdaptivePath(channels, shape.input_size)
        self.initializer = Initializer(members, SEASON_SIZE, hidden, shape.memory_size)
        self.dropout = nn.Dropout(dropout)
        self.embedding = Linear(members, shape.memory_size + shape.input_size, hidden)
        self.gates = Linear(members, 2 * hidden + shape.noise_size, 2 * hidden)
        self.candidate = Linear(members, 2 * hidden + shape.noise_size, hidden)
        self.head = Linear(members, 2 * hidden, 2 * channels, gain=0)
        self.local = LocalLayer(shape)

    def roll_out(self, memory: Tensor, steps: Iterable[tuple[Tensor, Tensor]]) -> Iterator[Tensor]:
        """Yield a day's anomalies [member, path, channel] for each pair of inputs and noise."""
        hidden = None
        for inputs, noise in steps:
            standard, last = self.standardise(memory), memory[..., 0, :]
            seen = self.dropout(self.embedding(standard, inputs).tanh())
            hidden = self.recur(seen if hidden is None else hidden, seen, noise)
            expected, size = self._linear_forecast(memory, standard, inputs)
            shock = noise[..., :-1] @ self.linear.loadings * (self.shape.tail * noise[..., -1:]).exp()
            context = torch.cat([seen, hidden], dim=-1)
            own = torch.stack([expected, (expected - last) / size, shock, last[..., -1:] - expected], dim=-2)
            own = torch.cat([standard.unflatten(-1, (PARTS, -1)), own], dim=-2)
            shift, log_spread = (self.head(context) + self.local(own, context)).chunk(2, dim=-1)
            day = expected + size * (shift + log_spread.clamp(max=3).exp() * shock)
            day = day.clamp(-ANOMALY_LIMIT, ANOMALY_LIMIT)
            memory = advance(memory, day)
            yield day

    def _linear_forecast(self, memory: Tensor, standard: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The expected anomalies, and the size of their error."""
        change, size = self.linear(standard, inputs)
        expected = memory[..., 0, :] + change
        if self.shape.adaptive_share:
            expected = torch.lerp(expected, self.adaptive(memory, inputs), self.shape.adaptive_share)
        volatility = (memory[..., -1, :] - self.memory_mean[-1]).mean(dim=-1, keepdim=True)
        return expected, size * (self.shape.volatility_power * volatility).exp()


@dataclass(frozen=True, eq=False, repr=False)
class InflowGenerator(RnnGenerator):
    """Release 1.0.0 has its known inputs in `inputs`, and later ones in `weather`."""

    network: InflowNetwork
    inputs: DayInputs
    weather: Weather | None

    @property
    def allows_gaps(self) -> bool:
        return self.weather is not None

    @property
    def known_sizes(self) -> Array | None:
        return self.weather.sizes if self.weather else None

    @torch.inference_mode()
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        network, shape = self.network.eval(), self.network.shape
        paths = MemberPaths(shape.members, noise)
        calendar = self.inputs.for_days(outlook.first_day, outlook.days, outlook.known)
        calendar = calendar[:, None, None].expand(-1, *paths.shape, -1)
        days = iter(calendar)
        if self.weather is not None:
            weather = map(paths.laid_out, self.weather.ahead(self.description.known, outlook, noise))
            days = (
                torch.cat([day, seen.float()], dim=-1) for day, seen in zip(calendar, weather, strict=True)
            )
        if outlook.recent is None:
            initial, first = paths.opening_noise(shape.noise_size)
            memory = network.initial_memory(initial, calendar[0])
        else:
            first = paths.normal(shape.noise_size)
            memory = remember(self.scaling.anomalies(outlook.recent.last(REACH_DAYS)))[-1]
            memory = memory.expand(*paths.shape, -1, -1)
        noises = chain([first], (paths.normal(shape.noise_size) for _ in range(outlook.days - 1)))
        for day in network.roll_out(memory, zip(days, noises, strict=True)):
            yield paths.by_scenario(day)

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "inputs": self.inputs.model_dump(mode="json"),
            "shape": self.network.shape.model_dump(),
            "weather": self.weather and asdict(self.weather),
        }

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = InflowNetwork(Shape(**state["shape"]))
        scaling, climate = cls.restore_into(network, state)
        weather = Weather.restore(state.get("weather"))
        return cls(description, scaling, network, climate, DayInputs(**state["inputs"]), weather)
