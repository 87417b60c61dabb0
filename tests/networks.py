"""Synthetic networks, and their model written a second time, from the manual, with nothing from src/."""

from collections import defaultdict
from functools import cache

import numpy as np

from tests import made
from tests.reference import TwoStageProgram

RESERVOIR_KEYS = (
    *("max_volume", "start_volume", "min_volume", "spill_to", "spill_delay_min", "max_spill_m3s"),
    *("mean_inflow_m3s", "unstorable_inflow_share", "inflow_from", "level_curve"),
)
LEAST_INFLOW_M3S = 6  # which is enough for all of a reservoir's minimum flows


def long_form(river, suffix=""):
    """A river of plants with their own reservoirs, with the two listed apart."""
    reservoirs, plants = [], []
    for given in river["plants"]:
        reservoirs.append({key: given[key] for key in ("name", *RESERVOIR_KEYS) if key in given})
        plant = {key: value for key, value in given.items() if key not in RESERVOIR_KEYS}
        plants.append(plant | {"name": given["name"] + suffix, "reservoir": given["name"]})
    return river | {"reservoirs": reservoirs, "plants": plants}


def random_network(random, count=None, size_he=600):
    """Lakes without plants, shared reservoirs, bypasses, transfers and pumps. All its limits can be kept."""
    count = count or int(random.integers(2, 6))
    names = [*(f"R{number}" for number in range(count)), "sea"]
    levels = np.r_[np.cumsum(random.uniform(0.1, 0.6, count))[::-1], 0]  # in MW per m³/s, without losses
    river = {"name": "Synthetic network", "timezone": made.ZONE, "volume_unit": "HE"}
    river["spill"] = "controlled"  # as in the separate model
    river |= {"reservoirs": [], "plants": [], "gates": [], "pumps": []}

    def below(position):
        return int(random.integers(position + 1, min(position + 3, count) + 1))

    def segments(first, factor):
        return [
            {"discharge_m3s": float(random.uniform(5, 40)), "mw_per_m3s": float(first * factor**number)}
            for number in range(random.integers(1, 4))
        ]

    def delay():
        return int(random.choice([0, 0, 20, 60, 135]))

    for position, name in enumerate(names[:-1]):
        volume = float(random.uniform(0.05, 1) * size_he)
        reservoir = {"name": name, "max_volume": volume, "min_volume": 0.1 * volume}
        reservoir |= {"start_volume": float(random.uniform(0.2, 1) * volume), "mean_inflow_m3s": 12}
        spill_to = names[below(position)]
        reservoir |= {"spill_to": spill_to, "spill_delay_min": 0 if spill_to == "sea" else delay()}
        reservoir["end_value_eur"] = float(random.uniform(15, 40) * levels[position])
        if random.random() < 0.3:
            reservoir["end_volume"] = reservoir["start_volume"]
        if random.random() < 0.2:
            reservoir["min_flow_m3s"] = 5
        river["reservoirs"].append(reservoir)
        for number in range(random.choice([0, 1, 1, 2]) if position else 1):
            target = below(position)
            fall = levels[position] - levels[target]
            plant = {"name": f"P{position}_{number}", "reservoir": name, "downstream": names[target]}
            plant |= {"segments": segments(0.9 * fall, 0.9), "maintenance_hours": 2}
            if target < count:
                plant |= {"discharge_delay_min": delay(), "prior_discharge_m3s": float(random.uniform(0, 9))}
            if random.random() < 0.2:
                plant["min_flow_m3s"] = 3
            river["plants"].append(plant)
            if random.random() < (0.5 if count < 10 else 0.15):
                pump = {"name": f"U{position}_{number}", "reservoir": names[target], "upstream": name}
                pump["segments"] = segments(1.1 * fall, 1.1)
                river["pumps"].append(pump | ({"reversible": plant["name"]} if random.random() < 0.6 else {}))
        if random.random() < 0.6:
            target = below(position)
            gate = {"name": f"G{position}", "reservoir": name, "downstream": names[target]}
            gate |= {"min_flow_m3s": float(random.choice([0, 2.5]))}
            if target < count:
                gate |= {"delay_min": delay(), "prior_flow_m3s": float(random.uniform(0, 3))}
            if random.random() < 0.7:
                gate["max_flow_m3s"] = float(random.uniform(3, 30))
            river["gates"].append(gate)
    return river


def scenario_table(river, *arguments, **keys):
    table = made.scenario_table({"plants": river["reservoirs"]}, *arguments, **keys)
    table[[reservoir["name"] for reservoir in river["reservoirs"]]] += LEAST_INFLOW_M3S
    return table


def energy_contents(river):
    """By trying every way down."""
    spills = {reservoir["name"]: reservoir["spill_to"] for reservoir in river["reservoirs"]}

    @cache
    def energy(name):
        if name == "sea":
            return 0
        plants, gates = (
            [part for part in river[kind] if part["reservoir"] == name] for kind in ("plants", "gates")
        )
        ways = [plant["segments"][0]["mw_per_m3s"] + energy(plant["downstream"]) for plant in plants]
        return max(
            ways + [energy(gate["downstream"]) for gate in gates] + ([] if plants else [energy(spills[name])])
        )

    return {name: energy(name) for name in spills}


def network_program(river, scenario, hours, water_value):
    """The network with hard limits, and each period's power as terms.

    A machine runs at each corner of its curve for a share of the period, where the product has segments.
    """
    reservoirs = {reservoir["name"]: reservoir for reservoir in river["reservoirs"]}
    worth = {"sea": 0} | {
        name: reservoirs[name]["end_value_eur"] if water_value == "river" else water_value * energy
        for name, energy in energy_contents(river).items()
    }
    periods, program = len(scenario), TwoStageProgram()
    power, balance = [[] for _ in range(periods)], defaultdict(list)
    opening = defaultdict(float, {name: lake["start_volume"] for name, lake in reservoirs.items()})
    on_its_way, delays = defaultdict(list), defaultdict(float)
    gift = {(name, t): hours * scenario[name].iloc[t] for name in reservoirs for t in range(periods)}

    def at_least(name, terms, value):
        program.bounds[name] = value, None
        program.equal([(name, -1), *terms], 0)

    def moves(terms, t, source, target, minutes, prior_m3s=0):
        whole, part = divmod(minutes / 60 / hours, 1)
        for variable, flow in terms:
            balance[source, t].append((variable, hours * flow))
            for arrival, share in [(t + int(whole), 1 - part), (t + int(whole) + 1, part)]:
                if arrival < periods:
                    balance[target, arrival].append((variable, -hours * flow * share))
                else:
                    program.profit[variable] += worth[target] * hours * flow * share
                    on_its_way[target].append((variable, -hours * flow * share))
        delays[target] = max(delays[target], minutes / 60)
        if early := prior_m3s * np.clip(minutes / 60 - t * hours, 0, hours):
            gift[target, t] += early
            opening[target] += early

    def machine(part, sign, t):
        flows = np.cumsum([segment["discharge_m3s"] for segment in part["segments"]])
        powers = np.cumsum([segment["discharge_m3s"] * segment["mw_per_m3s"] for segment in part["segments"]])
        corners = [("time", part["name"], number, t) for number in range(len(flows))]
        program.bounds |= dict.fromkeys(corners, (0, 1))
        power[t] += zip(corners, sign * powers, strict=True)
        times[part.get("reversible", part["name"])] += [(corner, -1) for corner in corners]
        return list(zip(corners, flows, strict=True))

    for t in range(periods):
        times, released = defaultdict(list), defaultdict(list)
        for plant in river["plants"]:
            terms, spill = machine(plant, 1, t), (("spill", plant["reservoir"], t), 1)
            delay, prior = plant.get("discharge_delay_min", 0), plant.get("prior_discharge_m3s", 0)
            moves(terms, t, plant["reservoir"], plant["downstream"], delay, prior)
            at_least(("flow", plant["name"], t), [*terms, spill], plant.get("min_flow_m3s", 0))
            released[plant["reservoir"]] += terms
        for pump in river["pumps"]:
            moves(machine(pump, -1, t), t, pump["reservoir"], pump["upstream"], 0)
        for name, terms in times.items():
            at_least(("idle", name, t), terms, -1)
        for gate in river["gates"]:
            program.bounds["gate", gate["name"], t] = gate["min_flow_m3s"], gate.get("max_flow_m3s")
            terms = [(("gate", gate["name"], t), 1)]
            moves(
                terms,
                t,
                gate["reservoir"],
                gate["downstream"],
                gate.get("delay_min", 0),
                gate.get("prior_flow_m3s", 0),
            )
            released[gate["reservoir"]] += terms
        for name, reservoir in reservoirs.items():
            program.bounds["spill", name, t], terms = (0, None), [(("spill", name, t), 1)]
            moves(terms, t, name, reservoir["spill_to"], reservoir["spill_delay_min"])
            at_least(("release", name, t), terms + released[name], reservoir.get("min_flow_m3s", 0))
            least = reservoir.get("end_volume") if t == periods - 1 else None
            program.bounds["volume", name, t] = least or reservoir["min_volume"], reservoir["max_volume"]
            balance[name, t].append((("volume", name, t), 1))
            balance[name, t + 1].append((("volume", name, t), -1))
    spilled, spill_hours = defaultdict(list), defaultdict(float)
    for name, reservoir in reservoirs.items():  # from the top down
        gift[name, 0] += reservoir["start_volume"]
        program.profit["volume", name, periods - 1] += worth[name]
        # Water on its way that will have no room counts where it spills to, if that is worth less.
        machines = [part for part in river["plants"] + river["pumps"] if part["reservoir"] == name]
        passed = sum(segment["discharge_m3s"] for part in machines for segment in part["segments"])
        passed += sum(gate.get("max_flow_m3s", 1e9) for gate in river["gates"] if gate["reservoir"] == name)
        room, below = reservoir["max_volume"] + delays[name] * passed, reservoir["spill_to"]
        program.constant -= worth[name] * min(opening[name], room)
        if passed >= 1e9 or not (latest := max(delays[name], spill_hours[name])):
            continue
        program.bounds["excess", name] = 0, None
        program.profit["excess", name] = min(worth.get(below, 0) - worth[name], 0)
        terms = [(("volume", name, periods - 1), -1), (("excess", name), 1), *on_its_way[name]]
        at_least(("room", name), terms, -room)
        at_least(("room for spill", name), terms + spilled[name], -reservoir["max_volume"] - latest * passed)
        spilled[below].append((("excess", name), -1))
        spill_hours[below] = max(spill_hours[below], latest)
    for place, amount in gift.items():
        program.equal(balance[place], amount)
    return program, power
