"""The price network alone: tensors in, tensors out.

It takes prices as asinh(price / knee), and measures them from the last week's level, in units of the last
week's changes. So what it learns of one zone, year or hour serves the others.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from forecast.generators.rnn.layers import Initializer, Linear, Recurrent
from forecast.generators.rnn.price.inputs import CALENDAR_SIZE, KNOWN_FEATURES, SEASON_SIZE, Known
from forecast.generators.rnn.price.memory import PARTS
from hydroplan_base import Schema

HOURS = 24
NOISE_SIZE = HOURS + 1
HOUR_FEATURES, DAY_FEATURES = 8, 16 + CALENDAR_SIZE
REGRESSORS = 3 * HOURS + DAY_FEATURES
# Between these values of an hour's normal noise, the price rises at a slope of its own.
KNOTS = torch.tensor([-9, -1.8, -1, -0.35, 0.35, 1, 1.8, 9])
SLOPES = len(KNOTS) - 1
# The principal components of the day's errors, in groups: its level, its broad shape, and the rest.
GROUPS = (slice(0, 1), slice(1, 4), slice(4, HOURS))
_SHOWN_QUANTILES = [1, 6, 12, 17, 22]
_LEAST_SCALE = 0.005
_LIMIT = 5.0


class PriceShape(Schema):
    """The sizes of a network, which its checkpoint stores."""

    members: int
    hidden_size: int
    known_columns: int


class Recent(NamedTuple):
    """The memory, as the network sees it."""

    level: Tensor  # [..., 1]
    scale: Tensor
    hours: Tensor  # [..., hour, feature]
    day: Tensor  # [..., feature], with the calendar

    @classmethod
    def from_memory(cls, memory: Tensor, calendar: Tensor) -> "Recent":
        last, change, to_week, to_month, log_volatility, quantiles = memory.unbind(-2)
        week = last + to_week
        level = week.mean(dim=-1, keepdim=True)
        scale = log_volatility.exp().mean(dim=-1, keepdim=True) + _LEAST_SCALE
        past = torch.stack([last, last - change, week, week + to_month], dim=-2)
        past = _asinh((past - level[..., None]) / scale[..., None])
        padded = torch.cat([past[..., 0, :1], past[..., 0, :], past[..., 0, -1:]], dim=-1)
        more = [padded[..., :-2], padded[..., 2:], log_volatility - scale.log(), _asinh(20 * last) / 2]
        marks = torch.cat([quantiles[..., _SHOWN_QUANTILES], torch.zeros_like(level)], dim=-1)
        roughness = last.diff().abs().mean(dim=-1, keepdim=True) / scale
        day = [
            past[..., 0, [-1, -2, -4]],
            past[..., [0, 1], :].mean(dim=-1),
            past[..., 0, :].amin(dim=-1, keepdim=True),
            past[..., 0, :].amax(dim=-1, keepdim=True),
            _asinh((marks - level) / scale),
            2 * level,
            scale.log() + 2.5,
            (roughness + 0.02).log() + 1.5,
            calendar,
        ]
        return cls(
            level, scale, torch.cat([past, torch.stack(more, dim=-2)], dim=-2).mT, torch.cat(day, dim=-1)
        )

    def relative(self, prices: Tensor) -> Tensor:
        return _asinh((prices - self.level) / self.scale)

    def regressors(self) -> Tensor:
        return torch.cat([self.hours[..., :3].flatten(-2), self.day], dim=-1)


class DayForecast(NamedTuple):
    """The distribution of a day's prices. Each hour is a rising function of one standard normal number."""

    level: Tensor  # [member, path, 1]
    scale: Tensor
    median: Tensor  # [member, path, hour], relative to those
    slopes: Tensor  # [member, path, hour, slope]
    log_weights: Tensor  # [member, path, hour, group], of the factors in that number
    loadings: Tensor  # [factor, hour]
    roughness: Tensor  # [member, 1, 1]: how far the weight of the last group varies between scenarios

    def quantiles(self, probabilities: Tensor) -> Tensor:
        """[probability, member, path, hour]"""
        rises = self.slopes @ _pieces(torch.special.ndtri(probabilities)).T
        return self._prices(rises.movedim(-1, 0))

    def sample(self, noise: Tensor) -> Tensor:
        """From standard normal noise [..., member, path, NOISE_SIZE] to [..., member, path, hour]."""
        weights = list(self.log_weights.exp().unbind(-1))
        weights[-1] = weights[-1] * (self.roughness * noise[..., -1:]).exp()
        total, variance = torch.zeros(()), torch.tensor(1e-12)
        for group, weight in zip(GROUPS, weights, strict=True):
            total = total + weight * (noise[..., group] @ self.loadings[group])
            variance = variance + weight.square() * self.loadings[group].square().sum(dim=0)
        return self._prices((self.slopes * _pieces(total / variance**0.5)).sum(dim=-1))

    def _prices(self, rise: Tensor) -> Tensor:
        return (self.level + self.scale * sinh((self.median + rise).clamp(-_LIMIT, _LIMIT))).clamp(
            -_LIMIT, _LIMIT
        )


class PriceNetwork(Recurrent):
    """An ensemble of recurrent networks, which turn noise into a day's prices.

    A gated recurrent unit reads the day as a whole. Two layers that all hours share then correct a
    regression's forecast of each hour, and set how the noise moves it.
    """

    coefficients: Tensor
    loadings: Tensor

    def __init__(self, shape: PriceShape, dropout: float = 0.0) -> None:
        super().__init__(PARTS, HOURS)
        self.shape = shape
        members, hidden, known = shape.members, shape.hidden_size, shape.known_columns
        self.register_buffer("coefficients", torch.zeros(REGRESSORS, HOURS))
        self.register_buffer("loadings", torch.eye(HOURS))
        self.initializer = Initializer(members, SEASON_SIZE, hidden, PARTS * HOURS)
        self.dropout = nn.Dropout(dropout)
        self.embedding = Linear(members, DAY_FEATURES + 1, hidden)
        self.gates = Linear(members, 2 * hidden, 2 * hidden)
        self.candidate = Linear(members, 2 * hidden, hidden)
        self.context = Linear(members, hidden + DAY_FEATURES, hidden)
        self.hour = nn.Parameter(0.1 * torch.randn(members, 1, HOURS, hidden))
        # The first layer has one more output, a linear path to the median.
        self.first = Linear(members, HOUR_FEATURES + 1, hidden + 1)
        self.second = Linear(members, hidden, hidden)
        self.pooled = Linear(members, hidden, hidden)
        self.output = Linear(members, hidden, 1 + SLOPES + len(GROUPS), gain=0)
        self.roughness = nn.Parameter(torch.full((members, 1, 1), 0.3))
        with torch.no_grad():
            self.first.weight[..., -1] = 0
        # Apart, and silent at first, so that a trained network can go on with other columns.
        self.known_hour = Linear(members, known * KNOWN_FEATURES, hidden + 1, gain=0)
        self.known_day = Linear(members, known * (KNOWN_FEATURES + 2), 2 * hidden, gain=0)

    def forward(
        self, memory: Tensor, hidden: Tensor | None, calendar: Tensor, own_zone: Tensor, known: Known | None
    ) -> tuple[DayForecast, Tensor]:
        """The next day's distribution, and the recurrent unit's state. `own_zone` is 0 for `other_prices`."""
        recent = Recent.from_memory(memory, calendar)
        expected = recent.regressors() @ self.coefficients
        embedded = self.embedding(recent.day, own_zone)
        first = self.first(torch.cat([recent.hours, expected[..., None]], dim=-1).flatten(1, 2))
        context = torch.zeros(())
        if known is not None and self.shape.known_columns:
            visible = known.visible()
            first = first + self.known_hour(visible.flatten(1, 2))
            seen, context = self.known_day(visible.mean(dim=2), known.given.flatten(-2)).chunk(2, dim=-1)
            embedded = embedded + seen
        embedded = embedded.tanh()
        hidden = self.recur(embedded if hidden is None else hidden, embedded)
        context = context + self.context(self.dropout(hidden), recent.day)

        first = first.unflatten(1, (-1, HOURS))
        units = nn.functional.silu(first[..., :-1] + context[:, :, None] + self.hour)
        pooled = self.pooled(self.dropout(units.mean(dim=2)))[:, :, None]
        units = units + nn.functional.silu(self.second(units.flatten(1, 2)).view_as(units) + pooled)
        outputs = self.output(units.flatten(1, 2)).unflatten(1, (-1, HOURS)) / 2
        # Only half the regression, which alone is too sure of what it has fitted.
        median = expected / 2 + recent.hours[..., 0] / 4 + first[..., -1] / 2 + outputs[..., 0]
        slopes = 0.8 * nn.functional.softplus(outputs[..., 1 : 1 + SLOPES])
        log_weights = outputs[..., 1 + SLOPES :].clamp(-3, 3)
        parts = recent.level, recent.scale, median, slopes, log_weights, self.loadings, self.roughness
        return DayForecast(*parts), hidden


def _pieces(normal: Tensor) -> Tensor:
    """How much of the way from zero to each number lies between each two knots, [..., slope]."""
    return normal[..., None].clamp(KNOTS[:-1], KNOTS[1:]) - torch.zeros(()).clamp(KNOTS[:-1], KNOTS[1:])


# torch's own are many times slower on a CPU.
def _asinh(values: Tensor) -> Tensor:
    return (values.abs() + (values.square() + 1).sqrt()).log().copysign(values)


def sinh(values: Tensor) -> Tensor:
    growth = values.exp()
    return (growth - 1 / growth) / 2
