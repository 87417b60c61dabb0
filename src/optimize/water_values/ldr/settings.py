"""The keys of `method=ldr`, and those that it shares with `policy=ldr`."""

from typing import ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveInt

from hydroplan_base import Items, Schema
from optimize.water_values.interface import Method, Share, Weeks


class RuleSettings(Schema):
    """What linear decision rules assume, as a policy and as a way to value water.

    Args:
        aggregate: Whether the river is taken as one reservoir of energy. False is the whole cascade, as for
            any river with pumps or limited transfers.
        uncertainty: Each week's price and inflow lie within this share of their means.
        price_uncertainty: The same for the price alone.
        inflow_uncertainty: The same for the inflow alone.
        memory_weeks: The weeks that a rule looks back, its own included. None is all.
        discount_rate: The rate per year.
        covariance: That of the weeks' prices and inflows: generator, or independent.
    """

    aggregate: bool = True
    uncertainty: Share = 0.1
    price_uncertainty: Share | None = None
    inflow_uncertainty: Share | None = None
    covariance: Literal["independent", "generator"] = "generator"
    memory_weeks: PositiveInt | None = None
    discount_rate: Share = 0.03

    @property
    def half_widths(self) -> tuple[float, ...]:
        """The box's half widths for price and for inflow, as shares of their means."""
        given = (self.price_uncertainty, self.inflow_uncertainty)
        return tuple(self.uncertainty if share is None else share for share in given)


class Ldr(RuleSettings, Method):
    """Water values from linear decision rules, in which releases are affine in the prices and inflows so far.

    Args:
        weeks: The horizon. None is 52, or all of a scenario file.
        scenarios: The scenarios behind the means and covariances.
        closing_value: The worth of water left at the end, in EUR/MWh. auto is the mean price, or 0 with a
            scenario file.
        fills: The fills at which the water is valued, besides today's.
    """

    files: ClassVar[tuple[str, ...]] = ("levels.csv", "flexibility.csv")

    name: Literal["ldr"] = "ldr"
    scenarios: PositiveInt = 512
    weeks: Weeks | None = None
    closing_value: Literal["auto"] | NonNegativeFloat = "auto"
    fills: Items[Share] = (0.1, 0.3, 0.5, 0.7, 0.9)
