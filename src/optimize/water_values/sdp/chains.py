"""What the recursion knows of the future: three independent Markov chains, and their file chain.json."""

from dataclasses import asdict, dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, NonNegativeFloat, ValidationError, model_validator

from forecast.readers.files import read_json
from forecast.readers.history import PROBABILITY_TOLERANCE
from forecast.sampling import Sampler
from forecast.series.calendar import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios, midnight
from hydroplan.base import Array, Indices, InputError, Schema, check_format, first_fault
from optimize.engine.lp.program import evenly
from optimize.water_values.settings import MOST_NODES, MOST_WEEKS, RecursionSettings, ScenarioSource
from optimize.watercourse.river import River


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A weekly Markov chain.

    `transitions[w]` leads from week w to the next, and the last back to the first.
    """

    values: Array  # [week, node]
    transitions: Array  # [week, node, next node]
    opening: Array  # [node], the probabilities of the first week

    @classmethod
    def fit(cls, paths: Array, weeks: int, count: int) -> Self:
        """Fit it to values [path, week]. Without a week more than the chain, its years are independent.

        Each week's paths are split evenly by rank. So no node is empty, and the chain has the sample's
        mean in every week.
        """
        nodes = np.argsort(np.argsort(paths, axis=0, kind="stable"), axis=0) * count // len(paths)
        week, followed = np.arange(weeks), min(weeks, paths.shape[1] - 1)
        sizes = np.bincount(nodes[:, 0]).astype(float)
        totals, moves = np.zeros((weeks, count)), np.zeros((weeks, count, count))
        np.add.at(totals, (week, nodes[:, :weeks]), paths[:, :weeks])
        np.add.at(moves, (week[:followed], nodes[:, :followed], nodes[:, 1 : followed + 1]), 1)
        moves[followed:] = sizes
        return cls(totals / sizes, moves / moves.sum(axis=2, keepdims=True), sizes / len(paths))

    @classmethod
    def zero(cls, weeks: int) -> Self:
        return cls(np.zeros((weeks, 1)), np.ones((weeks, 1, 1)), np.ones(1))

    @cached_property
    def probabilities(self) -> Array:
        """Each node's probability in the first year, [week, node]."""
        weeks = [self.opening]
        for moves in self.transitions[:-1]:
            weeks.append(weeks[-1] @ moves)
        return np.array(weeks)

    def sample(self, paths: int, weeks: int, random: np.random.Generator) -> Indices:
        """Nodes, [path, week]. It goes round the year as often as needed."""
        nodes = [random.choice(len(self.opening), paths, p=self.opening)]
        for week in range(weeks - 1):
            limits = self.transitions[week % len(self.transitions), nodes[-1]].cumsum(axis=1)
            nodes.append((random.random((paths, 1)) >= limits[:, :-1]).sum(axis=1))
        return np.array(nodes).T

    def weights(self, week: int, value: float) -> Array:
        """[node]: a value as a blend of the two nodes around it, which must be in rising order."""
        nodes = np.arange(len(self.opening))
        return (1 - np.abs(np.interp(value, self.values[week], nodes) - nodes)).clip(min=0)


@dataclass(frozen=True, eq=False)
class Chains:
    """Markov chains of weekly means, in m³/s, EUR/MWh and EUR/MW per hour.

    A period's price is its week's mean × its profile.
    """

    first_week: Calendar
    inflow: MarkovChain
    price: MarkovChain
    reserve_price: MarkovChain
    price_profile: Array
    reserve_profile: Array

    @classmethod
    def fit(cls, river: River, scenarios: Scenarios, settings: RecursionSettings) -> Self:
        given, step = scenarios.calendar, settings.step_hours * HOUR
        weeks = min((given.end - given.start) // WEEK, YEAR_WEEKS + 1)
        if weeks < YEAR_WEEKS or WEEK % given.step:
            raise InputError(
                f"{scenarios.source}: the recursion needs {YEAR_WEEKS} weeks, in steps that divide a week. "
                "Give a longer file."
            )
        nodes = (settings.inflow_nodes, settings.price_nodes, settings.reserve_nodes)
        reserves = "reserve_price" in scenarios.series and settings.reserves is not False
        if len(scenarios) < (most := max(nodes if reserves else nodes[:2])):
            raise InputError(
                f"{scenarios.source}: a chain of {most} nodes needs as many scenarios, and there are "
                f"{len(scenarios)}. Give more, or fewer nodes."
            )
        if np.ptp(scenarios.probability) > 0:
            scenarios = scenarios.take(evenly(scenarios.probability, max(settings.scenarios, most)))
        periods = WEEK // given.step

        def fitted(series: Array, count: int) -> tuple[MarkovChain, Array]:
            by_week = series[:, : weeks * periods].reshape(len(series), weeks, periods)
            profile = _profile(by_week[:, :YEAR_WEEKS].mean(axis=(0, 1)), WEEK // step)
            return MarkovChain.fit(by_week.mean(axis=2), YEAR_WEEKS, count), profile

        inflow = fitted(river.inflow(scenarios)[:, 0], nodes[0])[0]
        price, price_profile = fitted(scenarios.price, nodes[1])
        reserve, reserve_profile = (
            fitted(scenarios.series["reserve_price"].clip(min=0), nodes[2])
            if reserves
            else (MarkovChain.zero(YEAR_WEEKS), np.ones(WEEK // step))
        )
        first_week = Calendar(given.start, step, WEEK // step)
        return cls(first_week, inflow, price, reserve, price_profile, reserve_profile)

    @property
    def each(self) -> tuple[MarkovChain, MarkovChain, MarkovChain]:
        return self.inflow, self.price, self.reserve_price

    @property
    def weeks(self) -> int:
        return len(self.price.values)

    @property
    def nodes(self) -> tuple[int, ...]:
        return tuple(len(chain.opening) for chain in self.each)

    @property
    def year(self) -> Calendar:
        return Calendar(self.first_week.start, WEEK, self.weeks)

    @property
    def has_reserves(self) -> bool:
        return bool(self.reserve_price.values.any())

    @property
    def mean_price(self) -> float:
        return float((self.price.probabilities * self.price.values).sum() / self.weeks)

    def expected(self, week: int, following: Array) -> Array:
        """The mean of the following week's values, given each node of this one: [*nodes, volume]."""
        for axis, chain in enumerate(self.each):
            following = np.moveaxis(np.tensordot(chain.transitions[week], following, (1, axis)), 0, axis)
        return following

    def mean(self, by_node: Array) -> Array:
        """The mean over the nodes, from [week, *nodes, volume] to [week, volume]."""
        return np.einsum("wi,wp,wr,wiprv->wv", *(chain.probabilities for chain in self.each), by_node)

    def sample(self, paths: int, weeks: int, random: np.random.Generator) -> Indices:
        """Nodes, [week, chain, path]. Each chain has its own stream, so that runs share what they can."""
        drawn = [
            chain.sample(paths, weeks, stream)
            for chain, stream in zip(self.each, random.spawn(3), strict=True)
        ]
        return np.array(drawn).transpose(2, 0, 1)


def _profile(means: Array, periods: int) -> Array:
    """A week's mean prices as shares of their mean, in so many periods. It is flat where that mean is 0."""
    shares = np.repeat(means, periods).reshape(periods, -1).mean(axis=1)
    return shares / shares.mean() if shares.mean() > 0.1 * np.abs(shares).mean() else np.ones(periods)


def chain_sampler(
    source: ScenarioSource, start: pd.Timestamp, settings: RecursionSettings, key: str
) -> Sampler:
    """The sampler of the years to fit chains to. `key` is where the settings are, for messages."""
    step = settings.step_hours * HOUR
    calendar = Calendar(start, step, (YEAR_WEEKS + 1) * (WEEK // step))
    sampler = source.sampler(calendar, "sobol", with_reserves=settings.reserves is not False)
    sampler.check(settings.scenarios, f"{key}.scenarios={settings.scenarios}")
    return sampler


def _whole(probabilities: list[float]) -> list[float]:
    if abs((total := sum(probabilities)) - 1) > PROBABILITY_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total:g}. Make them sum to 1")
    return [probability / total for probability in probabilities]


def _around_one(profile: list[float]) -> list[float]:
    if abs((mean := sum(profile) / len(profile)) - 1) > PROBABILITY_TOLERANCE:
        raise ValueError(f"its mean is {mean:g}. Give each period's price as a share of the week's mean")
    return profile


Row = Annotated[list[NonNegativeFloat], Field(max_length=MOST_NODES), AfterValidator(_whole)]
Around = Field(min_length=1), AfterValidator(_around_one)


class _Chain(Schema):
    values: list[list[float]] = Field(min_length=1, max_length=MOST_WEEKS)
    transitions: list[list[Row]]
    opening: Row

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows = [*self.values, *(row for week in self.transitions for row in week)]
        sizes = {*map(len, rows), *map(len, self.transitions)}
        if len(self.transitions) != len(self.values) or sizes != {len(self.opening)}:
            raise ValueError(
                f"`opening` has {len(self.opening)} nodes, and `values` {len(self.values)} weeks. Give each "
                "week a value and a row of transitions for each node, and each row a number for each node"
            )
        return self

    def chain(self) -> MarkovChain:
        return MarkovChain(np.array(self.values), np.array(self.transitions), np.array(self.opening))


class _File(Schema):
    format: Literal[1]
    first_day: date
    inflow: _Chain
    price: _Chain
    reserve_price: _Chain | None = None
    price_profile: Annotated[list[float], *Around] | None = None
    reserve_profile: Annotated[list[NonNegativeFloat], *Around] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("inflow", "reserve_price"):
            if (chain := getattr(self, name)) and len(chain.values) != len(self.price.values):
                raise ValueError(f"{name} and price differ in their number of weeks. Give both the same")
            if chain and name != "inflow" and np.min(chain.values) < 0:
                raise ValueError(f"{name} has a negative value. Give numbers of 0 or more")
        return self


def chain_record(chains: Chains) -> dict[str, Any]:
    def plain(chain: MarkovChain) -> dict[str, Any]:
        return {name: array.tolist() for name, array in asdict(chain).items()}

    record = {"first_day": chains.first_week.start.date(), "inflow": plain(chains.inflow)}
    record |= {"price": plain(chains.price), "price_profile": chains.price_profile.tolist()}
    if chains.has_reserves:
        record["reserve_price"] = plain(chains.reserve_price)
        record["reserve_profile"] = chains.reserve_profile.tolist()
    return record


def read_chains(path: Path, timezone: str, settings: RecursionSettings) -> Chains:
    content = read_json(path)
    check_format(content, path)
    try:
        filed = _File.model_validate(content)
    except ValidationError as error:
        steps, remedy = first_fault(error, content, _File)
        by_week = {"values", "transitions"} & set(steps)
        axes = iter(("week", "node", "entry") if by_week else ("entry",))
        place = [f"{next(axes)} {step + 1}" if isinstance(step, int) else step for step in steps]
        raise InputError(f"{', '.join([str(path), *place])}: {remedy}") from None
    periods = WEEK // (settings.step_hours * HOUR)

    def profile(name: str) -> Array:
        shares = np.array(getattr(filed, name) or np.ones(periods))
        if len(shares) != periods:
            raise InputError(
                f"{path}, {name}: it has {len(shares)} periods, and a week has {periods} of "
                f"{settings.step_hours} hours. Change it, or method.step_hours."
            )
        return shares

    reserves = filed.reserve_price if settings.reserves is not False else None
    return Chains(
        Calendar(midnight(filed.first_day, timezone), WEEK / periods, periods),
        filed.inflow.chain(),
        filed.price.chain(),
        reserves.chain() if reserves else MarkovChain.zero(len(filed.price.values)),
        profile("price_profile"),
        profile("reserve_profile"),
    )
