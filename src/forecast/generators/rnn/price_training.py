"""The price network's examples, its loss, and its start from a regression or from another network."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from forecast.generators.features import principal_loadings, recency_weights, ridge
from forecast.generators.generator import Description, Generator, Job
from forecast.generators.rnn.layers import COVERED_WEIGHT, origins
from forecast.generators.rnn.module import NetworkModule, energy_score, fit_scaling
from forecast.generators.rnn.price_network import (
    NOISE_SIZE,
    DayForecast,
    Known,
    PriceGenerator,
    PriceInputs,
    PriceNetwork,
    PriceShape,
    Recent,
    advance,
    remember,
    sinh,
)
from forecast.generators.rnn.settings import RnnPrices, RnnSettings
from forecast.series.history import History, KnownInputs
from hydroplan.base import Indices, InputError

OWN_SHARE = 0.3  # of the examples, at least
# The shares of the examples that see no known inputs, none from some day on, none of the eve, or lack one.
SEEING_NONE, ENDING, WITHOUT_EVE, WITHOUT_COLUMN = 0.1, 0.15, 0.04, 0.03

QUANTILES, SAMPLES = 12, 4
SCORED_KNEES = 5  # errors count in full up to this many knees, and logarithmically above
# A day's errors are divided by this power of its recent changes, so that the wildest days do not decide all.
EVENING_OUT = 0.75
JOINT_WEIGHT = 0.15  # of the scores of the whole day, beside those of each hour
LATER_WEIGHT = 0.1  # of each later day, beside the first
VARIOGRAM_LAGS = (1, 3, 7, 12)  # hours
RIDGE = 30.0
INIT_RIDGE = 300.0  # on the change from the coefficients of `init`


class PriceBatch(NamedTuple):
    """The examples for one step of training or validation. Each tensor is [member, example, ...]."""

    memory: Tensor
    own_zone: Tensor
    calendar: Tensor  # by day, as are the next two
    known: Known
    target: Tensor
    opening_rows: Tensor  # [member, example]: days of the user's own zone, for the initializer


class PriceExamples:
    """The zones one after another, the user's own first, as tensors with a row per day.

    Training uses only the days before `end`.
    """

    def __init__(
        self,
        zones: Sequence[History],
        end: date,
        inputs: PriceInputs,
        known: KnownInputs | None,
        series: RnnPrices,
    ) -> None:
        self.horizon_days = series.horizon_days
        prices, knowns, rows, weights, first_row = [], [], [], [], 0
        for zone in zones:
            seen = zone.before(end)
            prices.append(np.arcsinh(zone.values / fit_scaling(seen, series).knee))
            knowns.append(inputs.known_for(zone.first_day, len(zone), known))
            days = origins(seen, series.horizon_days)
            covered = knowns[-1].given[days, 0, :, 0].any(dim=-1).numpy()
            recency = recency_weights(len(seen), series.half_life_years)
            weights.append(recency[days] * np.where(covered, COVERED_WEIGHT, 1))
            rows.append(first_row + days)
            first_row += len(zone)
        self.prices = torch.as_tensor(np.concatenate(prices), dtype=torch.float32)
        self.memory = torch.cat([remember(days) for days in prices])
        self.calendar = torch.cat([inputs.calendar(zone.first_day, len(zone)) for zone in zones])
        self.own_zone = (torch.arange(first_row) < len(zones[0])).float()[:, None]
        self.known = Known(*(torch.cat(parts)[:, 0] for parts in zip(*knowns, strict=True)))

        self.own_rows, self.own_weights = rows[0], weights[0] / weights[0].max()
        others = sum(weight.sum() for weight in weights[1:])
        scale = min((1 / OWN_SHARE - 1) * weights[0].sum() / others, 1) if others else 0
        self.rows = np.concatenate(rows)
        self.weights = (
            np.concatenate([weights[0], *(scale * weight for weight in weights[1:])]) / weights[0].max()
        )

    def batch(self, first_rows: Indices) -> PriceBatch:
        rows = torch.tensor(first_rows)[..., None] + torch.arange(self.horizon_days)
        known = Known(self.known.features[rows], self.known.given[rows] * self._shown(*first_rows.shape))
        chosen = torch.multinomial(torch.as_tensor(self.own_weights), first_rows.size, replacement=True)
        openings = torch.as_tensor(self.own_rows)[chosen].view(first_rows.shape)
        memory, own_zone = self.memory[rows[..., 0] - 1], self.own_zone[rows[..., 0]]
        return PriceBatch(memory, own_zone, self.calendar[rows], known, self.prices[rows], openings)

    def _shown(self, members: int, examples: int) -> Tensor:
        """Which known inputs each example sees, so that the network learns to do without them."""
        kind, end = torch.rand(2, members, examples, 1, 1)
        days = torch.arange(-1, self.horizon_days)[:, None]  # from the eve
        shown = torch.rand(members, examples, len(days), self.known.given.shape[1]) > WITHOUT_COLUMN
        shown &= kind > SEEING_NONE
        shown &= (kind > SEEING_NONE + ENDING) | (days < (end * self.horizon_days).floor())
        shown &= (kind < 1 - WITHOUT_EVE) | (days >= 0)
        return torch.stack([shown[:, :, 1:], shown[:, :, :-1]], dim=-1)


class PriceTraining(NetworkModule):
    network: PriceNetwork
    speed_up = 1.7  # each example has 24 hours, which steadies the gradient

    def __init__(
        self, network: PriceNetwork, examples: PriceExamples, recipe: RnnSettings, seed: int
    ) -> None:
        super().__init__(network, recipe, seed)
        self.examples = examples

    def forecast_loss(self, batch: PriceBatch) -> Tensor:
        """The scores of each hour and of the whole day, on the first day and along sampled paths."""
        forecast, hidden = self._forecast(batch, 0, batch.memory, None)
        outcome = _scored(batch.target[:, :, 0])
        days = forecast.sample(torch.randn(SAMPLES, *outcome.shape[:2], NOISE_SIZE))
        weight = (forecast.scale * forecast.level.cosh())[..., 0] ** -EVENING_OUT
        loss = ((_crps(forecast, outcome) + _joint_score(_scored(days), outcome)) * weight).mean()

        # A few examples go on, each along all its samples, so that a later day costs what the first does.
        count = max(outcome.shape[1] // SAMPLES, 1)
        followed = torch.arange(count).repeat(SAMPLES)
        memory, hidden, days = batch.memory[:, followed], hidden[:, followed], days[:, :, :count]
        for lead in range(1, batch.target.shape[2]):
            memory = advance(memory, days.transpose(0, 1).flatten(1, 2).detach())
            forecast, hidden = self._forecast(batch, lead, memory, hidden, followed)
            days = forecast.sample(torch.randn(*memory.shape[:2], NOISE_SIZE))
            days = days.unflatten(1, (SAMPLES, count)).transpose(0, 1)
            samples, outcome = _scored(days), _scored(batch.target[:, :count, lead])
            by_hour = energy_score(samples[..., None], outcome[..., None]).mean(dim=-1)
            score = by_hour + _joint_score(samples, outcome)
            loss = loss + LATER_WEIGHT * (score * weight[:, :count]).mean()
        return loss

    def _forecast(
        self,
        batch: PriceBatch,
        lead: int,
        memory: Tensor,
        hidden: Tensor | None,
        examples: Tensor | slice = slice(None),
    ) -> tuple[DayForecast, Tensor]:
        known = Known(*(part[:, examples, lead] for part in batch.known))
        return self.network(
            memory, hidden, batch.calendar[:, examples, lead], batch.own_zone[:, examples], known
        )

    def openings(self, batch: PriceBatch) -> tuple[Tensor, Tensor]:
        return self.examples.memory[batch.opening_rows - 1], self.examples.calendar[batch.opening_rows]


def _joint_score(samples: Tensor, outcome: Tensor) -> Tensor:
    return JOINT_WEIGHT * (energy_score(samples, outcome) + variogram_score(samples, outcome))


def variogram_score(samples: Tensor, outcome: Tensor) -> Tensor:
    """The mean over pairs of hours of (√|yᵢ − yⱼ| − E√|Xᵢ − Xⱼ|)², for samples [sample, ..., hour].

    Each half of the samples gives one of the two factors, so the estimate is unbiased.
    """

    def roots(values: Tensor) -> Tensor:
        steps = torch.cat([values[..., lag:] - values[..., :-lag] for lag in VARIOGRAM_LAGS], dim=-1)
        return (steps.square() + 1e-5).sqrt().sqrt()

    first, second = (roots(outcome) - half.mean(dim=0) for half in roots(samples).chunk(2))
    return (first * second).mean(dim=-1)


def _crps(forecast: DayForecast, outcome: Tensor) -> Tensor:
    """Twice the pinball loss, over evenly spaced quantiles that begin at random."""
    probabilities = (torch.arange(QUANTILES) + 0.02 + 0.96 * torch.rand(())) / QUANTILES
    error = outcome - _scored(forecast.quantiles(probabilities))
    return 2 * (error * (probabilities[:, None, None, None] - (error < 0).float())).mean(dim=(0, -1))


def _scored(prices: Tensor) -> Tensor:
    """Near to EUR/MWh, in which users meet the errors, and in units of the knee."""
    knees = sinh(prices)
    return knees * (1 + (knees / SCORED_KNEES).square()) ** -0.25


def untrained(
    history: History, seen: History, recipe: RnnSettings, job: Job
) -> tuple[PriceGenerator, PriceTraining, PriceExamples]:
    """A generator to train on the days in `seen`. The examples hold the rest too, to validate on."""
    series, end = recipe.price, seen.end
    scaling = fit_scaling(seen, series)
    inputs = PriceInputs.fit(seen, recipe.holidays, job.known)
    others = [zone for zone in job.others if len(origins(zone.before(end), series.horizon_days))]
    examples = PriceExamples([history, *others], end, inputs, job.known, series)
    shape = PriceShape(
        members=recipe.members, hidden_size=recipe.hidden_size, known_columns=len(inputs.known)
    )
    network = PriceNetwork(shape, series.dropout)
    if job.init is not None:
        _take_weights(network, inputs, job.init)
    network.fit_memory(examples.memory[examples.own_rows - 1], examples.own_weights)
    _fit_regression(network, examples, RIDGE if job.init is None else INIT_RIDGE)
    generator = PriceGenerator(
        Description.from_history(seen, tuple(inputs.known)), scaling, network, None, inputs
    )
    return generator, PriceTraining(network, examples, recipe, job.seed), examples


def _take_weights(network: PriceNetwork, inputs: PriceInputs, init: Generator) -> None:
    """All that forecasts. The initializer belongs to one zone, and the known layers to their columns."""
    if not isinstance(init, PriceGenerator):
        raise InputError(
            "init= takes a price network from a later release than 1.0.0. Give a bundled one, such as se1."
        )
    theirs = init.network.shape
    if (theirs.members, theirs.hidden_size) != (network.shape.members, network.shape.hidden_size):
        raise InputError(
            f"init= is a network of another size. Give model.members={theirs.members} and "
            f"model.hidden_size={theirs.hidden_size}."
        )
    anew = ("initializer.",) if list(init.inputs.known) == list(inputs.known) else ("initializer.", "known_")
    weights = {name: value for name, value in init.network.state_dict().items() if not name.startswith(anew)}
    network.load_state_dict(weights, strict=False)


def _fit_regression(network: PriceNetwork, examples: PriceExamples, penalty: float) -> None:
    """Fit the coefficients' change from what they are, and the correlation of the errors that remain."""
    rows, weights = examples.rows, examples.weights
    recent = Recent.from_memory(examples.memory[rows - 1], examples.calendar[rows])
    regressors = recent.regressors().double().numpy()
    targets = recent.relative(examples.prices[rows]).double().numpy()
    errors = targets - regressors @ network.coefficients.numpy()
    change = ridge(regressors, errors, weights, penalty)
    network.coefficients += torch.as_tensor(change)
    errors -= regressors @ change
    errors /= np.average(errors**2, axis=0, weights=weights) ** 0.5 + 1e-9
    network.loadings[:] = torch.as_tensor(principal_loadings(errors, weights) + 1e-4 * np.eye(24))
