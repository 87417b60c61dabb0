"""The keys under `rolling.`, `ldr.`, `perfect.` and `fit.`, apart from the methods, which load Pyomo."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from forecast.base import Schema

Share = Annotated[float, Field(ge=0, le=1)]
Sustained = Annotated[float, Field(gt=0, le=1)]
Hours = Literal[1, 2, 3, 4, 6, 8, 12, 24]  # that divide a day
Weeks = Annotated[int, Field(ge=1, le=260)]
Years = tuple[Annotated[int, Field(ge=1900, le=2190)], ...]


class PerfectSettings(Schema):
    keep_energy: bool


class RollingSettings(Schema):
    future: Literal["aggregated", "detailed"]
    weeks: Weeks
    end: Literal["moving", "constant"]
    sustained: Sustained
    scenarios: PositiveInt
    years: Years | None
    price_years: Years | None
    probabilities: tuple[NonNegativeFloat, ...] | None
    gap: PositiveFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("price_years", "probabilities"):
            if (given := getattr(self, key)) is not None and len(given) != len(self.years or ()):
                raise ValueError(f"rolling.{key} needs one entry for each of rolling.years. Give both")
        if self.probabilities is not None and abs(sum(self.probabilities) - 1) > 1e-6:
            raise ValueError(f"the probabilities sum to {sum(self.probabilities):g}. Make that 1")
        return self


class RuleSettings(Schema):
    """What linear decision rules assume, as a policy and as a way to value water."""

    aggregate: bool
    uncertainty: Share
    price_uncertainty: Share | None
    inflow_uncertainty: Share | None
    covariance: Literal["independent", "generator"]
    memory_weeks: PositiveInt | None
    discount_rate: Annotated[float, Field(ge=0, le=1)]

    @property
    def half_widths(self) -> tuple[float, ...]:
        """Of price and of inflow, as shares of their means."""
        own = (self.price_uncertainty, self.inflow_uncertainty)
        return tuple(self.uncertainty if share is None else share for share in own)


class RulePolicySettings(RuleSettings):
    weeks: Weeks
    every_weeks: PositiveInt
    sustained: Sustained

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every_weeks > self.weeks:
            raise ValueError(
                "the rules end before they are solved again. Lower ldr.every_weeks, or raise ldr.weeks"
            )
        return self


class FitSettings(Schema):
    population: Annotated[int, Field(ge=5)]
    generations: PositiveInt
