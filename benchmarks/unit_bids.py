"""Bids that use heads and units against bids at a fixed head, both under true dispatch, on SHOP's example.

python -m benchmarks.unit_bids

Each day's orders are planned on synthetic prices, and dispatched in the same fresh ones. The fixed head is
that of the day's start, with each unit on its true curve there, which is the best that a model without heads
can know.
"""

import logging
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hydroplan
from hydroplan import Interval
from optimize.watercourse.physics import heads_m
from tests import outside

DAYS = ("2027-01-15", "2027-03-15", "2027-05-14", "2027-07-15", "2027-09-15", "2027-11-15")
PLANNED, FRESH = 256, 16
RIVER = outside.case("shop_cascade", "shop_heads")[0]


def at_a_fixed_head(river):
    """The river with each plant's envelope at today's head, penstock losses included, and no units."""
    today = heads_m(river, np.array([[storage.start_volume] for storage in river.storages]))[:, 0]
    rated = river.changed(
        plants=[plant.changed(reference_head_m=head) for plant, head in zip(river.plants, today, strict=True)]
    )
    plants = []
    for plant, way in zip(river.plants, rated.waterways, strict=True):
        segments = [
            {"discharge_m3s": q, "mw_per_m3s": mw}
            for q, mw in zip(way.widths_m3s, way.mw_per_m3s, strict=True)
        ]
        plants.append(
            hydroplan.Plant(
                name=plant.name, reservoir=plant.reservoir, downstream=plant.downstream, segments=segments
            )
        )
    return river.changed(plants=plants)


def profits(day):
    """[physics or fixed head, fresh scenario]"""
    logging.disable(logging.WARNING)
    drawn = {"river": RIVER, "inflow_model": "constant", "start": day}
    planned = hydroplan.sample(**drawn, n=PLANNED, seed=1)
    fresh = hydroplan.sample(**drawn, n=FRESH, seed=2, sampling="plain").to_frame()
    keys, found = {"water_value": "river", "workers": 1}, []
    with TemporaryDirectory() as folder:
        for name, river in (("physics", RIVER), ("fixed", at_a_fixed_head(RIVER))):
            out = Path(folder, name)
            hydroplan.solve(river=river, scenarios=planned, saa={"dispatch_scenarios": 0}, out=out, **keys)
            plans = (
                hydroplan.dispatch(
                    river=RIVER,
                    scenarios=path,
                    sold=out,
                    deliver=False,
                    search={"gap": 2e-4, "max_nodes": 50},
                    **keys,
                )
                for _, path in fresh.groupby("scenario")
            )
            found.append([plan.profit for plan in plans])
    return np.array(found)


def shown(leads):
    lead = Interval.for_mean(leads, 0.025)
    return f"{lead.estimate:,.0f} EUR a day ({lead.low:,.0f} to {lead.high:,.0f})"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        by_day = []
        for day, (physics, fixed) in zip(DAYS, pool.map(profits, DAYS), strict=True):
            by_day.append((physics - fixed).mean())
            print(f"{day}: {physics.mean():,.0f} EUR, and a lead of {shown(physics - fixed)}", flush=True)
    print(f"With the days as units: a lead of {shown(np.array(by_day))}")
