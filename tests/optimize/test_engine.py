"""The engine on a problem that has nothing to do with water."""

from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.environ import Constraint, Expression, NonNegativeReals, Var
from scipy import sparse

from hydroplan.base import SolverError, Stop
from optimize.engine.benders import LShaped
from optimize.engine.compiler import compile_problem
from optimize.engine.lp import highs
from optimize.engine.lp.highs import HighsModel, search_mip, solve_mip
from optimize.engine.lp.program import Layout, LinearProgram, Tuning
from optimize.engine.recourse import Recourse
from optimize.engine.solvers import THE_GAP, Extensive, StoppingRule
from optimize.engine.workers import InProcess, Sender, Work, local_workers

DEMAND = np.arange(1.0, 102.0)
LSHAPED = LShaped(name="lshaped", gap=1e-9, max_iterations=100)
EXTENSIVE = Extensive(name="extensive", gap=1e-9, backend="highs", options={})


class Newsvendor:
    """Buy at 3 and sell at 10: the best stock is the 70% quantile of demand."""

    least_sold = 0

    def add_first_stage(self, first):
        first.stock = Var(bounds=(0, 200))
        first.profit = Expression(expr=-3 * first.stock)

    def add_second_stage(self, second, first, data):
        second.sold = Var(within=NonNegativeReals, bounds=(self.least_sold, None))
        second.in_stock = Constraint(expr=second.sold <= first.stock)
        second.wanted = Constraint(expr=second.sold <= data["demand"].item())
        second.profit = Expression(expr=data["price"].item() * second.sold)


def solve(problem, solver, workers, stop=None, rule=THE_GAP, **tuning):
    program = compile_problem(problem, Layout({"demand": (), "price": ()}))
    program = replace(program, tuning=Tuning(**tuning))
    sample = program.sample({"demand": DEMAND, "price": np.full(101, 10.0)}, np.full(101, 1 / 101))
    recourse = Recourse(program, sample, workers)
    return solver.solve(problem, recourse, np.zeros(1), Work(stop=stop or Stop()), rule)


BEST = 10 * np.minimum(DEMAND, 71).mean() - 3 * 71


@pytest.mark.parametrize(("solver", "count"), [(LSHAPED, 1), (LSHAPED, 2), (EXTENSIVE, 1)])
def test_the_critical_quantile(solver, count):
    with local_workers(count) as workers:
        solution = solve(Newsvendor(), solver, workers)
    assert solution.converged
    assert solution.decision == pytest.approx([71])
    assert (solution.profit, solution.bound) == pytest.approx((BEST, BEST))


@pytest.mark.parametrize(
    ("solver", "stop"),
    [(LSHAPED.model_copy(update={"max_iterations": 1}), None), (LSHAPED, Stop(0)), (EXTENSIVE, Stop(0))],
)
def test_a_limit_returns_valid_bounds(solver, stop):
    solution = solve(Newsvendor(), solver, InProcess(), stop)
    assert not solution.converged
    assert solution.profit < BEST <= solution.bound


@pytest.mark.parametrize("tuning", [{"step_share": 0.12}, {"earlier_bases": 3}, {"scaled": False}])
def test_tuning_leaves_the_optimum_as_it_is(tuning):
    solution = solve(Newsvendor(), LSHAPED, InProcess(), **tuning)
    assert solution.converged
    assert (solution.profit, solution.bound) == pytest.approx((BEST, BEST), abs=1e-3)


def test_a_bound_that_is_good_enough_is_still_a_bound():
    solution = solve(
        Newsvendor(), LSHAPED, InProcess(), rule=StoppingRule(absolute_gap=2 * BEST), step_share=0.25
    )
    assert solution.converged
    assert solution.profit < BEST - 1 < solution.bound - 1 <= solution.start_profit + 2 * BEST


def test_slow_progress_proves_nothing():
    solution = solve(
        Newsvendor(), LSHAPED, InProcess(), rule=StoppingRule(least_progress=BEST), first_radius=0.001
    )
    assert (solution.converged, solution.bound) == (False, np.inf)
    assert solution.start_profit < solution.profit < BEST


def test_a_guide_takes_one_long_step_and_the_whole_sample_still_decides(monkeypatch):
    monkeypatch.setattr("optimize.engine.lp.program.LARGE_COLUMNS", 0)
    one_step = LSHAPED.model_copy(update={"max_iterations": 1})
    guided = solve(Newsvendor(), one_step, InProcess())
    assert guided.profit == pytest.approx(
        10 * np.minimum(DEMAND, guided.decision).mean() - 3 * guided.decision
    )
    assert BEST / 2 < guided.profit <= BEST <= guided.bound
    assert solve(Newsvendor(), LSHAPED, InProcess()).decision == pytest.approx([71])
    monkeypatch.setattr("optimize.engine.benders.SUBSAMPLE_STEPS", 0)
    assert solve(Newsvendor(), one_step, InProcess()).profit < BEST / 10


def test_an_infeasible_scenario_is_an_error_and_not_a_zero():
    problem = Newsvendor()
    problem.least_sold = 500
    with pytest.raises(SolverError, match=r"scenario \d+.*Infeasible"):
        solve(problem, LSHAPED, InProcess())


def test_a_failed_solve_is_tried_again_by_another_method():
    matrix, zeros = sparse.csr_array([[1.0, 2], [3, 1]]), np.zeros(2)
    stage = LinearProgram(
        Layout({}), zeros + 1, 0, zeros, zeros + 9, zeros > 0, matrix, zeros, np.array([4.0, 6]), {}
    )
    model = HighsModel(stage, simplex_iteration_limit=0)
    model.search({})
    assert not model.is_optimal
    assert model.solve("the test") == pytest.approx(2.8)


def test_a_product_of_decisions_is_refused():
    class Quadratic(Newsvendor):
        def add_second_stage(self, second, first, data):
            super().add_second_stage(second, first, data)
            second.odd = Constraint(expr=second.sold * first.stock <= 5)

    with pytest.raises(ValueError, match="Not linear"):
        solve(Quadratic(), LSHAPED, InProcess())


def knapsack():
    """18 items, whose best choice takes a search."""
    weights = np.random.default_rng(0).integers(100, 999, (3, 18)).astype(float)
    limits = {"lower": np.zeros(18), "upper": np.ones(18), "integer": np.ones(18, dtype=bool), "rows": {}}
    rows = {
        "matrix": sparse.csr_array(weights),
        "row_lower": np.zeros(3),
        "row_upper": weights.sum(axis=1) / 2,
    }
    return LinearProgram(Layout({}), weights.sum(axis=0) + 100, 50.0, **limits, **rows)


def market_split():
    """Five equations in 40 binaries, which branching takes hours to come nearest to."""
    weights = np.random.default_rng(0).integers(0, 100, (5, 40)).astype(float)
    halves, integer = weights.sum(axis=1) // 2, np.arange(50) < 40
    matrix = sparse.csr_array(np.c_[weights, np.eye(5), -np.eye(5)])
    return LinearProgram(
        Layout({}),
        -1.0 * ~integer,
        0,
        np.zeros(50),
        np.where(integer, 1, np.inf),
        integer,
        matrix,
        halves,
        halves,
        {},
    )


def test_a_partial_start_does_not_double_the_time_limit(monkeypatch):
    """HiGHS's own clock is far from the limit here, so only ours can end the search."""
    clock = count(0, 100)
    monkeypatch.setattr(highs, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    found = search_mip(market_split(), "it", start={0: 1}, max_nodes=10**9, seconds=1000)
    assert not found.proven
    assert found.profit <= found.bound


def test_a_worker_gives_highs_one_thread(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert highs.thread_count() == 0
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert HighsModel(knapsack())._highs.getOptionValue("threads")[1] == 3
    monkeypatch.setattr("optimize.engine.workers._cache", {})
    assert Sender().pickled(highs.thread_count, ())() == 1


def test_threads_that_another_solve_has_started_are_no_obstacle(monkeypatch):
    optimum = HighsModel(knapsack()).solve("it")
    for threads in ("2", "1"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        assert HighsModel(knapsack()).solve("it") == pytest.approx(optimum)


def test_a_search_that_reaches_its_limit_gives_whole_numbers_and_true_bounds(monkeypatch):
    stage = knapsack()
    best = HighsModel(stage, integers=True).solve("it")
    monkeypatch.setattr(highs, "QUICK_NODES", 1)
    monkeypatch.setattr(highs, "MAX_NODES", 1)
    point, profit, bound = solve_mip(stage, 0.0, "it")
    assert point == pytest.approx(point.round(), abs=1e-6)
    assert profit == pytest.approx(50 + stage.profit @ point)
    assert profit - 1e-6 <= best < bound - 1


def test_a_problem_that_only_its_relaxation_can_meet_is_an_error():
    halves = np.full(3, 4000.5)
    with pytest.raises(SolverError, match="Infeasible"):
        HighsModel(replace(knapsack(), row_lower=halves, row_upper=halves), integers=True).solve("it")
