"""Synthetic cascades with heads and units, and their physics written again, with nothing from src/."""

import numpy as np

from tests import made


def random_cascade(random, plants=2, units=2, hours_of_storage=(6, 60)):
    """A chain in which each lake may cover the outlet above it. Units differ, and most share a penstock."""
    level, river = (
        1000.0,
        {"name": "Synthetic cascade", "timezone": made.ZONE, "volume_unit": "HE", "plants": []},
    )
    for number in range(plants):
        head, flow = float(random.uniform(25, 70)), float(random.uniform(60, 140))
        volume, depth = flow * float(random.uniform(*hours_of_storage)), 0.12 * head
        plant = {
            "name": f"P{number}",
            "max_volume": volume,
            "start_volume": volume * float(random.uniform(0.3, 0.8)),
        }
        points = [(0, level - depth), (0.4 * volume, level - 0.4 * depth), (volume, level)]
        plant["level_curve"] = [{"volume": volume, "level_m": level_m} for volume, level_m in points]
        plant |= {"tailwater_m": level - head, "mean_inflow_m3s": 45 if number == 0 else 3}
        shared = random.random() < 0.7
        names = ["Shared"] * units if shared else [f"Pipe {unit}" for unit in range(units)]
        loss = 0.05 * head / (flow if shared else flow / units) ** 2
        plant["penstocks"] = [{"name": name, "loss_factor": loss} for name in dict.fromkeys(names)]
        sizes = flow * random.dirichlet(np.full(units, 12))
        plant["units"] = [
            _unit(random, f"G{n + 1}", float(size), head) | {"penstock": names[n]}
            for n, size in enumerate(sizes)
        ]
        if number + 1 < plants:
            plant |= {"downstream": f"P{number + 1}", "discharge_delay_min": int(random.choice([0, 30, 60]))}
        river["plants"].append(plant)
        level -= head - 1.5
    return river


def _unit(random, name, flow, head):
    shares, best = np.linspace(0.4, 1, 7), random.uniform(0.75, 0.88)
    percent = random.uniform(90, 94) - 45 * (shares - best) ** 2
    table = {"discharges_m3s": (flow * shares).tolist(), "heads_m": [0.8 * head, head]}
    table["percent"] = [(percent - 1.5).tolist(), percent.tolist()]
    rated = 0.00981 * flow * head * 0.9
    limits = {
        "min_mw": 0.36 * rated,
        "max_mw": 0.88 * rated,
        "start_cost_eur": rated * float(random.uniform(3, 8)),
    }
    return {"name": name, **limits, "efficiency": table, "running": bool(random.random() < 0.5)}


def replay(river, scenario, hours, flows, spill):
    """Run the river by these flows, {(plant, unit): [period]}, and spills, {reservoir: [period]}.

    Returns each unit's power, the closing stocks, the cost of starts, and by how much any limit is broken.
    """
    lakes = {lake["name"]: lake for lake in river.get("reservoirs") or river["plants"]}
    per_he = 0.0036 if river["volume_unit"] == "Mm3" else 1
    volumes, periods = {name: lake["start_volume"] for name, lake in lakes.items()}, len(scenario)
    arriving = {name: np.zeros(periods + 9) for name in (*lakes, None)}
    power, starts, broken = {key: np.zeros(periods) for key in flows}, 0.0, 0.0

    def level(name):
        return np.interp(
            volumes[name], *np.array([(p["volume"], p["level_m"]) for p in lakes[name]["level_curve"]]).T
        )

    for t in range(periods):
        leaving = {}
        for plant in river["plants"]:
            above, below = plant.get("reservoir", plant["name"]), plant.get("downstream")
            head = level(above) - max(plant["tailwater_m"], level(below) if below else -np.inf)
            own = {unit["name"]: flows[plant["name"], unit["name"]] for unit in plant["units"]}
            for unit in (unit for unit in plant["units"] if own[unit["name"]][t] > 1e-6):
                flow, table = own[unit["name"]][t], unit["efficiency"]
                total = sum(
                    own[other["name"]][t] for other in plant["units"] if other["penstock"] == unit["penstock"]
                )
                [factor] = [
                    pipe["loss_factor"] for pipe in plant["penstocks"] if pipe["name"] == unit["penstock"]
                ]
                net = head - factor * total**2
                rows = [np.interp(flow, table["discharges_m3s"], row) for row in table["percent"]]
                mw = power[plant["name"], unit["name"]][t] = (
                    0.00981 * flow * net * np.interp(net, table["heads_m"], rows) / 100
                )
                least, *_, most = table["discharges_m3s"]
                broken = max(broken, unit["min_mw"] - mw, mw - unit["max_mw"], least - flow, flow - most)
                if not (own[unit["name"]][t - 1] > 1e-6 if t else unit["running"]):
                    starts += unit["start_cost_eur"]
            leaving[above] = sum(flow[t] for flow in own.values()) + spill[above][t]
            whole, part = divmod(plant.get("discharge_delay_min", 0) / 60 / hours, 1)
            arriving[below][t + int(whole) : t + int(whole) + 2] += leaving[above] * np.array(
                [1 - part, part]
            )
        for name, lake in lakes.items():
            volumes[name] += per_he * hours * (scenario[name].iloc[t] + arriving[name][t] - leaving[name])
            broken = max(broken, -volumes[name], volumes[name] - lake["max_volume"])
    stocks = {
        name: volume + per_he * hours * arriving[name][periods:].sum() for name, volume in volumes.items()
    }
    return power, stocks, starts, broken
