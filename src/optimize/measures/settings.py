"""The keys under `saa.`."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from forecast.generators.generator import Sampling
from forecast.sampling import Sampler
from hydroplan.base import OR_ONE, Items, Schema, limits

CHECK_DIVISOR, LEAST_CHECKED = 4, 256  # the replications of bids have a quarter of the scenarios, or so many


class Saa(Schema):
    """The sample average approximation (SAA) loop, which plans on a sample and checks on fresh ones.

    A problem may set other defaults than these, which hold for the arguments that are not given.
    """

    measure: bool = True
    """Whether to measure what the plan is worth. false plans once, on the first of `sizes`, with no
    replications, foresight or ladder, and dispatches no orders under the true physics."""
    sizes: Annotated[Items[PositiveInt], OR_ONE] = (512, 2048)
    """The numbers of scenarios to plan on, tried in turn."""
    replications: Annotated[int, Field(ge=2)] = 4
    """The fresh samples that bound a plan's distance from the best."""
    evaluation: Annotated[int, Field(ge=4)] = 256
    """The fresh scenarios behind the intervals."""
    controls: NonNegativeInt = 131_072
    """For bids, the further prices that are drawn, and not solved, to narrow the intervals by control
    variates. 0 is none."""
    foresight_scenarios: Annotated[int, Field(ge=2)] | None = None
    """How many of them estimate WS and EVPI. None is all."""
    dispatch_scenarios: Annotated[int, Field(ge=2)] | Literal[0] | None = None
    """In how many of them the orders or the schedule are dispatched under the true physics, where the linear
    model is not exact. 0 is none. null is 32, or 8 for units in quarters."""
    tolerance: NonNegativeFloat | Literal["auto"] = "auto"
    """Stop within this share of the best profit. For bids, auto is a quarter of their regret."""
    tolerance_eur: NonNegativeFloat = 100
    """Or stop within this many EUR."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """That of the intervals."""
    time_limit: PositiveFloat | None = None
    """The seconds for planning. The evaluation follows."""
    sampling: Sampling = "sobol"
    """sobol or plain noise."""
    resample: bool = False
    """Whether to sample from `scenarios`, as from a population."""

    @field_validator("sizes")
    @classmethod
    def _rising(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        if not sizes or any(later <= earlier for earlier, later in pairwise(sizes)):
            raise ValueError("give one or more sizes in rising order, such as [128,256]")
        return sizes

    def check(self, sampler: Sampler, bids: bool, sizes_key: str) -> None:
        """Refuse samples that cannot be drawn. Only the first size is sure to be needed."""
        first = self.sizes[0]
        limits.SCENARIOS.check(self.sizes[-1], sizes_key)
        sampler.check(first, sizes_key)
        checked = checked_size(first) if bids and self.tolerance == "auto" else first
        if self.measure:
            place = f"saa.replications={self.replications}, of {checked:,} scenarios each"
            sampler.check(self.replications * checked, place)
        sampler.check(self.evaluation, f"saa.evaluation={self.evaluation}")


def checked_size(size: int) -> int:
    """The size of a replication of bids. A smaller sample's optimum is a looser bound, but cheaper."""
    return min(size, max(size // CHECK_DIVISOR, LEAST_CHECKED))
