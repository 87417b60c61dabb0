"""Tomorrow's orders, in words for the one who sends them."""

from datetime import date, timedelta

from forecast.series import Scenarios
from hydroplan.commands.solve.summary import caveats
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.output.formats import counted, whole
from optimize.market.auction import Auction
from optimize.measures.result import Result
from optimize.models.parts import Reserves, WaterValue, mean_eur_mwh
from optimize.reserve_products import DOWNWARD
from optimize.watercourse import River

RECENT = timedelta(days=2)  # how near to the plan its prices must reach
NEGLIGIBLE_MWH = 0.05


def blind_forecast(source: Forecaster | Scenarios, first_day: date) -> str | None:
    """Why the forecast knows too little of today's prices to bid on, or None if it knows enough."""
    if isinstance(source, Scenarios):
        return None
    if (history := source.histories["price"]) is None or not len(known := history.before(first_day)):
        return "the forecast has no recent prices"
    return None if known.last_day >= first_day - RECENT else f"the prices end on {known.last_day}"


def study_remark(cause: str, first_day: date) -> str:
    return (
        f"This is a study, and not for sending: {cause}. To get the files for the exchange, give prices=FILE "
        f"with prices up to {first_day - RECENT} or later, or else your own scenarios=FILE."
    )


def orders_summary(
    result: Result, auction: Auction, river: River, water: WaterValue, reserves: Reserves | None
) -> list[str]:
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
        *on_reserves(reserves),
        *caveats(result),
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
