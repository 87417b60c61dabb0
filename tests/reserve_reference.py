"""Bidding around reserves written a second time, as one extensive form, with nothing from src/."""

import itertools

from tests import two_stage
from tests.reference import TwoStageProgram, segments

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


def share(program, river, t, sold):
    """Put one period's reserves on the plants, beside their power and above their minimum flows."""
    restricted = any("qualified_mw" in plant for plant in river["plants"])
    for plant in river["plants"]:
        name, curve = plant["name"], segments(plant)
        power = [(("flow", name, number, t), mw) for number, (_, mw) in enumerate(curve)]
        less_power = [(flow, -mw) for flow, mw in power]
        held = {product: ("held", product, name, t) for product in sold.index}
        for product, variable in held.items():
            program.bounds[variable] = (
                0,
                plant.get("qualified_mw", {}).get(product, 0) if restricted else None,
            )
        up, down = ([(held[product], PRODUCTS[product][way]) for product in held] for way in (0, 1))
        program.at_most(power + up, plant["capacity_mw"])
        program.at_most(down + less_power, 0)
        program.at_most([(mw, way / 4) for mw, way in up if mw[1] != "mfrr_up"] + less_power, 0)
        if least := plant.get("min_flow_m3s"):
            shed = [(mw, way / curve[-1][1]) for mw, way in down] + [(flow, -1) for flow, _ in power]
            at_once = [term for term in shed if term[0][1] != "mfrr_down"]
            program.at_most([*at_once, (("spill", name, t), -1)], -least)
            if "max_spill_m3s" in plant:
                program.at_most(shed, plant["max_spill_m3s"] - least)
    for product, mw in sold.items():
        program.equal([(("held", product, plant["name"], t), 1) for plant in river["plants"]], mw)


def hold(program, river, reserves):
    """Give a river's program these reserves, a row for each period, as hard limits."""
    for t, (_, sold) in enumerate(reserves.iterrows()):
        share(program, river, t, sold)
        for plant in river["plants"]:
            name, least_mw = plant["name"], segments(plant)[-1][1]
            volume, held = ("volume", name, t), {p: ("held", p, name, t) for p in reserves}
            before = [(("volume", name, t - 1), 2 / 3)] if t else []
            # FCR-D ends after a third of the hour at the soonest, and at its end at the latest.
            early = [*before, (volume, 1 / 3)], 0 if t else 2 / 3 * plant["start_volume"]
            for hours, (stored, known) in (
                (1, ([(volume, 1)], 0)),
                (1 / 3, ([(volume, 1)], 0)),
                (1 / 3, early),
            ):
                drawn, kept = (
                    [(held[p], PRODUCTS[p][way] * min(PRODUCTS[p][2], hours) / least_mw) for p in held]
                    for way in (0, 1)
                )
                program.at_most(
                    drawn + [(v, -part) for v, part in stored], known - plant.get("min_volume", 0)
                )
                if "max_spill_m3s" in plant:
                    most = plant["max_volume"] + hours * plant["max_spill_m3s"] - known
                    program.at_most([*kept, *stored, (("spill", name, t), hours)], most)


def least_power(river, sold):
    """At which the plants hold one period's reserves, whatever water they have."""
    program = TwoStageProgram()
    for plant in river["plants"]:
        program.bounds["spill", plant["name"], 0] = 0, plant.get("max_spill_m3s")
        for number, (limit, mw) in enumerate(segments(plant)):
            program.bounds["flow", plant["name"], number, 0] = 0, limit
            program.profit["flow", plant["name"], number, 0] = -mw
    share(program, river, 0, sold)
    return -program.solve()


def best_bids(river, scenarios, levels, water_value, reserves):
    """The expected profit of the best curves through these levels."""
    capacity_mw, up = sum(plant["capacity_mw"] for plant in river["plants"]), each_way(reserves)[0]
    least = [least_power(river, sold) if sold.any() else 0 for _, sold in reserves.iterrows()]

    def around_reserves(scenario):
        program = two_stage.bids(river, scenario, water_value, levels)
        hold(program, river, reserves)
        for t, k in itertools.product(range(len(reserves)), range(len(levels) + 2)):
            program.bounds["first", "curve", t, k] = least[t], capacity_mw - up.iloc[t]
        return program

    return two_stage.extensive_form(around_reserves, scenarios).solve()
