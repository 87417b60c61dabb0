"""The keys of `method=sdp` and under `sdp.`, apart from the method, which loads Pyomo."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from forecast.base import Schema
from optimize.long_term.settings import Hours

Formulation = Literal["milp", "lp"]
MOST_NODES = 15
Nodes = Annotated[int, Field(ge=1, le=MOST_NODES)]


class RecursionSettings(Schema):
    reserves: bool | None
    max_reserve_mw: PositiveFloat | None
    recursion: Formulation
    simulation: Formulation
    volumes: int = Field(ge=2, le=101)
    inflow_nodes: Nodes
    price_nodes: Nodes
    reserve_nodes: Nodes
    scenarios: PositiveInt
    step_hours: Hours
    block_hours: Hours
    tolerance: PositiveFloat
    max_passes: PositiveInt
    max_solves: PositiveInt

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.block_hours % self.step_hours:
            raise ValueError(
                f"block_hours {self.block_hours} is not a whole number of steps of {self.step_hours} hours. "
                "Change it, or step_hours"
            )
        return self


class SdpSettings(RecursionSettings):
    name: Literal["sdp"]
    chain: str | None
    tabulate: bool
    years: int = Field(ge=2, le=10_000)


class SdpPolicySettings(RecursionSettings):
    units: bool
