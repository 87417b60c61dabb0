"""Offers priced with foresight, beside the loss from solving the orders without and with each.

python -m benchmarks.offers
"""

import pandas as pd

import hydroplan
from benchmarks.measure import machine

MW, SCENARIOS, HOURS = 100, 128, (3, 17)
PRODUCTS = ["fcr_n", "mfrr_up", "mfrr_down"]

if __name__ == "__main__":
    print(machine())
    scenarios = hydroplan.sample(n=SCENARIOS, start="2027-01-15")
    keys = {"scenarios": scenarios, "water_value": 35, "solver": {"gap": 2e-5}}
    print("In EUR/MW per hour:")
    for product in PRODUCTS:  # one at a time, so that only its own hours share a joint cost
        problem = hydroplan.ReserveOffers(
            products=[product], max_mw=MW, steps=1, pricing_scenarios=SCENARIOS, blocks=False
        )
        result = hydroplan.solve(problem=problem, **keys)
        offers = result.tables["reserve_offers"]
        for offer in offers[offers["time"].dt.hour.isin(HOURS)].itertuples():
            reserves = pd.DataFrame({product: [offer.volume_mw]}, pd.Index([offer.time], name="time"))
            held = hydroplan.solve("problem.blocks=false", reserves=reserves, **keys)
            loss = (result.vrp.estimate - held.vrp.estimate) / offer.volume_mw
            print(
                f"  {product} at {offer.time:%H:%M}, by {result.offer_pricing}: asks {offer.price:.2f}, "
                f"and loses {loss:.2f}",
                flush=True,
            )
