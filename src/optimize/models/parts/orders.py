"""Orders as a first stage, and their settlement in one scenario."""

from collections.abc import Sequence
from typing import Any

from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from optimize.engine import Data
from optimize.market import OrderBook

# A spike in one period may leave every block rejected, so most of the capacity must stay on the curve.
BLOCK_SHARE = 0.1


def add_orders(model: Block, book: OrderBook, most_mw: float) -> None:
    """0 ≤ curve[t, k] ≤ curve[t, k+1], in MW. No order is larger than `most_mw`."""
    periods, points = map(range, book.curve_prices.shape)
    share = BLOCK_SHARE if book.market.offers_what_is_available else 1
    model.curve = Var(periods, points, bounds=(0, most_mw))
    model.blocks = Var(
        range(len(book.block_prices)), bounds=(0, min(book.market.block_max_mw, share * most_mw))
    )
    model.rising = Constraint(
        periods, points[1:], rule=lambda _, t, k: model.curve[t, k - 1] <= model.curve[t, k]
    )


def add_offer_limits(model: Block, book: OrderBook, limit_mw: Sequence[Any]) -> None:
    """curve[t, last] + Σ blocks that cover t ≤ limit[t].

    Where the limit is what is available, the blocks alone take at most a tenth of it.
    """
    periods, last = range(book.calendar.periods), book.curve_prices.shape[1] - 1
    blocks = [quicksum(model.blocks[block] for block in book.covering(t)) for t in periods]
    model.offer_limit = Constraint(periods, rule=lambda _, t: model.curve[t, last] + blocks[t] <= limit_mw[t])
    model.block_limit = Constraint(
        [t for t in periods if book.market.offers_what_is_available and book.covering(t)],
        rule=lambda _, t: blocks[t] <= BLOCK_SHARE * limit_mw[t],
    )


def add_settlement(model: Block, orders: Block, book: OrderBook, data: Data) -> None:
    """sold = the curve at the price + accepted blocks + other sales; sold − power = short − surplus, in MW.

    revenue = Σ hours × ((price − fee) × sold − (price + s) × short + (price − s) × surplus),
    where s is the imbalance cost.
    """
    points = range(book.curve_prices.shape[1])
    price, cost = data["price"], data["imbalance_cost"]
    model.sold = Var(model.periods)
    model.short = Var(model.periods, within=NonNegativeReals)
    model.surplus = Var(model.periods, within=NonNegativeReals)

    def clearing(_: Block, t: int) -> Any:
        if len(points) == 1:
            return model.sold[t] == orders.curve[t, 0] + data["other_sales_mw"][t]
        curve = quicksum(data["curve_weight"][t, k] * orders.curve[t, k] for k in points)
        blocks = quicksum(data["accepted"][block] * orders.blocks[block] for block in book.covering(t))
        return model.sold[t] == curve + blocks + data["other_sales_mw"][t]

    model.clearing = Constraint(model.periods, rule=clearing)
    model.imbalance = Constraint(
        model.periods, rule=lambda _, t: model.sold[t] - model.power[t] == model.short[t] - model.surplus[t]
    )
    hourly = quicksum(
        (price[t] - book.market.fee) * model.sold[t]
        - (price[t] + cost[t]) * model.short[t]
        + (price[t] - cost[t]) * model.surplus[t]
        for t in model.periods
    )
    model.revenue = Expression(expr=book.calendar.step_hours * hourly)
