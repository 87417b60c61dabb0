"""Bidding around reserves written a second time, as one extensive form, with nothing from src/."""

import numpy as np
import pandas as pd

from tests.reference import Program, river_program, segments

# Whether each needs room upward and downward, and its endurance in hours.
PRODUCTS = {
    "fcr_n": (1, 1, 1),
    "fcr_d_up": (1, 0, 1 / 3),
    "fcr_d_down": (0, 1, 1 / 3),
    "afrr_up": (1, 0, 1),
    "afrr_down": (0, 1, 1),
    "mfrr_up": (1, 0, 1),
    "mfrr_down": (0, 1, 1),
}


def each_way(held):
    """The MW upward and downward, from a table or a dict with any of the products."""
    return [sum(PRODUCTS[name][way] * held[name] for name in PRODUCTS if name in held) for way in (0, 1)]


def at_most(program, terms, limit):
    spare = "spare", len(program.rows)
    program.bounds[spare] = 0, None
    program.equal([*terms, (spare, 1)], limit)


def hold(program, river, reserves):
    """Give a river's program these reserves, a row for each period, as hard limits."""
    restricted = any("qualified_mw" in plant for plant in river["plants"])
    for t, (_, sold) in enumerate(reserves.iterrows()):
        for plant in river["plants"]:
            name, curve = plant["name"], segments(plant)
            power = [(("flow", name, number, t), mw) for number, (_, mw) in enumerate(curve)]
            held = {product: ("held", product, name, t) for product in reserves}
            for product, variable in held.items():
                program.bounds[variable] = (
                    0,
                    plant.get("qualified_mw", {}).get(product, 0) if restricted else None,
                )
            up, down = ([(held[product], PRODUCTS[product][way]) for product in held] for way in (0, 1))
            at_most(program, power + up, plant["capacity_mw"])
            at_most(program, down + [(flow, -mw) for flow, mw in power], 0)
            water = [(held[p], PRODUCTS[p][0] * PRODUCTS[p][2] / curve[-1][1]) for p in held]
            at_most(program, [*water, (("volume", name, t), -1)], -plant.get("min_volume", 0))
        for product in reserves:
            program.equal(
                [(("held", product, plant["name"], t), 1) for plant in river["plants"]], sold[product]
            )


def best_bids(river, scenarios, levels, water_value, reserves):
    """The expected profit of the best curves through these levels, in equally likely scenarios."""
    whole, prices, count = Program(), [-600, *levels, 4000], scenarios["scenario"].nunique()
    capacity_mw, (up, down) = sum(plant["capacity_mw"] for plant in river["plants"]), each_way(reserves)
    for t in range(len(reserves)):
        for k in range(len(prices)):
            whole.bounds["curve", t, k] = down.iloc[t], capacity_mw - up.iloc[t]
            if k:
                at_most(whole, [(("curve", t, k - 1), 1), (("curve", t, k), -1)], 0)
    for number, scenario in scenarios.groupby("scenario"):
        times = pd.DatetimeIndex(scenario["time"])
        hours = (times[1] - times[0]) / pd.Timedelta(hours=1)
        own, power = river_program(river, scenario, hours, water_value)
        hold(own, river, reserves)
        for t, price in enumerate(scenario["price"]):
            cost = (0.15 if 8 <= times[t].hour < 20 else 0.10) * abs(price) + 1.15
            own.bounds["short", t] = own.bounds["surplus", t] = own.bounds["sold", t] = 0, None
            own.equal([*power[t], (("short", t), 1), (("surplus", t), -1), (("sold", t), -1)], 0)
            for name, worth in (("sold", price - 0.04), ("short", -price - cost), ("surplus", price - cost)):
                own.profit[name, t] = hours * worth
            weights = [np.interp(price, prices, point) for point in np.eye(len(prices))]
            curve = [(("curve", t, k), weight) for k, weight in enumerate(weights)]
            whole.equal([*curve, ((number, ("sold", t)), -1)], 0)
        whole.constant += own.constant / count
        for name, bounds in own.bounds.items():
            whole.bounds[number, name], whole.profit[number, name] = bounds, own.profit[name] / count
        for terms, value in own.rows:
            whole.equal([((number, name), factor) for name, factor in terms], value)
    return whole.solve()
