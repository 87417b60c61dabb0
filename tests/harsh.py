"""Synthetic plants whose head swings by 15 to 40% in hours, and their best plans, with nothing from src/."""

from itertools import product

import numpy as np
import pandas as pd

from tests import cascades, made


def harsh_case(seed, periods=12):
    """A lake of a few hours' flow with one or two units, and a path of prices and whole inflows."""
    random = np.random.default_rng(seed)
    river = cascades.random_cascade(random, plants=1, units=1 + seed % 2, hours_of_storage=(2, 10))
    [plant] = river["plants"]
    top, volume = plant["level_curve"][-1]["level_m"], round(plant["max_volume"])
    head = top - plant["tailwater_m"]
    depth = head * random.uniform(0.15, 0.4)
    points = [(0, top - depth), (0.4 * volume, top - 0.4 * depth), (volume, top)]
    plant["level_curve"] = [{"volume": volume, "level_m": level_m} for volume, level_m in points]
    plant |= {"max_volume": volume, "start_volume": round(volume * random.uniform(0.1, 0.95))}
    plant["end_value_eur"] = 0.008 * head * random.uniform(10, 55)
    times = pd.date_range("2027-01-15", periods=periods, freq="h", tz=made.ZONE)
    price = (40 + made.persistent(random, periods + 3, 0.6, random.uniform(1, 15))[3:]).round(2)
    inflow = float(random.integers(0, 60))
    return river, pd.DataFrame({"scenario": 0, "time": times, "price": price, "P0": inflow})


def best_by_dynamic_programming(river, path):
    """The profit of the best plan whose flows are whole m³/s. The true best is no less."""
    [plant] = river["plants"]
    units, volumes = plant["units"], np.arange(plant["max_volume"] + 1)
    ranges = [np.array(unit["efficiency"]["discharges_m3s"])[[0, -1]] for unit in units]
    flows = np.array(list(product(*(np.r_[0, np.arange(np.ceil(low), high)] for low, high in ranges))))
    levels = np.interp(volumes, *np.array([list(point.values()) for point in plant["level_curve"]]).T)
    factors = {pipe["name"]: pipe["loss_factor"] for pipe in plant["penstocks"]}
    shared = np.equal.outer(*[[unit["penstock"] for unit in units]] * 2)
    lost = np.array([factors[unit["penstock"]] for unit in units]) * (flows @ shared) ** 2
    power, allowed = np.zeros((len(volumes), len(flows))), np.ones((len(volumes), len(flows)), dtype=bool)
    for n, unit in enumerate(units):
        table, flow, net = (
            unit["efficiency"],
            flows[:, n],
            levels[:, None] - plant["tailwater_m"] - lost[:, n],
        )
        low, high = (np.interp(flow, table["discharges_m3s"], row) for row in table["percent"])
        mw = 9.81e-5 * flow * net * (low + (high - low) * np.interp(net, table["heads_m"], [0, 1]))
        power, allowed = (
            power + mw,
            allowed & ((flow == 0) | ((unit["min_mw"] <= mw) & (mw <= unit["max_mw"]))),
        )
    states = np.array(list(product([False, True], repeat=len(units))))
    state_of = (flows > 0) @ 2 ** np.arange(len(units))[::-1]
    starts = (~states[:, None] & states) @ [unit["start_cost_eur"] for unit in units]
    value = np.tile(plant["end_value_eur"] * (volumes - plant["start_volume"]), (len(states), 1))
    for price, inflow in path[["price", "P0"]].to_numpy()[::-1]:
        after = (volumes[:, None] + inflow - flows.sum(axis=1)).astype(int)
        earned = price * power + value[state_of, after.clip(0, volumes[-1])]
        earned[~allowed | (after < 0)] = -np.inf
        best = np.array([earned[:, state_of == state].max(axis=1) for state in range(len(states))])
        value = (best - starts[:, :, None]).max(axis=1)
    ran = np.array([unit["running"] for unit in units]) @ 2 ** np.arange(len(units))[::-1]
    return value[ran, plant["start_volume"]]
