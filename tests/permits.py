"""Synthetic rivers with many limits, and a check of any plan against them, with nothing from src/."""

import numpy as np
import pandas as pd

from tests import made

ROUNDING = 1e-3


def river_with_permits(random):
    """A chain with delays, units, ramps and minimum flows, and perhaps a pump. Its state keeps them all."""
    count, plants = int(random.integers(2, 4)), []
    for number in range(count):
        flow, mw_per_m3s = float(random.uniform(40, 90)), float(random.uniform(0.3, 1))
        volume = flow * float(random.uniform(30, 90) if number == 0 else random.uniform(1, 8))
        plant = {
            "name": f"P{number}",
            "max_volume": volume,
            "start_volume": volume * random.uniform(0.4, 0.9),
        }
        plant |= {
            "prior_discharge_m3s": 0.25 * flow,
            "mean_inflow_m3s": random.uniform(0, 4 if number else 25),
        }
        if random.random() < 0.6:
            sizes = [flow] if random.random() < 0.4 else [0.55 * flow, 0.45 * flow]
            plant["units"] = [_unit(random, f"G{n}", size, mw_per_m3s) for n, size in enumerate(sizes)]
            plant["units"][0]["running"] = True
        else:
            widths = ((0.7 * flow, mw_per_m3s), (0.3 * flow, 0.9 * mw_per_m3s))
            plant["segments"] = [{"discharge_m3s": width, "mw_per_m3s": mw} for width, mw in widths]
        if number + 1 < count:
            plant |= {
                "downstream": f"P{number + 1}",
                "discharge_delay_min": int(random.choice([20, 60, 200])),
            }
        if random.random() < (0.7 if number + 1 == count else 0.2):
            plant["min_flow_m3s"] = float(random.uniform(3, 10))
        if random.random() < 0.4:
            plant["max_ramp_m3s_per_h"] = flow * float(random.uniform(0.15, 0.6))
        plants.append(plant)
    river = {"name": "Permits", "timezone": made.ZONE, "volume_unit": "HE", "plants": plants}
    if random.random() < 0.4:
        segments = [{"discharge_m3s": 15.0, "mw_per_m3s": 1.3}]
        pump = {"name": "Lift", "reservoir": "P1", "upstream": "P0", "segments": segments}
        river["pumps"] = [pump | {"fixed_speed": bool(random.random() < 0.5)}]
    return river


def _unit(random, name, flow, mw_per_m3s):
    points = [
        (share * flow, share * flow * mw_per_m3s * kept)
        for share, kept in ((0.25, 0.85), (0.7, 1), (1, 0.97))
    ]
    return made.unit(name, points, float(random.choice([0, 40, 200])))


def path_for(river, random, periods, step):
    times = pd.date_range("2027-01-15", periods=periods, freq=step, tz=made.ZONE)
    price = 30 + made.persistent(random, periods, 0.7, 15)
    inflows = {plant["name"]: plant["mean_inflow_m3s"] for plant in river["plants"]}
    return pd.DataFrame({"scenario": 0, "time": times, "price": price.round(2), **inflows})


def check_plan(river, path, units, schedule):
    """Run the river by a plan's flows, and hold it to every limit. Returns its power and last volumes."""
    hours, periods = (path["time"].iloc[1] - path["time"].iloc[0]) / pd.Timedelta(hours=1), len(path)

    def column(table, key, **names):
        return table.loc[(table[list(names)] == pd.Series(names)).all(axis=1), key].to_numpy()

    power, arriving = np.zeros(periods), {plant["name"]: np.zeros(periods) for plant in river["plants"]}
    for pump in river.get("pumps", ()):
        lifted, [segment] = column(units, "discharge_m3s", plant=pump["name"]), pump["segments"]
        assert ((lifted >= -ROUNDING) & (lifted <= segment["discharge_m3s"] + ROUNDING)).all()
        assert not pump["fixed_speed"] or set(lifted.round(3)) <= {0, segment["discharge_m3s"]}
        power -= segment["mw_per_m3s"] * lifted
        arriving[pump["upstream"]] += lifted
        arriving[pump["reservoir"]] -= lifted
    volumes = {}
    for plant in river["plants"]:
        name, discharge, steps = plant["name"], np.zeros(periods), np.zeros(periods)
        for unit in plant.get("units", ()):
            flow = column(units, "discharge_m3s", plant=name, unit=unit["name"])
            flows, powers = np.array([list(point.values()) for point in unit["curve"]]).T
            on = flow > ROUNDING
            assert ((flow[on] >= flows[0] - ROUNDING) & (flow[on] <= flows[-1] + ROUNDING)).all()
            power, discharge = power + on * np.interp(flow, flows, powers), discharge + flow
            steps = np.maximum(steps, flows[0] * np.abs(np.diff(np.r_[unit.get("running", 0), on])))
        if "segments" in plant:
            discharge = column(units, "discharge_m3s", plant=name)
            widths, mw_per_m3s = np.array([list(segment.values()) for segment in plant["segments"]]).T
            assert (discharge <= widths.sum() + ROUNDING).all()
            power += np.interp(discharge, np.r_[0, widths.cumsum()], np.r_[0, (widths * mw_per_m3s).cumsum()])
        spill, least = column(schedule, "spill_m3s", plant=name), plant.get("min_flow_m3s", 0)
        net = path[name].to_numpy() + arriving[name] - discharge - spill
        volume = plant["start_volume"] + hours * net.cumsum()
        assert ((volume >= -ROUNDING) & (volume <= plant["max_volume"] + ROUNDING)).all(), name
        assert (discharge + spill >= least - ROUNDING).all(), f"{name}'s minimum flow"
        is_full = volume >= plant["max_volume"] - 2 * ROUNDING
        assert (is_full | (spill <= (least - discharge).clip(min=0) + ROUNDING)).all(), f"{name}'s spill"
        change = np.abs(np.diff(np.r_[plant["prior_discharge_m3s"], discharge]))
        allowed = np.maximum(hours * plant.get("max_ramp_m3s_per_h", np.inf), steps)
        assert (change <= allowed + ROUNDING).all(), f"{name}'s ramp"
        if below := plant.get("downstream"):
            whole, part = divmod(plant["discharge_delay_min"] / 60 / hours, 1)
            released = np.r_[np.full(int(whole) + 1, plant["prior_discharge_m3s"]), discharge + spill]
            arriving[below] += (1 - part) * released[1 : periods + 1] + part * released[:periods]
        volumes[name] = volume[-1]
    return power, volumes
