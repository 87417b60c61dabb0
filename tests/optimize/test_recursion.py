"""The recursion against a scenario tree, and its table against the plain way."""

import json
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyomo
import pytest

import hydroplan
from forecast.series.calendar import HOUR, Calendar
from optimize.engine.workers import Work, local_workers
from optimize.water_values.sdp.chains import Chains, MarkovChain, chain_record
from optimize.water_values.sdp.method import SimulatedYears
from optimize.water_values.sdp.problem import ModelWeeks, States, YearProblem
from optimize.water_values.sdp.recursion import PlanTable, Recursion, solve_recursion
from optimize.water_values.settings import Sdp
from optimize.watercourse.river import River
from tests import made
from tests.cases import values_of

MONDAY = pd.Timestamp("2027-01-04", tz=made.ZONE)
# With whole inflows, every corner of a week lies on a grid of 12 HE, where interpolation loses nothing.
CURVE, START_EUR, FULL_HE = [(1, 1), (2, 2), (3, 4), (4, 5.5), (5, 7)], 150, 96
SMALL = ["method=sdp", "river=river.yaml", "method.chain=chain.json", "workers=1", "method.volumes=5"]
SMALL += ["method.step_hours=24", "method.block_hours=24", "method.years=200"]


def settings(**changes):
    return Sdp(**values_of("water-value", "method=sdp")["method"] | changes)


def chain(random, values):
    weeks, nodes = np.shape(values)
    moves = random.dirichlet(np.ones(nodes), (weeks, nodes))
    return MarkovChain(np.array(values, dtype=float), moves, np.full(nodes, 1 / nodes))


def tree_profit(chains, first_nodes, opening_he, end_eur_he):
    """One MILP over all the paths, with a binary for each piece of the curve."""
    model = pyomo.ConcreteModel()
    model.real = pyomo.VarList(within=pyomo.NonNegativeReals)
    model.binary, model.rules = pyomo.VarList(within=pyomo.Binary), pyomo.ConstraintList()

    def branch(week, nodes, volume):
        inflow, price, reserve_price = (
            own.values[week, n] for own, n in zip(chains.each, nodes, strict=True)
        )
        profit, running = 0, []
        for t in range(2):
            on = discharge = power = 0
            for (low, at_low), (_, at_high) in pairwise(CURVE):
                chosen, beyond = model.binary.add(), model.real.add()
                model.rules.add(beyond <= chosen)
                on, discharge = on + chosen, discharge + low * chosen + beyond
                power = power + at_low * chosen + (at_high - at_low) * beyond
            reserve, closing = model.real.add(), model.real.add()
            for rule in (on <= 1, reserve <= power - on, reserve <= 7 * on - power, closing <= FULL_HE):
                model.rules.add(rule)
            model.rules.add(closing <= volume + 12 * (inflow - discharge))
            sales = (
                price * chains.price_profile[t] * power + reserve_price * chains.reserve_profile[t] * reserve
            )
            profit, volume, running = profit + 12 * sales, closing, [*running, on]
        start = model.real.add()
        model.rules.add(start >= running[0] - running[1])
        model.rules.add(start >= running[1] - running[0])
        if week + 1 == chains.weeks:
            return profit - START_EUR * start + end_eur_he * volume
        for following in product(*map(range, chains.nodes)):
            moves = [
                own.transitions[week, a, b] for own, a, b in zip(chains.each, nodes, following, strict=True)
            ]
            profit = profit + np.prod(moves) * branch(week + 1, following, volume)
        return profit - START_EUR * start

    model.profit = pyomo.Objective(expr=branch(0, first_nodes, opening_he), sense=pyomo.maximize)
    options = {"mip_rel_gap": 1e-9, "output_flag": False}
    pyomo.assert_optimal_termination(pyomo.SolverFactory("highs").solve(model, options=options))
    return model.profit()


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("nodes", [(2, 2, 1), (1, 2, 2)])
def test_the_recursion_matches_a_scenario_tree(nodes):
    random = np.random.default_rng(sum(nodes[1:]))
    inflow = random.integers(0, 5, (3, nodes[0]))
    prices = (random.uniform(10, 70, (3, count)) for count in nodes[1:])
    profiles = np.array([[0.7, 1.3], [1.4, 0.6]])
    chains = Chains(
        Calendar(MONDAY, 12 * HOUR, 2), *(chain(random, own) for own in (inflow, *prices)), *profiles
    )
    units = [made.unit("Only", CURVE, START_EUR)]
    river = River.model_validate(made.unit_river(units=units, max_volume=FULL_HE, start_volume=0))
    problem = YearProblem.build(
        river, chains, settings(volumes=9, step_hours=12, block_hours=12, tolerance=1e-9), "milp"
    )
    plain, fast, table = Recursion.begun(problem), Recursion.begun(problem), PlanTable(problem)
    end_eur_he, ending = plain.values[0, 0, 0, 0, -1] / FULL_HE, plain.future(2)
    with local_workers(1) as workers:
        plain.step_back(ModelWeeks(problem, workers), Work())
        weeks, *at, levels = np.indices(plain.values.shape).reshape(5, -1)
        futures = np.array([plain.future(0), plain.future(1), ending])[weeks, *at]
        table.add(problem.solved(States(weeks, np.array(at), 12.0 * levels), futures, workers))
    fast.step_back(table, Work())
    assert fast.values == pytest.approx(plain.values, abs=1e-3)
    for first, level in (((0, 0, 0), 0), ((0, 1, 0), 3), (tuple(np.array(nodes) - 1), 8)):
        found = plain.values[0, *first, level] + plain.yearly_profit
        assert found == pytest.approx(tree_profit(chains, first, 12 * level, end_eur_he), rel=1e-6)


def four_weeks():
    """A flood that the lake cannot hold, and a drought that empties it."""
    random, day = np.random.default_rng(0), np.array([1.1, 1.2, 1.1, 1, 1.1, 0.8, 0.7])
    inflow = chain(random, [[0, 1], [6, 11], [0.5, 3], [0, 0.5]])
    price, reserve = chain(random, [[30, 60], [10, 30], [30, 50], [40, 90]]), chain(random, [[15]] * 4)
    return Chains(Calendar(MONDAY, 24 * HOUR, 7), inflow, price, reserve, day, 2 - day)


@pytest.fixture
def lake():
    made.write_river(".", river := made.unit_river(min_flow_m3s=0.2, **made.HEADS))
    Path("chain.json").write_text(json.dumps({"format": 1} | chain_record(four_weeks()), default=str))
    return River.model_validate(river)


@pytest.mark.extended
@pytest.mark.parametrize("formulation", ["milp", "lp"])
def test_the_tables_policy_earns_what_the_plain_one_does(lake, formulation):
    earned, large = [], made.unit_river()["plants"][0]["units"][:1]
    made.write_river(".", made.unit_river(min_flow_m3s=0.2, units=large, **made.HEADS))
    for tabulate in (True, False):
        keys = [f"method.{part}={formulation}" for part in ("recursion", "simulation")]
        hydroplan.water_value(
            *SMALL, *keys, "method.years=16", f"method.tabulate={tabulate}", out=f"{tabulate}"
        )
        result = json.loads(Path(f"{tabulate}/result.json").read_text())
        assert result["converged"]
        earned.append(result["income"]["profit"]["estimate"])
    assert earned[0] == pytest.approx(earned[1], rel=0.005)


@pytest.mark.slow
def test_simulated_years_keep_the_limits_and_earn_what_the_recursion_expects(lake):
    own, random = settings(step_hours=24, block_hours=24, volumes=41), np.random.default_rng(0)
    problem = YearProblem.build(lake, four_weeks(), own, "lp")
    with local_workers(1) as workers:
        recursion, tabulation = solve_recursion(problem, own, random, Work(workers))
    operated = SimulatedYears.run(problem, recursion, tabulation.table, 4000, random, Work())
    years, closing = operated.years(), operated.decisions.closing_he
    assert [closing.min(), closing.max()] == pytest.approx([0, 1000], abs=40)
    assert years["spill_mwh"].min() > -1e-3 < 1 < years["spill_mwh"].max()
    income = years["profit"] - years["stock_gain"]
    assert income.mean() == pytest.approx(recursion.yearly_profit, abs=3 * income.sem())


def test_the_files_serve_solve_and_the_chain_opens_again(command, solve, lake):
    relaxed = [*SMALL, "method.recursion=lp", "method.simulation=lp"]
    ended = command("water-value", *relaxed, "out=water")
    assert ended.status == 0
    assert "concave envelope" in ended.out
    assert json.loads(Path("water/chain.json").read_text())["price"]["values"][3] == [40, 90]
    surface, river = pd.read_csv("water/surface.csv"), made.unit_river(min_flow_m3s=0.2, **made.HEADS)
    worth = surface["eur_mwh"].to_numpy().reshape(4, 4)[:, 1:3]  # half full, by the week
    assert worth[1].max() < worth[3].min()
    price = (worth[1].max() + worth[3].min()) / 2
    for start, runs in (("2027-01-10", True), ("2027-01-24", False)):
        table = made.scenario_table(river, count=1, periods=24, start=start).assign(price=price, Lake=1.0)
        plan = solve(river, table, "problem=schedule", water_value="water/water_value.json")
        assert (plan.tables["schedule"]["power_mw"].mean() > 4) == runs


@pytest.mark.parametrize(
    ("limit", "words"), [("max_passes=1", "have not converged"), ("max_solves=1", "Raise method.max_solves")]
)
def test_a_run_that_does_not_converge_says_so(command, lake, limit, words):
    keys = ["method.recursion=lp", "method.simulation=lp", f"method.{limit}", "out=water"]
    ended = command(
        "water-value", *SMALL, *keys, f"method.tabulate={limit == 'max_solves=1'}", "method.years=2"
    )
    assert ended.status == 3
    assert words in " ".join(ended.out.split())
    assert json.loads(Path("water/result.json").read_text())["converged"] is False


def test_a_chain_whose_row_does_not_sum_to_one_is_refused(refused, lake):
    filed = json.loads(Path("chain.json").read_text())
    filed["price"]["transitions"][2][1] = [0.5, 0.6]
    Path("chain.json").write_text(json.dumps(filed))
    words = "chain.json, price, transitions, week 3, node 2: the probabilities sum to 1.1. Make them sum to 1"
    assert words in refused("water-value", *SMALL)


@pytest.mark.parametrize("arguments", [("water-value", "method=sdp"), ("simulate", "policy=sdp")])
def test_a_cascade_is_pointed_to_equivalent(refused, arguments):
    assert "`hydroplan equivalent`" in refused(*arguments)


@pytest.mark.extended
def test_five_policies_run_the_same_years_and_foresight_bounds_them():
    made.write_river(".", made.unit_river(max_volume=6000, start_volume=3000))
    keys = ["policy=[sdp,ldr,rolling,deterministic,perfect]", "sdp.units=false", "sdp.recursion=lp"]
    keys += [
        "sdp.scenarios=16",
        "sdp.volumes=7",
        "sdp.step_hours=24",
        "sdp.block_hours=24",
        "sdp.tolerance=0.01",
    ]
    keys += ["river=river.yaml", "price_model=no2_garch", "inflow_model=constant", "years=[2027,2028,2029]"]
    result = hydroplan.simulate(*keys, "weeks=3", "n=8", "workers=1")
    years = result.tables["years"]
    profit = years.pivot(index="year", columns="policy", values="profit")
    assert (profit.max(axis=1) <= profit["perfect"] + 1e-3).all()
    assert years.eval("opening_he + inflow_he - outflow_he - closing_he").abs().max() < 1e-3
    for other in ("ldr", "rolling", "deterministic", "perfect"):
        lead, interval = profit["sdp"] - profit[other], result.differences[other]["profit"]
        assert interval.estimate == pytest.approx(lead.mean(), abs=0.01)
        assert interval.high - interval.estimate == pytest.approx(4.3027 * lead.sem(), rel=1e-3)


def test_reserve_prices_go_into_scenario_files():
    keys = {"price_model": "no2_garch", "inflow_model": None, "n": 4, "start": "2027-01-04"}
    table = hydroplan.sample(reserve_model="no2_reserve", **keys).to_frame()
    assert table["reserve_price"].min() >= 0 < table["reserve_price"].std()
    assert table["price"].equals(hydroplan.sample(**keys).to_frame()["price"])
