"""Orders as a first stage, and their settlement in one scenario."""

from collections.abc import Sequence
from typing import Any

from pyomo.environ import Block, Constraint, Expression, NonNegativeReals, Var, quicksum

from hydroplan.base import Array
from optimize.engine.lp.program import Data
from optimize.market.orders import OfferLimits, OrderBook

# A spike in one period may leave every block rejected, so most of the capacity must stay on the curve.
BLOCK_SHARE = 0.1


def add_orders(model: Block, book: OrderBook, limits: OfferLimits) -> None:
    """curve[t, k] ≤ curve[t, k+1], in MW, with purchases negative. No order exceeds the widest limits."""
    periods, points = map(range, book.curve_prices.shape)
    share = BLOCK_SHARE if book.market.offers_what_is_available else 1
    bought, sold = max(limits.buy_mw), max(limits.sell_mw)
    buying, selling = (min(book.market.block_max_mw, share * most) for most in (bought, sold))
    model.curve = Var(periods, points, bounds=(0 - bought, sold))
    model.blocks = Var(
        range(len(book.block_prices)),
        bounds=lambda _, b: (-buying, 0) if book.block_buys[b] else (0, selling),
    )
    model.rising = Constraint(
        periods, points[1:], rule=lambda _, t, k: model.curve[t, k - 1] <= model.curve[t, k]
    )


def add_offer_limits(model: Block, book: OrderBook, limits: OfferLimits, buys: bool) -> None:
    """curve[t, last] + Σ sell blocks that cover t ≤ the limit to sell. Purchases at the floor likewise.

    Where a limit is what is available, the blocks alone take at most a tenth of it.
    """
    periods, last = range(book.calendar.periods), book.curve_prices.shape[1] - 1
    sides = [("offer", "block", False, 1, last, limits.sell_mw)]
    if buys:
        sides.append(("buy", "buy_block", True, -1, 0, limits.buy_mw))
    for whole, of_blocks, buying, sign, point, limit_mw in sides:
        model.add_component(f"{whole}_limit", totals := Constraint(periods))
        model.add_component(f"{of_blocks}_limit", shares := Constraint(periods))
        for t in periods:
            covering = _blocks(model, book, t, buying)
            blocks = sign * quicksum(covering)
            totals[t] = sign * model.curve[t, point] + blocks <= limit_mw[t]
            if covering and book.market.offers_what_is_available:
                shares[t] = blocks <= BLOCK_SHARE * limit_mw[t]


def add_room_for_reserves(model: Block, book: OrderBook, room: OfferLimits, periods: Sequence[int]) -> None:
    """curve[t, last] + Σ sell blocks ≤ the most to sell, and curve[t, 0] + Σ buy blocks ≥ the least."""
    model.most_sold = Constraint(periods, rule=lambda _, t: _utmost(model, book, t, False) <= room.sell_mw[t])
    model.least_sold = Constraint(periods, rule=lambda _, t: _utmost(model, book, t, True) >= -room.buy_mw[t])


def add_stress_days(model: Block, book: OrderBook, dear_mw: Array | None, cheap_mw: Array | None) -> None:
    """curve[t, last] + Σ sell blocks ≤ Σ dear_share × the plan for a dear day, with shares that sum to 1.

    A mix of plans is a plan, and no prices sell more than the cap does. So the river has the water for what
    is sold on any day. Likewise, no prices sell less than a mix of the plans for cheap days makes.
    """
    periods = range(book.calendar.periods)
    for name, plans_mw, buying, sign in (("dear", dear_mw, False, 1), ("cheap", cheap_mw, True, -1)):
        if plans_mw is None:
            continue
        model.add_component(f"{name}_share", shares := Var(range(len(plans_mw)), bounds=(0, 1)))
        model.add_component(f"{name}_mix", Constraint(expr=quicksum(shares.values()) == 1))
        model.add_component(f"{name}_day", rows := Constraint(periods))
        for t in periods:
            made = quicksum(mw * shares[day] for day, mw in enumerate(plans_mw[:, t].tolist()))
            rows[t] = sign * (_utmost(model, book, t, buying) - made) <= 0


def _utmost(model: Block, book: OrderBook, t: int, buying: bool) -> Any:
    """The most that any prices sell: at the cap, with all sell blocks. With `buying`, the least."""
    point = 0 if buying else book.curve_prices.shape[1] - 1
    return model.curve[t, point] + quicksum(_blocks(model, book, t, buying))


def _blocks(model: Block, book: OrderBook, t: int, buying: bool) -> list[Any]:
    return [model.blocks[block] for block in book.covering(t) if book.block_buys[block] == buying]


def add_settlement(model: Block, orders: Block, book: OrderBook, data: Data, buys: bool) -> None:
    """sold = the curve at the price + accepted blocks + other sales; sold − power = short − surplus, in MW.

    revenue = Σ hours × (price × sold − fee × |sold| − (price + s) × short + (price − s) × surplus),
    less the production fee, where s is the imbalance cost.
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
        - model.production_fee[t]
        for t in model.periods
    )
    if buys:
        model.bought = Var(model.periods, within=NonNegativeReals)
        model.buying = Constraint(model.periods, rule=lambda _, t: model.bought[t] + model.sold[t] >= 0)
        hourly -= 2 * book.market.fee * quicksum(model.bought.values())
    model.revenue = Expression(expr=book.calendar.step_hours * hourly)
