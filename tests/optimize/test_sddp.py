"""SDDP against published answers, whole trees, and the other methods."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pyomo.environ import Constraint, Expression, NonNegativeReals, Var

import hydroplan
from forecast.readers.history import read_scenarios
from forecast.sampling import Resampler
from forecast.series.calendar import DAY, WEEK, Calendar, Scenarios
from optimize.engine.compiler import compile_problem
from optimize.engine.lp.program import Layout
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.sddp import Branching, CutPolicy, MarkovStage, PolicyGraph, Training, solve_pairs
from optimize.engine.workers import Work
from optimize.water_values.methods import VALUERS
from optimize.water_values.sddp import begun
from optimize.water_values.sddp_process import Process, StagePaths, filed_paths
from optimize.water_values.settings import ValuationTask
from tests import made, networks, reference

EXACT = ("method=sddp", "method.discount_rate=0", "method.tolerance=1e-8", "workers=1")
START = pd.Timestamp("2027-01-04", tz="UTC")


def lake(max_volume, start_volume, discharge_m3s):
    plant = {"name": "Lake", "max_volume": max_volume, "start_volume": start_volume}
    plant["segments"] = [{"discharge_m3s": discharge_m3s, "mw_per_m3s": 1}]
    return {"name": "One lake", "timezone": "UTC", "volume_unit": "HE", "plants": [plant]}


def weekly_table(paths, names=("Lake",), probability=None):
    """From [path, week, the price and then the inflows]."""
    paths = np.array(paths, dtype=float)
    count, weeks = paths.shape[:2]
    table = pd.DataFrame(paths.reshape(count * weeks, -1), columns=["price", *names])
    table.insert(0, "time", np.tile(pd.date_range(START, periods=weeks, freq="168h"), count))
    table.insert(0, "scenario", np.arange(count).repeat(weeks))
    return table if probability is None else table.assign(probability=np.repeat(probability, weeks))


def valued(river, scenarios, *overrides):
    return hydroplan.water_value(*EXACT, *overrides, river=made.write_river(".", river), scenarios=scenarios)


def test_hydro_thermal():
    """The figures of odow/SDDP.jl at ff6f7d2, first_steps.jl: 45,000 less the published cost of 8,333.33."""
    paths = [[(price / 168, inflow) for price in (50, 100, 150)] for inflow in (0, 50, 100)]
    found = valued(lake(200 * 168, 200 * 168, 150), weekly_table(paths), "method.process=independent")
    assert found.converged
    assert [found.bound, found.policy.low, found.policy.high] == pytest.approx([36666.6667] * 3, rel=1e-7)


class Valley:
    """The figures of odow/SDDP.jl at ff6f7d2, hydro_valley.jl. Spill costs, and inflow may be refused."""

    def add_first_stage(self, first):
        first.stock, first.profit = Var(range(2)), Expression(expr=0)

    def add_second_stage(self, second, first, data):
        flows, powers = (50, 60, 70), (55, 65, 70)
        second.closing = Var(range(2), bounds=(0, 200))
        second.share = Var(range(2), range(3), within=NonNegativeReals)
        second.spill, second.refused = (Var(range(2), within=NonNegativeReals) for _ in range(2))
        let_go = [second.spill[r] + sum(flows[n] * second.share[r, n] for n in range(3)) for r in range(2)]
        net = [data["inflow"][r] - second.refused[r] - let_go[r] + (let_go[0] if r else 0) for r in range(2)]
        second.balance = Constraint(range(2), rule=lambda _, r: second.closing[r] == first.stock[r] + net[r])
        second.hull = Constraint(range(2), rule=lambda _, r: sum(second.share[r, :]) <= 1)
        second.offered = Constraint(range(2), rule=lambda _, r: second.refused[r] <= data["inflow"][r])
        power = sum(powers[n] * share for (_, n), share in second.share.items())
        second.profit = Expression(expr=data["price"].item() * power - 1000 * sum(second.spill.values()))


@pytest.mark.parametrize(
    ("states", "inflows", "risk", "answer"),
    [
        (1, 1, {}, 835.0),
        (1, 3, {}, 838.3333),
        (2, 1, {}, 851.8),
        (2, 3, {}, 855.0),
        (2, 3, {"weight": 0.5, "tail": 0.66}, 828.1573),
        (2, 3, {"weight": 0.5, "tail": 0.001}, 780.8667),
    ],
)
def test_hydro_valley(states, inflows, risk, answer):
    rows, stages = [(0, 0), (20, 0), (50, 20)][:inflows], []
    for prices, moves, drawn in (
        ([1], [[1]], rows[:1]),
        ([2, 1], [[0.6, 0.4]], rows),
        ([3, 4], [[0.6, 0.4], [0.3, 0.7]], rows),
    ):
        price, inflow = map(np.array, zip(*product(prices[:states], drawn), strict=True))
        branching = Branching(
            np.array(moves if states > 1 else [[1.0]]),
            np.arange(len(price)) // len(drawn),
            np.full(len(price), 1 / len(drawn)),
        )
        data = {"price": price, "inflow": inflow}
        program = compile_problem(Valley(), Layout.for_data(data))
        stages.append(MarkovStage(program, branching, program.sample(data, branching.chances).data))
    policy = CutPolicy(PolicyGraph(tuple(stages), np.zeros(2)), Risk(**risk), Work())
    training = Training(policy, np.array([200.0, 200.0]))
    assert training.run(np.zeros((0, 2)), 1e-8, 30, np.random.default_rng(0))
    assert training.bounds[-1] == pytest.approx(answer, abs=1e-4)


class Tree(NamedTuple):
    river: dict
    table: pd.DataFrame
    closing_value: float

    def optimum(self):
        """One LP in which the paths share each week's variables for as long as they have been alike."""
        whole = reference.TwoStageProgram()
        for _, path in self.table.groupby("scenario"):
            program, power = networks.network_program(self.river, path, 168, self.closing_value)
            seen, chance = (
                path.drop(columns=["scenario", "probability"]).astype(str).sum(axis=1),
                path["probability"].iloc[0],
            )

            def node(name, seen=seen):
                return *name, "".join(seen.iloc[: name[-1] + 1] if isinstance(name[-1], int) else seen)

            for terms, price in zip(power, path["price"], strict=True):
                for name, mw in terms:
                    program.profit[name] += 168 * price * mw
            for name, bounds in program.bounds.items():
                whole.bounds[node(name)] = bounds
                whole.profit[node(name)] += chance * program.profit[name]
            whole.rows += [([(node(name), a) for name, a in terms], value) for terms, value in program.rows]
            whole.constant += chance * program.constant
        return whole.solve()


def random_tree(seed, markov):
    """Four weeks of two prices, each with its own inflows. Even seeds have delays, odd a closing value."""
    random = np.random.default_rng(seed)
    river = networks.random_network(random, count=3, size_he=15_000)
    for part in (*river["reservoirs"], *river["plants"], *river["gates"]) if seed % 2 else ():
        part |= {key: 0 for key in part if key.endswith("delay_min")}
    values = np.dstack([random.uniform(5, 80, (4, 2)), *random.uniform(10, 40, (3, 4, 2))])
    moves = random.dirichlet([2, 2], (4, 2 if markov else 1))
    states = np.array(list(product(range(2), repeat=4)))
    before = np.c_[np.zeros(16, dtype=int), states[:, :-1]] if markov else 0
    chance, names = moves[np.arange(4), before, states].prod(axis=1), [r["name"] for r in river["reservoirs"]]
    return Tree(river, weekly_table(values[np.arange(4), states], names, chance), 30.0 if seed % 2 else 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("process", ["independent", "markov"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_falls_to_the_whole_trees_optimum(seed, process):
    tree = random_tree(seed, process == "markov")
    found = valued(
        tree.river, tree.table, f"method.process={process}", f"method.closing_value={tree.closing_value}"
    )
    optimum, bounds = tree.optimum(), found.tables["convergence"]["bound"]
    assert found.bound == pytest.approx(optimum, rel=1e-6)
    assert found.policy.estimate == pytest.approx(optimum, rel=1e-6)
    assert bounds.is_monotonic_decreasing
    assert bounds.min() >= optimum - 1e-8 * abs(optimum)


@pytest.mark.slow
def test_sampled_passes_stay_above_the_optimum_and_their_policy_below(monkeypatch):
    monkeypatch.setattr("optimize.engine.sddp.SMALL_TREE", 0)
    tree = random_tree(1, markov=True)
    found, optimum = valued(tree.river, tree.table, "method.closing_value=30"), tree.optimum()
    assert found.policy.low * (1 - 1e-4) <= optimum <= found.bound * (1 + 1e-8) <= optimum * (1 + 1e-4)


def test_the_control_variate_leaves_the_mean_of_an_unfinished_policy():
    """Against the policy's exact mean, from running it on every path of the tree."""
    tree, settings = random_tree(3, markov=True), hydroplan.Sddp(discount_rate=0.5)
    river = hydroplan.River(**tree.river)
    scenarios = read_scenarios(tree.table, "UTC", river.stations, hydroplan.Reading())
    process = Process.fit(river, filed_paths(river, scenarios, settings), settings)
    training = begun(river, process, 30, settings, NEUTRAL, Work())
    training.cut(lambda: [training.opening[None]] * 4)
    policy, graph = training.policy, training.policy.graph

    def mean_from(number, state, stock):
        if number == 4:
            return graph.closing_slopes @ stock
        stage, total = graph.stages[number], 0.0
        for outcome, chance in enumerate(stage.branching.from_before[state]):
            planes = policy.future(number, own := stage.branching.states[outcome])
            solved = solve_pairs(
                graph, number, lambda _, p=planes: p, stock[None], np.array([outcome]), policy.work.workers
            )
            promised = (planes @ np.r_[1, solved.closing[0]]).min()
            later = mean_from(number + 1, own, solved.closing[0])
            total += chance * (solved.values[0] + stage.discount * (later - promised))
        return total

    exact = mean_from(0, 0, training.opening)
    profits = policy.earnings(training.opening, graph.sample(400, np.random.default_rng(0)).outcomes).profits
    error = profits.std() / 400**0.5
    assert abs(profits.mean() - exact) < 3 * error
    assert training.bounds[0] + training.baseline - exact > 10 * error


def test_a_certain_future_is_discounted_as_by_the_decision_rules():
    random = np.random.default_rng(0)
    table = weekly_table([np.c_[random.uniform(10, 60, 8), random.uniform(0, 20, 8)]])
    keys = {"river": made.write_river(".", lake(9000, 4000, 25)), "scenarios": table, "workers": 1}
    same = {"discount_rate": 0.4, "closing_value": 30}
    rules = hydroplan.water_value(
        method=hydroplan.Ldr(uncertainty=0, covariance="independent", **same), **keys
    )
    found = hydroplan.water_value(method=hydroplan.Sddp(tolerance=1e-8, **same), **keys)
    assert found.bound == pytest.approx(rules.primal, rel=1e-4)


@pytest.mark.parametrize("max_volume", [0, 300, 50_000])
def test_load_blocks_earn_what_the_hours_do(max_volume):
    """On two weeks in which each day has six dear hours, with no storage, a day's, and plenty."""
    river, hours = lake(max_volume, max_volume / 2, 40), np.arange(2 * 168)
    del (plant := river["plants"][0])["segments"]
    plant |= {"capacity_mw": 40, "max_discharge_m3s": 40}
    table = pd.DataFrame({"scenario": 0, "time": START + pd.to_timedelta(hours, "h"), "Lake": 10.0})
    table["price"] = np.where(np.isin(hours % 24, range(9, 15)), 90.0, 20.0)
    by_the_hour = reference.schedule_profit(river, table, 1, 25)
    assert valued(river, table, "method.closing_value=25").bound == pytest.approx(by_the_hour, rel=0.01)


def test_dated_limits_hold_in_their_own_weeks():
    river, table = lake(9000, 9000, 100), weekly_table([[(90, 0), (50, 0), (10, 0)]])
    river["plants"][0]["limits"] = [
        {"first_day": "2027-01-04", "last_day": "2027-01-10", "available_mw": 10},
        {"first_day": "01-11", "last_day": "01-17", "min_volume": 2000},
    ]
    assert valued(river, table).bound == pytest.approx(90 * 1680 + 50 * (7000 - 1680) + 10 * 2000)


@pytest.mark.slow
def test_one_reservoir_agrees_with_the_recursion_on_a_grid():
    """On the same process: a seasonal price, and one of three inflows in each week, whatever came before."""
    weeks, river = np.arange(80), lake(20_000, 8000, 30)
    price = 40 + 15 * np.cos(2 * np.pi * weeks / 52) + 4 * np.sin(2 * np.pi * weeks * 11 / 52)
    paths = [np.c_[price, np.resize(pair, len(weeks))] for pair in product((2, 14, 32), repeat=2)]
    table = weekly_table(paths)
    found = valued(
        river, table, "method.process=independent", "method.closing_value=40", "method.tolerance=1e-3"
    )
    grid = hydroplan.Sdp(
        recursion="lp",
        simulation="lp",
        volumes=41,
        price_nodes=1,
        inflow_nodes=3,
        step_hours=24,
        block_hours=24,
        years=2,
    )
    surface = hydroplan.water_value(river="river.yaml", scenarios=table, method=grid, workers=1).tables[
        "surface"
    ]
    ours = found.tables["weekly_values"]
    errors = [
        np.interp((own := ours[ours["time"] == time])["fill"], week["fill"], week["eur_mwh"]) - own["eur_mwh"]
        for time, week in surface.groupby("time")
    ]
    step = surface.groupby("time")["eur_mwh"].diff().abs()  # from one volume of the grid to the next
    assert np.abs(errors).mean() < step.mean()
    assert np.abs(errors).max() < step.max()


def persistent_paths(count):
    """Prices with a slow level under weekly noise, and inflows that are high when that level is low."""
    random, level = np.random.default_rng(0), np.zeros((count, 30))
    for week in range(30):
        level[:, week] = 0.95 * level[:, week - 1] + (0.31 if week else 1) * random.standard_normal(count)
    price = 40 + 10 * level + 7 * random.standard_normal(level.shape)
    inflow = 50 - 5 * level + 5 * random.standard_normal(level.shape)
    stages = tuple(Calendar(START + week * WEEK, WEEK, 1) for week in range(30))
    return StagePaths(stages, price[..., None], inflow[..., None], np.full(count, 1 / count))


def test_the_chain_keeps_the_means_the_persistence_and_the_dependence():
    paths, random = persistent_paths(2000), np.random.default_rng(1)
    process = Process.fit(hydroplan.River(**lake(1, 1, 1)), paths, hydroplan.Sddp())
    states, drawn = np.zeros(20_000, dtype=int), []
    for number, stage in enumerate(process.stages):
        assert stage.probability @ stage.branching.within @ stage.price == pytest.approx(
            paths.price[:, number].mean()
        )
        outcomes = stage.branching.draw(states, random)
        states = stage.branching.states[outcomes]
        drawn.append(np.c_[stage.price[outcomes], stage.inflow[outcomes]])

    def covariances(price, inflow):
        pairs = [(price[:, 10], price[:, 18]), (price[:, 15], inflow[:, 15]), (price[:, 15], inflow[:, 17])]
        return [np.cov(*pair)[0, 1] for pair in pairs]

    in_paths = covariances(paths.price[..., 0], paths.inflow[..., 0])
    assert covariances(*np.transpose(drawn, (2, 1, 0))) == pytest.approx(in_paths, rel=0.25)


@pytest.mark.parametrize("copies", [1, 20])
def test_a_few_paths_do_not_become_states_that_foresee_them(copies, caplog):
    few = persistent_paths(5)
    paths = StagePaths(
        few.stages,
        few.price.repeat(copies, 0),
        few.inflow.repeat(copies, 0),
        np.full(5 * copies, 0.2 / copies),
    )
    process = Process.fit(hydroplan.River(**lake(1, 1, 1)), paths, hydroplan.Sddp())
    assert {(len(stage.probability), len(stage.price)) for stage in process.stages} == {(2, 5)}
    assert "too few" in caplog.text


def test_a_limit_within_a_week_gets_a_warning(caplog):
    river = lake(9000, 9000, 100)
    river["plants"][0]["limits"] = [{"first_day": "01-12", "last_day": "01-15", "min_volume": 2000}]
    valued(river, weekly_table([[(90, 0)] * 3]))
    assert "does not see Lake's dated min_volume in the week from 2027-01-11" in caplog.text


def test_a_long_plan_gets_the_values_at_its_end():
    """Prices are high for three weeks, and then low for good."""

    class Known:
        def sampler(self, calendar, *_):
            price = np.where(calendar.times < START + 3 * WEEK, 80.0, 20.0)[None]
            return Resampler(Scenarios.equally_likely(calendar, {"price": price, "Lake": 0 * price}))

    river, method = (
        hydroplan.River(**lake(9000, 4000, 100)),
        hydroplan.Sddp(weeks=6, scenarios=1, discount_rate=0, closing_value=0),
    )
    for days, value in ((1, 80), (21, 20)):
        cuts, _ = VALUERS["sddp"].cuts(
            method, ValuationTask(river, river, Calendar(START, DAY, days), Known(), 0, Work())
        )
        assert cuts.slopes_eur_he(river) == pytest.approx([value])
