"""The keys under `perfect.`, `rolling.`, `ldr.`, `sdp.`, `sddp.` and `fit.`."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from hydroplan_base import Items, Schema
from optimize.water_values.interface import Weeks
from optimize.water_values.ldr.settings import RuleSettings
from optimize.water_values.sddp.settings import SddpSettings
from optimize.water_values.sdp.settings import RecursionSettings

Sustained = Annotated[float, Field(gt=0, le=1)]
Years = Items[Annotated[int, Field(ge=1900, le=2190)]]
PolicyName = Literal["perfect", "deterministic", "rolling", "ldr", "sdp", "sddp"]


class PerfectPolicy(Schema):
    """The policy with perfect foresight, which no other can beat.

    Args:
        keep_energy: Whether it ends with the opening energy, whatever the closing value.
    """

    keep_energy: bool = False


class RollingPolicy(Schema):
    """The rolling-horizon policy. The deterministic one has the same settings, and takes the scenarios' mean.

    Args:
        future: aggregated, one reservoir by the week, or detailed: every part by the day. A river with pumps
            or limited transfers has every part in both.
        weeks: The weeks after the known one.
        end: moving, or constant, which also ends the run with its opening energy.
        sustained: The share of the power that the aggregated future can keep up.
        scenarios: How many of a forecast's scenarios it plans on.
        years: Years of `inflows` and `prices`, as scenarios in place of the generators.
        price_years: One for each of those, where they differ.
        probabilities: One for each of those. None is equal ones.
        gap: The gap to prove, as a share of the week's and the future's profit.
    """

    future: Literal["aggregated", "detailed"] = "aggregated"
    weeks: Weeks = 52
    end: Literal["moving", "constant"] = "moving"
    sustained: Sustained = 0.8
    scenarios: PositiveInt = 16
    years: Years | None = None
    price_years: Years | None = None
    probabilities: Items[NonNegativeFloat] | None = None
    gap: PositiveFloat = 0.0001

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("price_years", "probabilities"):
            if (given := getattr(self, key)) is not None and len(given) != len(self.years or ()):
                raise ValueError(f"rolling.{key} needs one entry for each of rolling.years. Give both")
        if self.probabilities is not None and abs(sum(self.probabilities) - 1) > 1e-6:
            raise ValueError(f"the probabilities sum to {sum(self.probabilities):g}. Make that 1")
        return self


class LdrPolicy(RuleSettings):
    """The policy of linear decision rules.

    Args:
        weeks: The horizon of the rules.
        every_weeks: The weeks between solves.
        sustained: The share of the power that an aggregated river can keep up.
    """

    covariance: Literal["independent", "generator"] = "independent"
    weeks: Weeks = 52
    every_weeks: PositiveInt = 4
    sustained: Sustained = 0.8

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every_weeks > self.weeks:
            raise ValueError(
                "the rules end before they are solved again. Lower ldr.every_weeks, or raise ldr.weeks"
            )
        return self


class SdpPolicy(RecursionSettings):
    """The policy of stochastic dynamic programming.

    Args:
        units: False runs the plant as the other policies do: on its envelope, at one head.
    """

    units: bool = True


class SddpPolicy(SddpSettings):
    """The policy of stochastic dual dynamic programming.

    Args:
        weeks: The horizon of each training.
        every_weeks: The weeks between trainings, each on a new forecast.
    """

    weeks: Weeks = 104
    tolerance: PositiveFloat = 0.01
    every_weeks: Weeks = 13

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every_weeks > self.weeks:
            raise ValueError(
                "the cuts end before they are trained again. Lower sddp.every_weeks, or raise sddp.weeks"
            )
        return self


class StationFit(Schema):
    """The search for a one-station equivalent, by differential evolution.

    Args:
        population: The stations in each generation.
        generations: The most generations.
    """

    population: Annotated[int, Field(ge=5)] = 24
    generations: PositiveInt = 20
