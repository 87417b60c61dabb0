"""The price network: its inputs and memory, its layers, and the generator that rolls it out.

It takes prices as asinh(price / knee), and measures them from the last week's level, in units of the last
week's changes. So what it learns of one zone, year or hour serves the others. Its memory also has the
quantiles of the last weeks' prices, which show the plateaus on which prices rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from forecast.generators.features import harmonics, weekdays_and_holidays
from forecast.generators.generator import Description, Noise, Outlook
from forecast.generators.rnn import layers
from forecast.generators.rnn.generator import FADE_IN_DAYS, MemberPaths, RnnGenerator
from forecast.generators.rnn.layers import MONTH_RATE, REACH_DAYS, WEEK_RATE, Initializer, Linear, Recurrent
from forecast.series.history import History, KnownInputs
from hydroplan.base import Array, Schema

SEASON_SIZE = 3  # the calendar opens with a constant and one harmonic of the year
CALENDAR_SIZE = SEASON_SIZE + 6
KNOWN_FEATURES = 11
# Which of them need the day's own values, and which those of its eve.
_NEED_THE_DAY = torch.tensor([1.0] * 9 + [0.0] * 2)
_NEED_THE_EVE = torch.tensor([0.0] * 3 + [1.0] * 8)
_LIMIT = 5.0  # standard deviations

PARTS = layers.PARTS + 1
# As many as there are hours, so that they are one more part.
PROBABILITIES = (torch.arange(24) + 0.5) / 24
QUANTILE_RATE = 0.3
_STEPS = QUANTILE_RATE / (4 * PROBABILITIES * (1 - PROBABILITIES)).sqrt()
TELLING_DAYS = 7
_LEAST_RANGE = 0.03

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

# The network knows no usual level. So in the long run, its memory moves this share of the way to the
# zone's usual one each day.
RETURN_RATE = 0.03


class Known(NamedTuple):
    """The known inputs of some days."""

    features: Tensor  # [..., hour, column, feature]
    given: Tensor  # [..., column, 2]: whether the day has the column, and whether its eve has

    def visible(self) -> Tensor:
        """[..., hour, column × feature], with zeros for those that need what is not given."""
        day, eve = self.given[..., None, :, :].split(1, dim=-1)
        shown = (1 - _NEED_THE_DAY * (1 - day)) * (1 - _NEED_THE_EVE * (1 - eve))
        return (self.features * shown).flatten(-2)


class PriceInputs(Schema):
    """The definition of a day's inputs. `known` has the mean and spread of each of the user's columns."""

    holidays: str | None
    known: dict[str, tuple[float, float]]

    @classmethod
    def fit(cls, history: History, holidays: str | None, known: KnownInputs | None) -> Self:
        scales = {}
        if known is not None:
            columns = known.during(history).transpose(1, 0, 2)
            for name, values in zip(known.names, columns, strict=True):
                scales[name] = float(np.nanmean(values)), float(np.nanstd(values)) or 1.0
        return cls(holidays=holidays, known=scales)

    def calendar(self, first_day: date, days: int) -> Tensor:
        """[day, input]"""
        parts = [harmonics(first_day, days, 1), weekdays_and_holidays(self.holidays, first_day, days)]
        return torch.as_tensor(np.hstack(parts), dtype=torch.float32)

    def known_for(self, first_day: date, days: int, known: KnownInputs | None) -> Known:
        """By day and ensemble member. A column that lacks an hour is not given for that day."""
        columns = len(self.known)
        if known is None or not columns:
            return Known(torch.zeros(days, 1, 24, columns, KNOWN_FEATURES), torch.zeros(days, 1, columns, 2))
        mean, spread = np.array(list(self.known.values())).T[..., None]
        values = known.members(list(self.known), first_day - timedelta(REACH_DAYS), REACH_DAYS + days)
        values = ((values.swapaxes(0, 1) - mean) / spread).clip(-_LIMIT, _LIMIT)
        given = np.isfinite(values).all(axis=-1)
        values[~given] = np.nan
        eves = slice(REACH_DAYS - 1, -1)
        week, month = (_running_mean(values, rate)[eves] for rate in (WEEK_RATE, MONTH_RATE))
        features = np.nan_to_num(_features(values[REACH_DAYS:], values[eves], week, month)).swapaxes(2, 3)
        flags = np.stack([given[REACH_DAYS:], given[eves]], axis=-1)
        return Known(*(torch.as_tensor(part, dtype=torch.float32) for part in (features, flags)))


def _running_mean(values: Array, rate: float) -> Array:
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.ewm(alpha=rate, ignore_na=True).mean().to_numpy().reshape(values.shape)


def _features(day: Array, eve: Array, week: Array, month: Array) -> Array:
    """From [..., hour] to [..., hour, feature]."""

    def whole_day(values: Array) -> Array:
        return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)

    def nearby(*hours: int) -> Array:
        return np.mean([day[..., (np.arange(24) + hour).clip(0, 23)] for hour in hours], axis=0)

    usual = whole_day(month)
    of_the_day = [day, nearby(-2, -1) - day, nearby(1, 2) - day]
    changes = [
        day - usual,
        day - eve,
        day - week,
        day - eve[..., -1:],
        whole_day(day) - usual,
        whole_day(day - eve),
    ]
    return np.stack([*of_the_day, *changes, whole_day(week) - usual, eve - usual], axis=-1)


def advance(memory: Tensor, day: Tensor) -> Tensor:
    """The memory after one more day. A quantile rises if too few of the day's hours lie below it."""
    quantiles = memory[..., -1, :]
    below = (day[..., None, :] < quantiles[..., None]).sum(dim=-1, dtype=day.dtype) / 24
    span = (quantiles[..., -2:-1] - quantiles[..., 1:2]).abs() + _LEAST_RANGE
    quantiles = quantiles + _STEPS * span * (PROBABILITIES - below)
    return torch.cat([layers.advance(memory[..., :-1, :], day), quantiles[..., None, :]], dim=-2)


def remember(days: Array) -> Tensor:
    """From [day, hour], the memory at the end of each day."""
    return layers.remember(days, _opening, advance)


def with_usual_spread(memory: Tensor, usual: Tensor, days: int) -> Tensor:
    """A memory of `days`, which takes its changes and its range from the `usual` one if those are few.

    Otherwise one day of history, which has no change at all, would give a forecast without spread.
    """
    if days > TELLING_DAYS:
        return memory
    stand_in = torch.cat([memory[:-2], usual[-2:]])
    stand_in[-1] += memory[-1].mean() - usual[-1].mean()
    return torch.lerp(stand_in, memory, (days - 1) / TELLING_DAYS)


def _opening(days: Tensor) -> Tensor:
    return torch.cat([layers.opening(days), days.quantile(PROBABILITIES)[None]])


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
        relative = (self.median + rise).clamp(-_LIMIT, _LIMIT)
        return (self.level + self.scale * sinh(relative)).clamp(-_LIMIT, _LIMIT)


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
        self, memory: Tensor, hidden: Tensor | None, calendar: Tensor, own_zone: Tensor, known: Known
    ) -> tuple[DayForecast, Tensor]:
        """The next day's distribution, and the recurrent unit's state. `own_zone` is 0 for `other_prices`."""
        recent = Recent.from_memory(memory, calendar)
        expected = recent.regressors() @ self.coefficients
        embedded = self.embedding(recent.day, own_zone)
        first = self.first(torch.cat([recent.hours, expected[..., None]], dim=-1).flatten(1, 2))
        context = torch.zeros(())
        if self.shape.known_columns:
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


@dataclass(frozen=True, eq=False, repr=False)
class PriceGenerator(RnnGenerator):
    network: PriceNetwork
    inputs: PriceInputs

    @property
    def allows_gaps(self) -> bool:
        return True

    @property
    def known_sizes(self) -> Array:
        return np.array([np.hypot(*scale) for scale in self.inputs.known.values()])

    @torch.inference_mode()
    def anomalies(self, outlook: Outlook, noise: Noise) -> Iterator[Array]:
        network, scaling, first_day = self.network.eval(), self.scaling, outlook.first_day
        paths = MemberPaths(network.shape.members, noise)
        calendar = self.inputs.calendar(first_day, outlook.days)
        # Two days after the inputs end, not even the eve has any, and all days are alike.
        informed = 0 if outlook.known is None else max((outlook.known.last_day - first_day).days + 2, 0)
        known = self.inputs.known_for(first_day, min(informed + 1, outlook.days), outlook.known)
        members = paths.ensemble_members(known.given.shape[1])
        if outlook.recent is None:
            initial, normal = paths.opening_noise(NOISE_SIZE)
            memory = network.initial_memory(initial, calendar[0].expand(*paths.shape, -1))
        else:
            normal = paths.normal(NOISE_SIZE)
            recent = outlook.recent.last(REACH_DAYS)
            memory = remember(np.arcsinh(recent.values / scaling.knee))[-1]
            memory = with_usual_spread(memory, network.memory_mean, int(recent.complete.sum()))
            memory = memory.expand(*members.shape, -1, -1)  # until the paths part, one stands for all
        hidden = None
        for lead, centre in enumerate(scaling.centre(first_day, outlook.days)):
            shape, row = memory.shape[:2], min(lead, informed)
            today = Known(*(part[row][members].expand(*shape, *part.shape[2:]) for part in known))
            forecast, hidden = network(
                memory, hidden, calendar[lead].expand(*shape, -1), torch.ones(*shape, 1), today
            )
            day = forecast.sample(paths.normal(NOISE_SIZE) if lead else normal)
            yield ((paths.by_scenario(day) - centre) / scaling.spread).astype(np.float32)
            rate = RETURN_RATE * min(lead / FADE_IN_DAYS, 1)
            memory = torch.lerp(advance(memory, day), network.memory_mean, rate)
            hidden = hidden.expand(*paths.shape, -1)

    def state(self) -> dict[str, Any]:
        inputs, shape = self.inputs.model_dump(mode="json"), self.network.shape.model_dump()
        return super().state() | {"inputs": inputs, "price_shape": shape}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = PriceNetwork(PriceShape(**state["price_shape"]))
        scaling, climate = cls.restore_into(network, state)
        return cls(description, scaling, network, climate, PriceInputs(**state["inputs"]))
