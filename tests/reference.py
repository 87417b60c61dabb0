"""The second stage written a second time, from the manual's equations, with nothing from src/."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog


class TwoStageProgram:
    """A linear program that maximises, over variables named by tuples. Some may be `integers`."""

    def __init__(self):
        self.bounds, self.profit, self.rows = {}, defaultdict(float), []
        self.constant, self.integers, self.values = 0.0, set(), {}

    def equal(self, terms, value):
        self.rows.append((terms, value))

    def at_most(self, terms, limit):
        spare = "spare", len(self.rows)
        self.bounds[spare] = 0, None
        self.equal([*terms, (spare, 1)], limit)

    def solve(self):
        """The optimum. Its variables are left in `values`."""
        column = {name: position for position, name in enumerate(self.bounds)}
        entries = [
            (row, column[name], factor) for row, (terms, _) in enumerate(self.rows) for name, factor in terms
        ]
        rows, columns, factors = zip(*entries, strict=True)
        answer = linprog(
            [-self.profit[name] for name in column],
            A_eq=sparse.csr_array((factors, (rows, columns)), shape=(len(self.rows), len(column))),
            b_eq=[value for _, value in self.rows],
            bounds=list(self.bounds.values()),
            integrality=[name in self.integers for name in column],
            options={"mip_rel_gap": 0},
        )
        assert answer.success, answer.message
        self.values = dict(zip(column, answer.x, strict=True))
        return self.constant - answer.fun


def segments(plant):
    flow = plant["max_discharge_m3s"]
    best = plant["capacity_mw"] / (0.9875 * flow)
    return [(0.75 * flow, best), (0.25 * flow, 0.95 * best)]


def river_program(river, scenario, hours, water_value):
    """The river, in HE and with hard flow limits, and each period's power as terms."""
    plants = {plant["name"]: plant for plant in river["plants"]}
    periods, program = len(scenario), TwoStageProgram()

    def worth(name):
        below = plants[name].get("downstream")
        return water_value * segments(plants[name])[0][1] + (worth(below) if below else 0)

    power = [[] for _ in range(periods)]
    balance = defaultdict(list)
    gift = {(name, t): hours * scenario[name].iloc[t] for name in plants for t in range(periods)}
    for name, plant in plants.items():
        gift[name, 0] += plant["start_volume"]
        program.constant -= worth(name) * plant["start_volume"]
        program.profit["volume", name, periods - 1] += worth(name)
        delay = plant.get("discharge_delay_min", 0)
        turbine = plant.get("downstream"), delay
        spillway = plant.get("spill_to", turbine[0]), plant.get("spill_delay_min", delay)
        for t in range(periods):
            program.bounds["volume", name, t] = plant.get("min_volume", 0), plant["max_volume"]
            balance[name, t].append((("volume", name, t), 1))
            balance[name, t + 1].append((("volume", name, t), -1))
            outlets = [(("spill", name, t), plant.get("max_spill_m3s"), spillway)]
            for number, (limit, efficiency) in enumerate(segments(plant)):
                outlets.append((("flow", name, number, t), limit, turbine))
                power[t].append((("flow", name, number, t), efficiency))
            for variable, limit, (target, minutes) in outlets:
                program.bounds[variable] = 0, limit
                balance[name, t].append((variable, hours))
                whole, part = divmod(minutes / 60 / hours, 1)
                for arrival, share in (
                    [(t + int(whole), 1 - part), (t + int(whole) + 1, part)] if target else []
                ):
                    if arrival < periods:
                        balance[target, arrival].append((variable, -hours * share))
                    else:
                        program.profit[variable] += worth(target) * hours * share
            program.bounds["release", name, t] = plant.get("min_flow_m3s", 0), None
            program.equal([(("release", name, t), -1), *((outlet[0], 1) for outlet in outlets)], 0)
            if turbine[0]:
                early = plant.get("prior_discharge_m3s", 0) * np.clip(delay / 60 - t * hours, 0, hours)
                gift[turbine[0], t] += early
                program.constant -= worth(turbine[0]) * early
    for place, amount in gift.items():
        program.equal(balance[place], amount)
    return program, power


def sold_volumes(curves, blocks, times, price):
    sold = np.zeros(len(times))
    for t, time in enumerate(times):
        curve = curves[curves["time"] == time]
        sold[t] = np.interp(price[t], curve["price"], curve["volume_mw"])
    for block in blocks.itertuples():
        covered = (times >= block.start) & (times < block.end)
        if np.sign(block.volume_mw) * (price[covered].mean() - block.price) >= -1e-9:
            sold[covered] += block.volume_mw
    return sold


def add_imbalance(program, t, hours, price, local_hour, fee=1.15, least=10):
    """Returns the terms of what is sold less what is produced."""
    cost = max((0.15 if 8 <= local_hour < 20 else 0.10) * abs(price), least) + fee
    program.bounds["short", t] = program.bounds["surplus", t] = 0, None
    program.profit["short", t] = -hours * (price + cost)
    program.profit["surplus", t] = hours * (price - cost)
    return [(("short", t), 1), (("surplus", t), -1)]


def settle(
    river, scenarios, curves, blocks, water_value, stops=(), imbalance=(1.15, 10), model=river_program
):
    """The expected profit of orders under the default market. `stops` has rows of maintenance.csv.

    `imbalance` is its fee and its least penalty.
    """
    scenarios, curves, blocks = (_with_times(table) for table in (scenarios, curves, blocks))
    profits, weights = [], []
    for _, scenario in scenarios.groupby("scenario"):
        times, price = pd.DatetimeIndex(scenario["time"]), scenario["price"].to_numpy()
        hours = (times[1] - times[0]) / pd.Timedelta(hours=1)
        program, power = model(river, scenario, hours, water_value)
        for stop in stops:
            for t in np.flatnonzero((times >= stop.start) & (times < stop.end)):
                program.bounds.update({("flow", stop.plant, number, t): (0, 0) for number in (0, 1)})
        for t, sold in enumerate(sold_volumes(curves, blocks, times, price)):
            local_hour = times[t].tz_convert(river["timezone"]).hour
            program.equal(
                [*power[t], *add_imbalance(program, t, hours, price[t], local_hour, *imbalance)], sold
            )
            program.constant += hours * (price[t] * sold - 0.04 * abs(sold))
        profits.append(program.solve())
        weights.append(scenario["probability"].iloc[0] if "probability" in scenario else 1)
    return np.average(profits, weights=weights)


def _with_times(table):
    names = {"time", "start", "end"} & set(table.columns)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in names})


def schedule_profit(river, scenario, hours, water_value, change=lambda program: None, model=river_program):
    """One scenario's best profit from selling all power at the price, after any change to the program."""
    program, power = model(river, scenario, hours, water_value)
    add_sales(program, power, hours, scenario["price"])
    change(program)
    return program.solve()


def add_sales(program, power, hours, prices):
    for terms, price in zip(power, prices, strict=True):
        for variable, efficiency in terms:
            program.profit[variable] += hours * price * efficiency
