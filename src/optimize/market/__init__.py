"""The markets: their rules, the orders and offers and their clearing, and the files for the exchange."""

from optimize.market.choices import LevelRule, auto_levels, price_levels, with_all_blocks, with_few_blocks
from optimize.market.export import Orders, blocks_by_sway, without_blocks
from optimize.market.orders import OfferLimits, OrderBook, Volumes, is_in_the_money, on_curves
from optimize.market.position import Position, Trade
from optimize.market.reserve_offers import OfferCurves, ReserveResults, whole_hours
from optimize.market.rules import FIRST_DAY_OF_QUARTERS, DatedMarket, Market
from optimize.market.steps import Spans, least_blocks_mw, nearest_in
