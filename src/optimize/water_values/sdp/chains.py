"""What the recursion knows of the future: three independent Markov chains, and the week's price profiles."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from forecast.generators.markov import MarkovChain
from forecast.sampling.sampler import Sampler
from forecast.series import HOUR, WEEK, YEAR_WEEKS, Calendar, Scenarios
from hydroplan_base import Array, Indices, InputError
from optimize.engine import evenly
from optimize.water_values.interface import ScenarioSource
from optimize.water_values.sdp.settings import RecursionSettings
from optimize.watercourse import River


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
