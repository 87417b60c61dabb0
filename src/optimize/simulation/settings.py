"""The keys of the simulations: the backtest's strategies, and the long-term policies."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from hydroplan.base import Items, Schema
from optimize.water_values.settings import RecursionSettings, RuleSettings, SddpSettings, Weeks

Sustained = Annotated[float, Field(gt=0, le=1)]
Years = Items[Annotated[int, Field(ge=1900, le=2190)]]
Strategy = Literal[
    "stochastic", "ladder", "expected_value", "rule", "without_known", "with_reserves", "perfect"
]
PolicyName = Literal["perfect", "deterministic", "rolling", "ldr", "sdp", "sddp"]


class PerfectPolicy(Schema):
    """The policy with perfect foresight, which no other can beat."""

    keep_energy: bool = False
    """Whether it ends with the opening energy, whatever the closing value."""


class RollingPolicy(Schema):
    """The rolling-horizon policy. The deterministic one has the same settings, and takes the mean."""

    future: Literal["aggregated", "detailed"] = "aggregated"
    """aggregated, one reservoir by the week, or detailed: every part by the day. A river with pumps or
    limited transfers has every part in both."""
    weeks: Weeks = 52
    """The weeks after the known one."""
    end: Literal["moving", "constant"] = "moving"
    """moving, or constant, which also ends the run with its opening energy."""
    sustained: Sustained = 0.8
    """The share of the power that the aggregated future can keep up."""
    scenarios: PositiveInt = 16
    """How many of a forecast's scenarios it plans on."""
    years: Years | None = None
    """Years of `inflows` and `prices`, as scenarios in place of the generators."""
    price_years: Years | None = None
    """One for each of those, where they differ."""
    probabilities: Items[NonNegativeFloat] | None = None
    """One for each of those. None is equal ones."""
    gap: PositiveFloat = 0.0001
    """The gap to prove, as a share of the week's and the future's profit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("price_years", "probabilities"):
            if (given := getattr(self, key)) is not None and len(given) != len(self.years or ()):
                raise ValueError(f"rolling.{key} needs one entry for each of rolling.years. Give both")
        if self.probabilities is not None and abs(sum(self.probabilities) - 1) > 1e-6:
            raise ValueError(f"the probabilities sum to {sum(self.probabilities):g}. Make that 1")
        return self


class LdrPolicy(RuleSettings):
    """The policy of linear decision rules."""

    covariance: Literal["independent", "generator"] = "independent"
    weeks: Weeks = 52
    """The horizon of the rules."""
    every_weeks: PositiveInt = 4
    """The weeks between solves."""
    sustained: Sustained = 0.8
    """The share of the power that an aggregated river can keep up."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every_weeks > self.weeks:
            raise ValueError(
                "the rules end before they are solved again. Lower ldr.every_weeks, or raise ldr.weeks"
            )
        return self


class SdpPolicy(RecursionSettings):
    """The policy of stochastic dynamic programming."""

    units: bool = True
    """False runs the plant as the other policies do: on its envelope, at one head."""


class SddpPolicy(SddpSettings):
    """The policy of stochastic dual dynamic programming."""

    weeks: Weeks = 104
    """The horizon of each training."""
    tolerance: PositiveFloat = 0.01
    every_weeks: Weeks = 13
    """The weeks between trainings, each on a new forecast."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every_weeks > self.weeks:
            raise ValueError(
                "the cuts end before they are trained again. Lower sddp.every_weeks, or raise sddp.weeks"
            )
        return self


class StationFit(Schema):
    """The search for a one-station equivalent, by differential evolution."""

    population: Annotated[int, Field(ge=5)] = 24
    """The stations in each generation."""
    generations: PositiveInt = 20
    """The most generations."""
