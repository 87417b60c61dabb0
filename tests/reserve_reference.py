"""Bidding around reserves written a second time, as one extensive form, with nothing from src/."""

import itertools

from tests import two_stage
from tests.reference import segments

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
            program.at_most(power + up, plant["capacity_mw"])
            program.at_most(down + [(flow, -mw) for flow, mw in power], 0)
            water = [(held[p], PRODUCTS[p][0] * PRODUCTS[p][2] / curve[-1][1]) for p in held]
            program.at_most([*water, (("volume", name, t), -1)], -plant.get("min_volume", 0))
        for product in reserves:
            program.equal(
                [(("held", product, plant["name"], t), 1) for plant in river["plants"]], sold[product]
            )


def best_bids(river, scenarios, levels, water_value, reserves):
    """The expected profit of the best curves through these levels."""
    capacity_mw, (up, down) = sum(plant["capacity_mw"] for plant in river["plants"]), each_way(reserves)

    def around_reserves(scenario):
        program = two_stage.bids(river, scenario, water_value, levels)
        hold(program, river, reserves)
        for t, k in itertools.product(range(len(reserves)), range(len(levels) + 2)):
            program.bounds["first", "curve", t, k] = down.iloc[t], capacity_mw - up.iloc[t]
        return program

    return two_stage.extensive_form(around_reserves, scenarios).solve()
