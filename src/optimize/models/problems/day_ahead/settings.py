"""The keys of `problem=day_ahead`."""

from typing import ClassVar, Literal

from optimize.models.problems.settings import BiddingSettings


class DayAhead(BiddingSettings):
    """The problem of tomorrow's orders, placed before the price and the inflow are known.

    Args:
        levels: The prices at which orders are placed. auto follows the marginal costs and the forecast.
            Or quantiles, sigma, or a list of prices in EUR/MWh.
        blocks: Whether to place block orders besides the curves.
    """

    subject: ClassVar[str] = "Bids"
    tables: ClassVar[tuple[str, ...]] = ("curves", "blocks")

    name: Literal["day_ahead"] = "day_ahead"
    blocks: bool = True
