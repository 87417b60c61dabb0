"""The default orders against the planner's ladder, on the 15th of each month of 2025.

    python -m benchmarks.ladder PRICE_FILE [CHECKPOINT] [CASE ...]

The file has SE1's hourly prices, from which a generator learns until 2024, unless a .ckpt of one is given.
Each day's forecast starts from the real prices before it. Regret is WS less the profit of the exported
orders, on the same fresh scenarios, when all that is sold is delivered if it can be. There were no quarters
by then, so their spread within the hour is the bundled generator's.
"""

import sys
from datetime import date
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hydroplan
from benchmarks.measure import machine, timed
from forecast.checkpoint import read_checkpoint
from hydroplan.base.files import CHECKPOINTS
from optimize.measures.study import Submission
from optimize.watercourse.river import River
from tests.reference import sold_volumes

DAYS = [date(2025, month, 15) for month in range(1, 13)]
WATER_MULTIPLES = (0.8, 1.0, 1.3)  # of the median forecast, in turn
# The river, whether its water values are computed, the step, and one day in how many.
CASES = {
    "skellefte": ("skellefte", False, "1h", 1),
    "lule": ("lule", False, "1h", 1),
    "computed": ("skellefte", True, "1h", 1),
    "quarters": ("skellefte", False, "15min", 3),
    "computed_quarters": ("skellefte", True, "15min", 3),
}
MEASURED = {"evaluation": 512, "controls": 0}  # the default's orders, with their regret more exactly
SURCHARGE = 2000.0  # EUR/MWh
CAP, SPIKE, NEGATIVE = 4000, 1000, -5


def delivered_profits(sent, instance):
    """The profits of the orders and of the ladder, if the market's penalty falls only on forced imbalance.

    Under a surcharge that no water is worth, the profit falls by it times the forced MWh. Two surcharges
    therefore give the profit at none.
    """
    scenarios, profits = instance.scenarios, []
    cost = sent.orders.book.market.imbalance_cost(scenarios.price, scenarios.calendar)
    for bids in (sent.orders, sent.ladder):
        once, twice = (
            instance.recourse.attained_profits(
                sent.without_orders,
                other_sales_mw=bids.sold(scenarios.price),
                imbalance_cost=cost + times * SURCHARGE,
                violation_price=np.full(len(scenarios), 100 * SURCHARGE),
            )
            for times in (1, 2)
        )
        profits.append(2 * once - twice)
    return profits


def extremes_mw(result, usual):
    """The most sold at the cap, the least in an hour that alone spikes, and the most at a negative price."""
    curves, blocks = result.tables["curve_orders"], result.tables["block_orders"]
    times, hours = result.tables["bid_matrix"].set_index("time").index, np.arange(len(usual))

    def sold(price):
        return sold_volumes(curves, blocks, times, price)

    in_spike = min(sold(np.where(hours == hour, SPIKE, usual))[hour] for hour in hours)
    return sold(np.full(len(usual), CAP)).max(), in_spike, sold(np.full(len(usual), NEGATIVE)).max()


def regret_ratio(river, multiple, **keys):
    """Print a day's line. Without a multiple, the water values are computed."""
    price = hydroplan.sample(n=2048, inflow_model=None, **keys).price
    water = "auto" if multiple is None else round(max(multiple * float(np.median(price)), 0), 2)
    with patch.object(Submission, "profits", delivered_profits):
        result, seconds = timed(hydroplan.solve, river=river, water_value=water, saa=MEASURED, **keys)
    ladder, lead = result.ws.estimate - result.ladder.estimate, result.lead_over_ladder
    capacity_mw, ratio = River.load(river).capacity_mw, 1 - lead.estimate / ladder
    at_cap, in_spike, negative = extremes_mw(result, np.median(price, axis=0))
    print(
        f"  {keys['start']}, water {water}: regret {ladder - lead.estimate:,.0f} against {ladder:,.0f} EUR, "
        f"{ratio:.3f}; lead {lead.low:,.0f} to {lead.high:,.0f}; {at_cap / capacity_mw:.1%} at the cap, "
        f"{in_spike / capacity_mw:.1%} in a spike, {negative:g} MW at {NEGATIVE}; "
        f"{len(result.tables['block_orders'])} blocks; "
        f"{result.tables['stress_days']['imbalance_mwh'].max():,.1f} MWh on the worst stress day; "
        f"{result.scenarios} scenarios, {seconds:.0f} s{'' if result.converged else ', not converged'}",
        flush=True,
    )
    return ratio


if __name__ == "__main__":
    print(machine())
    prices, *names = sys.argv[1:]
    if names and names[0].endswith(".ckpt"):
        generator = read_checkpoint(Path(names.pop(0)))
    else:
        generator = hydroplan.train(prices=prices, until="2024-12-31")
    generator = generator.described_as(
        quarters=read_checkpoint(CHECKPOINTS / "se1.ckpt").description.quarters
    )
    for name in names or CASES:
        print(name, flush=True)
        river, computed, step, every = CASES[name]
        multiples = cycle([None] if computed else WATER_MULTIPLES)
        ratios = [
            regret_ratio(river, multiple, start=day, step=step, prices=prices, price_model=generator)
            for day, multiple in zip(DAYS[::every], multiples, strict=False)
        ]
        print(f"  mean {np.mean(ratios):.3f}, best {min(ratios):.3f}, worst {max(ratios):.3f}", flush=True)
