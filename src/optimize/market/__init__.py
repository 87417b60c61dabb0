"""The markets: their rules, the orders and offers and their clearing, and the files for the exchange."""

from optimize.market.export import Orders, Spans, blocks_by_sway, least_blocks_mw, nearest_in, without_blocks
from optimize.market.orders import (
    LevelRule,
    OfferLimits,
    OrderBook,
    Volumes,
    auto_levels,
    on_curves,
    price_levels,
    with_all_blocks,
    with_few_blocks,
)
from optimize.market.position import Position, Trade
from optimize.market.reserve_offers import OfferCurves, ReserveResults, whole_hours
from optimize.market.rules import FIRST_DAY_OF_QUARTERS, DatedMarket, Market
