"""Each problem and its measures written a second time, from the manual's equations, with nothing from src/.

A problem is a function from one scenario to a program. Variables whose names begin with "first" are shared.
"""

from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd

from tests.reference import TwoStageProgram, add_imbalance, add_sales, river_program, segments


def weighted(scenarios):
    tables = [table for _, table in scenarios.groupby("scenario")]
    return [
        (table["probability"].iloc[0] if "probability" in table else 1 / len(tables), table)
        for table in tables
    ]


def mean_of(scenarios):
    cases, numbers = weighted(scenarios), scenarios.columns.difference(["scenario", "time", "probability"])
    mean = cases[0][1].copy()
    mean[numbers] = sum(probability * table[numbers].to_numpy() for probability, table in cases)
    return mean


def extensive_form(problem, scenarios):
    whole = TwoStageProgram()
    for number, (probability, scenario) in enumerate(weighted(scenarios)):
        program = problem(scenario)
        names = {name: name if name[0] == "first" else (number, name) for name in program.bounds}
        whole.constant += probability * program.constant
        whole.integers |= {names[name] for name in program.integers}
        for name, bounds in program.bounds.items():
            whole.bounds[names[name]] = bounds
            whole.profit[names[name]] += probability * program.profit[name]
        for terms, value in program.rows:
            whole.equal([(names[name], factor) for name, factor in terms], value)
    return whole


def measures(problem, scenarios, under_certainty=None):
    """VRP, EV, EEV and WS. One who is certain of the price bids in `under_certainty`, without levels."""
    certain, cases = under_certainty or problem, weighted(scenarios)
    ev = (for_the_mean := certain(mean_of(scenarios))).solve()
    fixed = extensive_form(certain, scenarios)
    fixed.bounds |= {
        name: (value, value) for name, value in for_the_mean.values.items() if name[0] == "first"
    }
    return {
        "vrp": extensive_form(problem, scenarios).solve(),
        "ev": ev,
        "eev": fixed.solve(),
        "ws": sum(probability * certain(table).solve() for probability, table in cases),
    }


def step_hours(scenario):
    return (scenario["time"].iloc[1] - scenario["time"].iloc[0]) / pd.Timedelta(hours=1)


def bids(river, scenario, water_value, levels=None, blocks=False, stopping=()):
    """Curves through `levels`, or else one volume at any price. The plants in `stopping` each stop once."""
    hours, times, price = (
        step_hours(scenario),
        pd.DatetimeIndex(scenario["time"]),
        scenario["price"].to_numpy(),
    )
    program, power = river_program(river, scenario, hours, water_value)
    capacity_mw = sum(plant["capacity_mw"] for plant in river["plants"])
    points = [0] if levels is None else [-500, *levels, 4000]
    whole_hours = range(0, len(times) + 1, round(1 / hours))
    runs = [range(*ends) for ends in combinations(whole_hours, 2) if np.diff(ends) * hours >= 3]
    offered = {
        ("first", "block", run, level): (run, level) for run, level in product(runs, levels or []) if blocks
    }
    program.bounds |= dict.fromkeys(offered, (0, None))
    stopped = _add_stops(
        program, [plant for plant in river["plants"] if plant["name"] in stopping], hours, len(times)
    )
    for t, time in enumerate(times):
        curve = [("first", "curve", t, k) for k in range(len(points))]
        program.bounds |= dict.fromkeys([*curve, ("sold", t)], (0, None))
        for lower, higher in pairwise(curve):
            program.at_most([(lower, 1), (higher, -1)], 0)
        covering = {block: (run, level) for block, (run, level) in offered.items() if t in run}
        program.at_most([(curve[-1], 1), *((block, 1) for block in covering), *stopped[t]], capacity_mw)
        program.at_most([(block, 1) for block in covering], capacity_mw / 10)
        cleared = list(
            zip(curve, (np.interp(price[t], points, row) for row in np.eye(len(points))), strict=True)
        )
        cleared += [(block, 1) for block, (run, level) in covering.items() if price[run].mean() >= level]
        program.equal([*cleared, (("sold", t), -1)], 0)
        program.equal(
            [*power[t], *add_imbalance(program, t, hours, price[t], time.hour), (("sold", t), -1)], 0
        )
        program.profit["sold", t] = hours * (price[t] - 0.04)
    return program


def deliverable_at_the_cap(river, problem, scenarios):
    """The extensive form of bids, with one more copy of the river that makes all that they can sell."""
    whole, mean = extensive_form(problem, scenarios), mean_of(scenarios)
    day, power = river_program(river, mean, step_hours(mean), 0)
    orders = [name for name in whole.bounds if name[0] == "first"]
    whole.bounds |= {("dear", name): bounds for name, bounds in day.bounds.items()}
    for terms, value in day.rows:
        whole.equal([(("dear", name), factor) for name, factor in terms], value)
    for t, terms in enumerate(power):
        top = max(name for name in orders if name[1:3] == ("curve", t))
        sold = [top, *(name for name in orders if name[1] == "block" and t in name[2])]
        whole.at_most([*((name, 1) for name in sold), *((("dear", name), -mw) for name, mw in terms)], 0)
    return whole


def _add_stops(program, plants, hours, periods):
    """Returns the terms of the MW that stand still in each period."""
    stopped = [[] for _ in range(periods)]
    for plant in plants:
        length = round(plant["maintenance_hours"] / hours)
        starts = [("first", "stop", plant["name"], t) for t in range(periods - length + 1)]
        program.bounds |= dict.fromkeys(starts, (0, 1))
        program.integers |= set(starts)
        program.equal([(start, 1) for start in starts], 1)
        for t in range(periods):
            covering = [start for start in starts if start[-1] <= t < start[-1] + length]
            stopped[t] += [(start, plant["capacity_mw"]) for start in covering]
            for number, (limit, _) in enumerate(segments(plant)):
                flow = "flow", plant["name"], number, t
                program.at_most([(flow, 1), *((start, limit) for start in covering)], limit)
    return stopped


def schedule(river, scenario, water_value, fixed_periods):
    hours = step_hours(scenario)
    program, power = river_program(river, scenario, hours, water_value)
    add_sales(program, power, hours, scenario["price"])
    for plant, t in product(river["plants"], range(fixed_periods)):
        name = plant["name"]
        program.bounds["first", "discharge", name, t] = program.bounds["first", "spill", name, t] = 0, None
        program.equal(
            [(("flow", name, 0, t), 1), (("flow", name, 1, t), 1), (("first", "discharge", name, t), -1)], 0
        )
        program.equal([(("spill", name, t), 1), (("first", "spill", name, t), -1)], 0)
    return program


def expansion(river, scenario, cost_eur_mw, max_total_mw, discounting, keep_water):
    """At 5% a year, over 40 years."""
    hours, periods = step_hours(scenario), len(scenario)
    program, power = river_program(river, scenario, hours, 0)
    midpoints, years = (np.arange(periods) + 0.5) * hours / 8760, periods * hours / 8760
    add_sales(program, power, hours, scenario["price"] / (1.05**midpoints if discounting else 1))
    share = (1 - 1.05**-years if discounting else 1.05**years - 1) / (1 - 1.05**-40)
    for plant in river["plants"]:
        name = plant["name"]
        added = "first", "added", name
        program.bounds[added], program.profit[added] = (0, None), -share * cost_eur_mw
        for (number, (limit, _)), t in product(enumerate(segments(plant)), range(periods)):
            program.bounds["flow", name, number, t] = 0, None
            program.at_most([(("flow", name, number, t), 1), (added, -limit / plant["capacity_mw"])], limit)
        if keep_water:
            program.at_most([(("volume", name, periods - 1), -1)], -plant["start_volume"])
    program.at_most([(("first", "added", plant["name"]), 1) for plant in river["plants"]], max_total_mw)
    return program
