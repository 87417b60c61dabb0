"""A solve's result, its orders and its offers, as files and in a planner's words."""

import pandas as pd

from forecast.series.calendar import Calendar
from hydroplan.base import listed
from hydroplan.reports.blocks import (
    Block,
    Heading,
    TextTable,
    broken_limit,
    counted,
    counterflow_remarks,
    on_days,
    whole,
    with_limits,
)
from hydroplan.reports.files import result_files
from optimize.market.export import Auction
from optimize.measures.result import Interval, Result
from optimize.models.parts.reserves import Reserves
from optimize.models.parts.water_value import WaterValue, mean_eur_mwh
from optimize.models.planning import PlanningProblem
from optimize.reserve_products import DOWNWARD, PRODUCTS
from optimize.watercourse.river import River

LABELS = {"ladder": "Ladder", "lead_over_ladder": "Lead", "dispatched": "Units"}
MEANINGS = {
    "vrp": "{profit}, planning for uncertainty",
    "eev": "{profit}, planning for the average forecast",
    "vss": "Gain from planning for uncertainty",
    "ws": "{profit} with a perfect forecast",
    "evpi": "Further gain from a perfect forecast",
    "ladder": "{profit} of the planner's ladder",
    "lead_over_ladder": "Gain of the exported orders over the ladder",
    "dispatched": "Expected profit under true dispatch",
}
NEGLIGIBLE_MWH = 0.05


def solution_files(result: Result) -> dict[str, bytes]:
    more = {"violation_count": result.violation_count, "violations": result.violations}
    share = {"vss_share_of_gain": result.vss_share_of_gain} if result.no_expansion else {}
    return result_files(result, share | more)


def solve_summary(
    result: Result, problem: PlanningProblem, water: WaterValue, auction: Auction | None
) -> list[Block]:
    reserves = on_reserves(getattr(problem, "reserves", None))
    if result.offer_pricing:
        return [*offers_summary(result), *caveats(result), *reserves]
    blocks = [*solution_summary(result, bool(auction)), *on_dispatch(result, problem.linear is not None)]
    if not auction:
        return blocks
    return [*orders_summary(result, auction, problem.river, water), *reserves, *caveats(result), *blocks]


def solution_title(subject: str, result: Result, river: River, calendar: Calendar) -> str:
    count = counted(result.scenarios, "scenario")
    return f"{subject} for {river.name} {on_days(calendar)}, planned on {count}"


def solution_summary(result: Result, after_orders: bool) -> list[Block]:
    """What the plan is worth. The summary of its orders, if that comes before, has the caveats."""
    if not result.is_measured:
        told = [*_unmeasured(result), *([] if after_orders else caveats(result)), *_remarks(result)]
        return [Heading("What the plan earns"), *told] if after_orders else [*told]
    limits = f"{100 * result.confidence:g}% interval" if result.confidence < 1 else "Proven limits"
    profit = "Risk-weighted profit" if result.risk.weight else "Expected profit"
    rows = [
        [
            LABELS.get(name, name.upper()),
            meaning.format(profit=profit),
            whole(interval.estimate),
            f"{whole(interval.low)} to {whole(interval.high)}",
        ]
        for name, meaning in MEANINGS.items()
        if (interval := getattr(result, name)) is not None
    ]
    table = TextTable(["", "", "EUR", limits], rows, text_columns=2)
    answer, gap = _answer(result)
    if after_orders:
        return [Heading("What the plan is worth"), answer, table, gap, *_on_orders(result), *_remarks(result)]
    return [answer, table, gap, *caveats(result), *_remarks(result)]


def _unmeasured(result: Result) -> list[str]:
    return [
        f"This plan is expected to earn {with_limits(result.expected_profit, ' EUR')}.",
        f"On the scenarios that it was made for, the solver proves that the best plan would earn at most "
        f"{whole(result.gap.high)} EUR more. With saa.measure=false, it is not compared with other plans.",
    ]


def _answer(result: Result) -> list[str]:
    weighed = "with risk weighed in, " if result.risk.weight else ""
    if result.lead_over_ladder:
        lead = f"{_more_or_less(result.lead_over_ladder)} than the planner's ladder"
        best, only = "plan at the same price levels and blocks", " Other levels or blocks may earn more."
    else:
        lead = f"{_more_or_less(result.vss)} than one for the average forecast"
        best, only = "possible plan", ""
    return [
        f"This plan is expected to earn {whole(result.expected_profit.estimate)} EUR, and {weighed}{lead}.",
        f"The best {best} would earn at most {whole(result.gap.high)} EUR more than this one.{only}",
    ]


def caveats(result: Result) -> list[str]:
    sentences = []
    if not result.converged:
        remedy = (
            "saa.sizes, saa.time_limit or saa.tolerance" if result.history else "saa.time_limit or solver.gap"
        )
        sentences.append(
            f"The run stopped short of the accuracy asked for. The plan can be used, if it is near enough "
            f"to the best for you. Otherwise, raise {remedy}."
        )
    if len(violations := result.tables["violations"]):
        sentences.append(
            f"Limits are broken {len(violations):,} times, at a cost that the profit includes. The worst is "
            f"{broken_limit(violations.iloc[0])}; violations.csv lists them all."
        )
    return sentences + counterflow_remarks(result.tables)


def on_dispatch(result: Result, has_units: bool) -> list[str]:
    """How far the linear model is from the river, where it is not exact."""
    linear = "The model is linear: " + (
        "at the heads of the mean forecast, with units that may run for part of a period."
        if has_units
        else "in it, a pond may pass water on before it is full."
    )
    if result.dispatched is None or result.dispatch_loss is None:
        return [f"{linear} `hydroplan dispatch` gives a plan that can be run."] if has_units else []
    loss, lost = result.dispatch_loss, with_limits(result.dispatch_loss)
    if "units" in result.tables:
        return [
            "schedule.csv and units.csv can be run as they are, in the mean scenario. The profits are those "
            f"of true dispatch. The gains and the gap are a linear model's, which is higher by {lost}."
        ]
    return [
        f"{linear} By that model the exported orders earn "
        f"{whole(result.dispatched.estimate + loss.estimate)} EUR. Delivered under the true physics, they "
        f"earn {whole(result.dispatched.estimate)} EUR, a loss of {lost}."
    ]


def stop_remark(result: Result, bids: bool) -> str:
    remark = f"The run was stopped, so these figures rest on only {len(result.tables['profits'])} scenarios."
    if bids and result.export_cost is None:
        remark += " There was no time to make orders of its curves."
    return remark


def _more_or_less(lead: Interval) -> str:
    if round(lead.low) > 0:
        return f"earns about {whole(lead.estimate)} EUR more"
    if round(lead.high) < 0:
        return f"earns about {whole(-lead.estimate)} EUR less"
    return "cannot be shown to earn more"


def _on_orders(result: Result) -> list[str]:
    assert result.export_cost is not None
    # A gain would be luck in the few scenarios that reach the curves' ends.
    cost = f"{whole(result.export_cost.estimate)} EUR" if result.export_cost.estimate > 0.5 else "nothing"
    sentences = [
        "The ladder is the usual method: curves from deterministic plans for 25 multiples of the mean price. "
        "VSS is against fixed volumes, so it is mostly the gain from bidding any curve. Both gains depend on "
        "the assumed imbalance penalty: market.peak_penalty, offpeak_penalty and least_penalty.",
        f"Making orders of the plan, on the exchange's ticks and for any price, costs {cost} in these "
        "scenarios.",
    ]
    if not result.history:
        sentences.append(
            "The plan is measured on the scenarios that it was made for, which flatters its lead."
        )
    return sentences


def _remarks(result: Result) -> list[str]:
    risk = result.risk
    weighed = f", which makes up {100 * risk.weight:g}% of the objective" if risk.weight else ""
    sentences = [
        f"In the worst {100 * risk.tail:g}% of the scenarios it earns {whole(result.cvar.estimate)} EUR on "
        f"average (CVaR){weighed}."
    ]
    if result.ws_method == "relaxation":
        sentences.append("WS and EVPI are upper bounds, from foresight with stops that may be split.")
    if result.ws_method == "subsample":
        sentences.append("WS and EVPI are estimated from saa.foresight_scenarios of the scenarios.")
    if "expansion" in result.tables:
        share, told = (
            result.vss_share_of_gain,
            f"It adds {result.tables['expansion']['added_mw'].sum():,.1f} MW.",
        )
        if result.no_expansion:
            told += f" With no expansion, the expected profit is {whole(result.no_expansion.estimate)} EUR."
        sentences.append(told + ("" if share is None else f" VSS is {share:.1%} of the gain over that."))
        sentences.append(
            "Each scenario is operated with foresight, and mean prices hide the value of peak hours."
        )
    if "shadow_prices" in result.tables:
        dearest = result.tables["shadow_prices"].iloc[0]
        binds = dearest["limit"] != "water_balance"
        sentences.append(
            f"The limit that costs most: {dearest['meaning']}." if binds else "No limit costs anything."
        )
    return sentences


def orders_summary(result: Result, auction: Auction, river: River, water: WaterValue) -> list[str]:
    sales, hours = result.tables["expected_sales"], auction.calendar.step_hours
    net = ", net of purchases," if river.pumps else ""
    files = "" if result.is_study else " Send nord_pool_curves.csv and nord_pool_blocks.csv."
    fee = f"{river.production_fee:.2f} EUR/MWh" if river.production_fee else "no fee"
    return [
        f"The orders are expected to sell {whole(hours * sales['sold_mw'].sum())} MWh{net} for "
        f"{whole(sales['income_eur'].sum())} EUR. The day's expected price is {sales['price'].mean():z,.2f} "
        "EUR/MWh.",
        f"The orders are for {auction.area_code} in the auction {auction.auction_id}, with "
        f"{counted(len(result.tables['block_orders']), 'block')}.{files}",
        f"Stored water is worth {mean_eur_mwh(river, water):z,.2f} EUR/MWh on average, and production pays "
        f"{fee}.",
        _on_stress_days(result),
    ]


def _on_stress_days(result: Result) -> str:
    days = result.tables["stress_days"]
    tried = f"{len(days)} stress days, with prices from the floor to the cap,"
    worst = days.loc[days["imbalance_mwh"].idxmax()]
    if worst["imbalance_mwh"] < NEGLIGIBLE_MWH:
        return f"On {tried} the river can deliver all that the orders sell."
    shape = "is flat at" if worst["shape"] == "flat" else "has the forecast's shape, at a mean of"
    return (
        f"The worst of {tried} {shape} {worst['mean_price']:z,.2f} EUR/MWh. The orders then sell "
        f"{whole(worst['sold_mwh'])} MWh, and force {worst['imbalance_mwh']:,.1f} MWh of imbalance. "
        "stress_days.csv lists them all."
    )


def on_reserves(reserves: Reserves | None) -> list[str]:
    if reserves is None:
        return []
    up_mw, down_mw = reserves.up_mw.max(), (DOWNWARD @ reserves.mw).max()
    return [
        f"At every price, there is room for the reserves that are sold: up to {up_mw:g} MW upward, and "
        f"{down_mw:g} MW downward. Their income is not in the profit."
    ]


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
            low, high = first["price"], last["price"]
            prices = [f"{price:,.2f}" for price in (low.min(), low.median(), high.median(), high.max())]
            rows.append([product.title, f"{len(first)}", f"{last['volume_mw'].max():g}", *prices])
    how = (
        "with the day-ahead orders solved for anew"
        if result.offer_pricing == "exact"
        else "in scenarios that are each planned with foresight"
    )
    assert result.loss_if_all_accepted is not None
    return [
        f"Each step asks the day-ahead profit that it would lose, {how}, and its share of what the offers "
        "lose only together. In EUR/MW per hour:",
        TextTable(["", "Hours", "Most MW", "Lowest", "Usual first step", "Usual last step", "Highest"], rows),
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
