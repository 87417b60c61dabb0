"""The reserve offers of `problem=reserves`: made, told and drawn up as a table."""

from dataclasses import replace
from typing import NamedTuple, Self

import pandas as pd

from forecast.readers.prices import zone_in
from forecast.series import Scenarios
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import counted, whole
from hydroplan_base import Array, listed
from optimize.measures.result import Result
from optimize.measures.saa import SaaLoop
from optimize.models.problems.day_ahead.model import DayAheadModel, across_prices
from optimize.models.problems.reserves.pricing import Pricing, is_small
from optimize.models.problems.reserves.settings import ReserveOffers
from optimize.reserve_products import PRODUCTS
from optimize.watercourse import River


def wanted_in(area: str, settings: ReserveOffers, river: River) -> Array:
    """By product, the most to offer. What the area's operator does not buy is left out, or refused."""
    return settings.wanted_mw(river, "problem", zone_in(area))


class Offers(NamedTuple):
    """The tables of the offers and of their cuts, and what the offers cost together."""

    tables: dict[str, pd.DataFrame]
    exact: bool
    loss_if_all_accepted: float

    @classmethod
    def priced(
        cls, settings: ReserveOffers, wanted_mw: Array, loop: SaaLoop, pilot: Scenarios, given: bool
    ) -> Self:
        """The offers for the loop's problem. With `given`, the pilot is all the scenarios that there are."""
        day, count = loop.study.problem, settings.pricing_scenarios
        assert isinstance(day, DayAheadModel)
        steps = int((wanted_mw > 0).sum() * day.calendar.hours * settings.steps)
        if exact := given and is_small(day, pilot, steps):
            scenarios = pilot
        else:
            scenarios = across_prices(pilot, count)[1] if given else loop.planning_sample(count)
        offers = Pricing(day, scenarios, exact, loop.work).offers(wanted_mw, settings.steps, pilot)
        tables = {
            "reserve_offers": offers.table(),
            "reserve_bids": offers.bids(),
            "offer_cuts": offers.cuts(),
        }
        return cls(tables, exact, round(offers.loss_if_all_accepted, 2) + 0.0)

    def added_to(self, result: Result) -> Result:
        return replace(
            result,
            offer_pricing="exact" if self.exact else "foresight",
            loss_if_all_accepted=self.loss_if_all_accepted,
            tables=self.tables | result.tables,
        )


def offers_summary(result: Result) -> list[Block]:
    offers, cuts = result.tables["reserve_offers"], _on_cuts(result.tables["offer_cuts"])
    baseline = (
        f"Without new reserves, the day is expected to earn {whole(result.expected_profit.estimate)} EUR."
    )
    if offers.empty:
        return ["The river has no room for more reserves, so nothing is offered.", *cuts, baseline]
    added_mw = offers.groupby(["product", "time"])["volume_mw"].diff().fillna(offers["volume_mw"])
    rows = []
    for product in PRODUCTS:
        if len(own := offers[offers["product"] == product.name]):
            first, last = (own.groupby("time").nth(place) for place in (0, -1))
            prices = (
                first["price"].min(),
                first["price"].median(),
                last["price"].median(),
                last["price"].max(),
            )
            rows.append(
                [
                    product.title,
                    f"{len(first)}",
                    f"{last['volume_mw'].max():g}",
                    *(f"{price:,.2f}" for price in prices),
                ]
            )
    how = (
        "with the day-ahead orders solved for anew"
        if result.offer_pricing == "exact"
        else "in scenarios that are each planned with foresight"
    )
    assert result.loss_if_all_accepted is not None
    return [
        f"Each step asks the day-ahead profit that it would lose, {how}, and its share of what the offers "
        "lose only together. In EUR/MW per hour:",
        Table(["", "Hours", "Most MW", "Lowest", "Usual first step", "Usual last step", "Highest"], rows),
        f"All the offers can be held at once. That would lose {whole(result.loss_if_all_accepted)} EUR, and "
        f"they ask {whole(offers['price'] @ added_mw)} EUR.",
        _on_bids(result.tables["reserve_bids"], added_mw.sum()),
        *cuts,
        f"{baseline} No day-ahead orders are written. After the auctions, give what was sold to "
        "`hydroplan solve reserves=FILE`.",
    ]


def _on_bids(bids: pd.DataFrame, offered_mw_hours: float) -> str:
    lacking = offered_mw_hours - bids["volume_mw"].sum()
    less = f" Whole lots at each plant leave out {lacking:,.1f} MW-hours." if lacking > 1e-3 else ""
    return (
        f"Enter the {counted(len(bids), 'bid')} of reserve_bids.csv, which are by plant and add up.{less} "
        "The rows of reserve_offers.csv are running totals."
    )


def _on_cuts(cuts: pd.DataFrame) -> list[Block]:
    told = []
    for product in PRODUCTS:
        if len(own := cuts[cuts["product"] == product.name]):
            least, most = own["offered_mw"].min(), own["offered_mw"].max()
            offered = f"{least:g}" if least == most else f"between {least:g} and {most:g}"
            told.append(
                f"{product.title} from {own['wanted_mw'].max():g} to {offered} MW in "
                f"{counted(len(own), 'hour')} ({listed(own['cause'].value_counts().index)})"
            )
    return [f"Some offers are cut, as offer_cuts.csv lists: {'; '.join(told)}."] if told else []
