"""The extensive form's solvers: their time limits and their options."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.environ import (
    Binary,
    ConcreteModel,
    Constraint,
    Objective,
    SolverFactory,
    TerminationCondition,
    Var,
    maximize,
    quicksum,
)
from pyomo.opt import SolverResults

import hydroplan
from hydroplan.base import Stop
from optimize.engine.compiler import solve_with
from optimize.engine.workers import InProcess
from tests.optimize.test_engine import BEST, EXTENSIVE, Newsvendor, solve


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"needs the program {program}")


@pytest.mark.parametrize("ending", ["infeasible", "other", "feasible", "maxTimeLimit", "overrun"])
def test_each_way_that_glpk_ends_at_a_time_limit_leaves_valid_bounds(monkeypatch, ending):
    stop = Stop()
    stop.within(1000.5)

    def like_glpk(model, timelimit, **_):
        assert isinstance(timelimit, int)
        stop.deadline = 0
        if ending == "overrun":
            raise subprocess.TimeoutExpired("glpsol", timelimit)
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition(ending)
        return results

    backend = SimpleNamespace(solve=like_glpk, available=lambda exception_flag: True)
    monkeypatch.setattr(type(SolverFactory), "__call__", lambda *_: backend)
    solution = solve(Newsvendor(), EXTENSIVE.model_copy(update={"backend": "glpk"}), InProcess(), stop)
    assert not solution.converged
    assert solution.profit < BEST <= solution.bound


@needs("glpsol")
@pytest.mark.parametrize("seconds", [600.5, 1e12])
def test_glpk_within_a_time_limit(small_case, seconds):
    keys = [*small_case, "solver=extensive", f"saa.time_limit={seconds}"]
    result = hydroplan.solve(*keys, "solver.backend=glpk")
    assert result.converged
    assert result.vrp.estimate == pytest.approx(hydroplan.solve(*keys).vrp.estimate, rel=1e-6)


@pytest.mark.parametrize(
    ("backend", "option", "words"),
    [
        (
            "highs",
            "presolv=off",
            "solver.options.presolv: HiGHS has no such option. Did you mean 'presolve'?",
        ),
        ("highs", "solver=ipn", "solver.options.solver: HiGHS does not take 'ipn'"),
        ("appsi_highs", "mip_rel_gapp=0.1", "Did you mean 'mip_rel_gap'?"),
        pytest.param("glpk", "mipgpa=0.1", "Invalid option '--mipgpa'", marks=needs("glpsol")),
        pytest.param("cbc", "ratiogpa=0.1", "No match for ratiogpa", marks=needs("cbc")),
    ],
)
def test_a_wrong_option_is_refused(refused, small_case, backend, option, words):
    keys = ["solver=extensive", f"solver.backend={backend}", f"+solver.options.{option}"]
    assert words in refused("solve", *small_case, *keys)


@pytest.mark.parametrize(
    ("backend", "option"),
    [("highs", "solver=ipm"), pytest.param("glpk", "mipgap=0.1", marks=needs("glpsol"))],
)
def test_a_right_option_is_taken(small_case, backend, option):
    keys = ["solver=extensive", f"solver.backend={backend}", f"+solver.options.{option}"]
    assert hydroplan.solve(*small_case, *keys).converged


def test_a_backtest_checks_its_solver_before_the_water_values(
    refused, generated_case, prices_file, monkeypatch
):
    monkeypatch.setattr("hydroplan.commands.backtest.water_for_plan", lambda *_: pytest.fail("It began."))
    keys = [*generated_case, prices_file, "start=2025-03-01", "solver=extensive"]
    assert "no such solver" in refused("backtest", *keys, "solver.backend=higs")
    assert "no such option" in refused("backtest", *keys, "+solver.options.presolv=off")


@pytest.mark.parametrize(
    "backend",
    [
        "highs",
        "appsi_highs",
        pytest.param("glpk", marks=needs("glpsol")),
        pytest.param("cbc", marks=needs("cbc")),
    ],
)
def test_the_gap_reaches_every_backend(backend):
    """Proving this knapsack's optimum takes a search, and a wide gap ends that before the bounds meet."""

    def solved(gap):
        weights, model = np.random.default_rng(0).integers(100, 999, (3, 18)).tolist(), ConcreteModel()
        model.taken = Var(range(18), within=Binary)
        sums = [quicksum(weight * model.taken[n] for n, weight in enumerate(row)) for row in weights]
        model.room = Constraint(range(3), rule=lambda _, row: sums[row] <= sum(weights[row]) / 2)
        model.objective = Objective(expr=sum(sums) + 100 * quicksum(model.taken.values()), sense=maximize)
        return solve_with(backend, {}, gap, model, Stop(), integer=True)

    (best, proven), (rough, bound) = solved(0), solved(0.3)
    assert proven == pytest.approx(best)
    assert rough <= best + 1e-6 < bound <= 1.5 * rough
