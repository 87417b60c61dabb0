"""The keys of `method=sddp`, and those that it shares with `policy=sddp`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from hydroplan_base import Schema
from optimize.water_values.interface import Method, Share, Weeks

Nodes = Annotated[int, Field(ge=1, le=15)]


class SddpSettings(Schema):
    """The settings of stochastic dual dynamic programming, as a policy and as a way to value water.

    Args:
        process: markov, a chain of price and inflow states, or independent, where each week draws one of its
            values in the scenarios, whatever came before.
        price_nodes: The chain's levels of price in each stage.
        inflow_nodes: Its levels of inflow at each of those.
        load_blocks: The equal shares of a stage's hours, from the dearest down, that have their own price.
        scenarios: The paths to draw from the generators. None is 512, or 32 for an independent process.
        weeks: The horizon. None is four years, or all of a scenario file.
        closing_value: The worth of water left at the end, in EUR/MWh. auto is the mean price, or 0 with
            `scenarios=`.
        discount_rate: The rate per year.
        tolerance: Stop when the cuts' profit is within this share of the bound, or the bound has stalled to
            it.
        max_passes: The most forward and backward passes.
    """

    process: Literal["markov", "independent"] = "markov"
    price_nodes: Nodes = 5
    inflow_nodes: Nodes = 3
    load_blocks: int = Field(default=4, ge=1, le=24)
    scenarios: PositiveInt | None = None
    weeks: Weeks | None = None
    closing_value: Literal["auto"] | NonNegativeFloat = "auto"
    discount_rate: Share = 0.03
    tolerance: PositiveFloat = 0.005
    max_passes: PositiveInt = 100


class Sddp(SddpSettings, Method):
    """Water values for the whole river by stochastic dual dynamic programming, which has no foresight."""

    files: ClassVar[tuple[str, ...]] = ("convergence.csv", "weekly_values.csv", "fills.csv")
    is_multistage: ClassVar[bool] = True

    name: Literal["sddp"] = "sddp"
