"""The reserve offers of `problem=reserves`: made, told and drawn up as a table."""

from dataclasses import replace
from typing import NamedTuple, Self

import pandas as pd

from forecast.series import Scenarios
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import whole
from optimize.measures.result import Result
from optimize.measures.saa import SaaLoop
from optimize.models.problems.day_ahead.model import DayAheadModel, across_prices
from optimize.models.problems.reserves.pricing import Pricing, is_small
from optimize.models.problems.reserves.settings import ReserveOffers
from optimize.reserve_products import PRODUCTS


class Offers(NamedTuple):
    """The table of reserve_offers.csv, and what the offers cost together."""

    table: pd.DataFrame
    exact: bool
    loss_if_all_accepted: float

    @classmethod
    def priced(cls, settings: ReserveOffers, loop: SaaLoop, pilot: Scenarios, given: bool) -> Self:
        """The offers for the loop's problem. With `given`, the pilot is all the scenarios that there are."""
        day, count = loop.study.problem, settings.pricing_scenarios
        assert isinstance(day, DayAheadModel)
        wanted_mw = settings.wanted_mw(day.river, "problem")
        steps = int((wanted_mw > 0).sum() * day.calendar.hours * settings.steps)
        if exact := given and is_small(day, pilot, steps):
            scenarios = pilot
        else:
            scenarios = across_prices(pilot, count)[1] if given else loop.planning_sample(count)
        pricing = Pricing(day, scenarios, exact, loop.work)
        curves = pricing.offers(wanted_mw, settings.steps, pilot)
        everything = curves.accepted_mw()
        loss = pricing.losses_eur([everything]).item() if everything.any() else 0.0
        return cls(curves.table(), exact, round(loss, 2) + 0.0)

    def added_to(self, result: Result) -> Result:
        return replace(
            result,
            offer_pricing="exact" if self.exact else "foresight",
            loss_if_all_accepted=self.loss_if_all_accepted,
            tables={"reserve_offers": self.table, **result.tables},
        )


def offers_summary(result: Result) -> list[Block]:
    offers = result.tables["reserve_offers"]
    baseline = (
        f"Without new reserves, the day is expected to earn {whole(result.expected_profit.estimate)} EUR."
    )
    if offers.empty:
        return ["The river has no room for more reserves, so nothing is offered.", baseline]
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
        f"Each step asks the day-ahead profit that it would lose, {how}. In EUR/MW per hour:",
        Table(["", "Hours", "Most MW", "Lowest", "Usual first step", "Usual last step", "Highest"], rows),
        f"All the offers can be held at once. That would lose {whole(result.loss_if_all_accepted)} EUR, and "
        f"they ask {whole(offers['price'] @ added_mw)} EUR, since each is priced on its own.",
        f"{baseline} No day-ahead orders are written. After the auctions, give what was sold to "
        "`hydroplan solve reserves=FILE`.",
    ]
