"""Both backends for many linear programs, against each one solved alone by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import hydroplan
from forecast.readers.history import read_scenarios
from hydroplan.base import SolverError
from optimize.engine.compiler import compile_problem
from optimize.engine.lp import load_batch
from optimize.engine.lp.batch import FutureCuts
from optimize.engine.lp.chunks import ChunkedBatch
from optimize.engine.lp.program import Layout, with_future
from optimize.engine.workers import Backend, InProcess
from optimize.models.operating import ObjectiveTerms, Operating, Operator
from tests import made
from tests.optimize.test_engine import BEST, LSHAPED, Newsvendor, solve


@pytest.fixture(autouse=True, params=["interior", "highs"])
def backend(request, monkeypatch):
    monkeypatch.setattr("optimize.engine.lp.LEAST_INTERIOR_ROWS", 1)
    with Backend(request.param).in_use():
        yield


@pytest.fixture(scope="module")
def loaded():
    """A river's week from a chosen stock, and its numbers in six scenarios."""
    river = hydroplan.River(**made.small_river())
    scenarios = read_scenarios(made.scenario_table(made.small_river()), river.timezone, river.stations)
    operator = Operator(Operating(river, scenarios.calendar))
    program, sample = operator.problem(scenarios, ObjectiveTerms(closing_eur_mwh=25))
    return program, sample.data


def stocks(seed):
    return np.random.default_rng(seed).uniform(0, [400, 60], (6, 2))


def optimum(lp):
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    return lp.offset - milp(-lp.profit, constraints=rows, bounds=(lp.lower, lp.upper)).fun


@pytest.mark.parametrize("keep_starts", [True, False])
@pytest.mark.parametrize("count", [1, 2])
def test_values_are_the_optima_and_cuts_lie_above_them_all(loaded, keep_starts, count):
    (program, data), workers = loaded, InProcess()
    workers.count = count
    batch = load_batch(
        program, data, workers, [np.array([4, 0]), np.array([5]), np.array([1, 3, 2])], keep_starts
    )
    here = batch.solve(stocks(0), slopes=True)
    for seed in range(4):
        optima = [optimum(program.in_scenario(*row)) for row in zip(data, stocks(seed), strict=True)]
        assert batch.solve(stocks(seed)).value == pytest.approx(optima)
        cuts = here.bound + (here.slopes * (stocks(seed) - stocks(0))).sum(axis=1)
        assert (cuts >= np.array(optima) - 1e-6).all()
    assert here.bound == pytest.approx(here.value)
    assert here.summed_slopes(np.array([1, 2]), np.arange(6.0)) == pytest.approx(
        here.slopes[1] + 2 * here.slopes[2]
    )


def test_each_group_has_its_own_cuts_on_the_future(loaded):
    (program, data), workers = loaded, InProcess()
    workers.count = 2
    planes = [np.array([[0.0, 30, 10], [2000, 5, 5]]), np.array([[0.0, 0, 0]]), np.array([[7.0, 90, 1]])]
    batch = load_batch(program, data, workers, np.split(np.arange(6), 3), keep_starts=False)
    solved = batch.solve(
        stocks(0), cuts=FutureCuts(planes, 0.5), track=program.second.layout.picking("closing")
    )
    for row, stock in enumerate(stocks(0)):
        stage = program.in_scenario(data[row], stock)
        assert solved.value[row] == pytest.approx(optimum(with_future(stage, planes[row // 2], 0.5)))
        at_its_end = optimum(stage.with_bounds(closing=(solved.tracked[row], solved.tracked[row])))
        future = (planes[row // 2] @ np.r_[1, solved.tracked[row]]).min()
        assert solved.value[row] == pytest.approx(at_its_end + 0.5 * future)


def test_numbers_replace_the_rows_own_for_one_call(loaded):
    batch = load_batch(*loaded, InProcess())
    own = batch.solve(stocks(0)).value
    assert (batch.solve(stocks(0), numbers={"price": np.full((6, 6), 500.0)}).value > own).all()
    assert batch.solve(stocks(0)).value == pytest.approx(own)


def test_a_row_without_a_solution_is_named_and_never_called_optimal():
    class Obliged(Newsvendor):
        least_sold = 5

    program = compile_problem(Obliged(), Layout({"demand": (), "price": ()}))
    sample = program.sample({"demand": np.array([9, 8, 4.999, 7]), "price": np.ones(4)}, np.ones(4))
    with pytest.raises(SolverError, match=r"scenario 2 .*Infeasible"):
        load_batch(program, sample.data, InProcess()).solve(np.array([50.0]))


def test_an_inexact_backend_gives_no_false_proof(monkeypatch):
    def inexact(batch, *given, **named):
        solved = exact(batch, *given, **named)
        return replace(solved, value=solved.value - 5, bound=solved.bound + 0.5)

    exact = ChunkedBatch.solve
    monkeypatch.setattr(ChunkedBatch, "solve", inexact)
    solution = solve(Newsvendor(), LSHAPED.changed(max_iterations=20), InProcess())
    assert solution.profit <= BEST - 5 + 1e-9 < BEST <= solution.bound
    assert not solution.converged
