"""The interior-point backend, against dense algebra, SciPy, and HiGHS on every batch of whole runs."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyomo.environ import Constraint, Expression, Var
from scipy import sparse

import hydroplan
import optimize
from optimize.engine.auto import Auto
from optimize.engine.lp import load_batch
from optimize.engine.lp.chunks import ChunkedBatch
from optimize.engine.lp.highs_chunk import HighsChunk
from optimize.engine.lp.interior import two_stage
from optimize.engine.lp.interior.chunk import InteriorChunk
from optimize.engine.lp.interior.supernodes import Elimination
from optimize.engine.lp.program import Layout, LinearProgram, TwoStageProgram, picking
from optimize.engine.workers import Backend, InProcess, current_backend, local_workers
from tests import made, networks
from tests.optimize.test_batch import optimum
from tests.optimize.test_engine import BEST, Newsvendor, solve


class Bookkeeper(Newsvendor):
    """The stock moves a row, and not a bound, so one solve can take both stages."""

    def add_second_stage(self, second, first, data):
        second.sold, second.left = Var(bounds=(0, None)), Var(bounds=(0, None))
        second.in_stock = Constraint(expr=second.sold + second.left == first.stock)
        second.wanted = Constraint(expr=second.sold <= data["demand"].item())
        second.profit = Expression(expr=data["price"].item() * second.sold)


def random_program(random, rows=30, columns=50, count=12):
    """Every kind of row and column, with a known solution and known duals, so that an optimum exists."""
    matrix = sparse.random_array((rows, columns), density=0.15, rng=random).toarray()
    matrix[0], matrix[:, 0], matrix[1] = 0, random.uniform(0.5, 1, rows), np.eye(columns)[1]
    point, inf = random.normal(0, 10, columns), np.inf

    def limits(middle, kinds):
        below, above = np.array([[0, 0], [1, 1], [1, inf], [inf, 1], [inf, inf]])[kinds].T
        return middle - below * random.uniform(0, 9, len(middle)), middle + above * random.uniform(
            0, 9, len(middle)
        )

    def priced(lower, upper):
        low, high = np.where(np.isfinite(lower), -5, 0), np.where(np.isfinite(upper), 5, 0)
        return random.uniform(low, high, (count, len(lower)))

    bounds = limits(point, np.r_[1, 4, random.integers(0, 5, columns - 2)])
    row_bounds = limits(matrix @ point, np.r_[1, 0, random.integers(0, 5, rows - 2)])
    profits = priced(*row_bounds) @ matrix + priced(*bounds)
    stage = LinearProgram(
        Layout({"x": (columns,)}),
        np.zeros(columns),
        3.0,
        *bounds,
        np.zeros(columns, dtype=bool),
        sparse.csr_array(matrix),
        *row_bounds,
        {},
    )
    program = replace(
        TwoStageProgram.around(stage, Layout({"profit": (columns,)})),
        priced_columns=np.arange(columns),
        data_to_profit=picking(1 + np.arange(columns), 1 + columns),
    )
    return program, np.c_[np.ones(count), profits]


@pytest.mark.parametrize("seed", range(12))
def test_programs_with_every_kind_of_row_and_column(seed):
    program, data = random_program(np.random.default_rng(seed), rows=60 if seed % 2 else 30, columns=80)
    batch = load_batch(program, data, InProcess())
    solved = batch.solve(np.zeros(0), track=sparse.eye_array(80, format="csr"))
    stages = [program.in_scenario(numbers, np.zeros(0)) for numbers in data]
    assert solved.value == pytest.approx(list(map(optimum, stages)), rel=1e-7, abs=1e-5)
    assert solved.bound == pytest.approx(solved.value, rel=1e-7, abs=1e-5)
    rows = solved.tracked @ program.second.matrix.T
    assert (rows >= program.second.row_lower - 1e-6).all()
    assert (rows <= program.second.row_upper + 1e-6).all()
    assert batch.chunks[0].uncertified <= 1


@pytest.mark.parametrize("seed", range(4))
def test_the_pattern_holds_every_entry_of_a_dense_factor(seed):
    random = np.random.default_rng(seed)
    matrix = sparse.random_array((150, 150), density=0.012, rng=random)
    matrix = sparse.csr_array(-(matrix + matrix.T) + 20 * sparse.eye_array(150))
    elimination = Elimination.of(matrix, np.array([3, 4]), np.array([9, 7, 100]))
    assert elimination.places[[9, 7, 100]].tolist() == [147, 148, 149]
    order = np.argsort(elimination.places)
    rows, columns = np.nonzero(np.linalg.cholesky(matrix.toarray()[order][:, order]))
    entries = elimination.entries(rows, columns)
    assert len(set(entries.tolist())) == len(rows) <= elimination.size
    assert len(rows) < 0.6 * np.count_nonzero(np.linalg.cholesky(matrix.toarray()))


@pytest.fixture
def checked(monkeypatch):
    """Holds each answer of the kernel to HiGHS's, and each cut to the optimum at the next decision."""
    counts, cuts = Counter(), {}
    solve, report = ChunkedBatch.solve, ChunkedBatch.report

    def with_highs(method, batch, *given, **named):
        chunk = batch.chunks[0]
        before, found = chunk.uncertified, method(batch, *given, **named)
        counts.update(rows=len(batch.data), uncertified=chunk.uncertified - before)
        reference = ChunkedBatch(HighsChunk, batch.program, batch.data, InProcess(), batch.groups, False, "")
        return found, method(reference, *given, **named)

    def checked_solve(batch, decisions, **named):
        if batch.kind is not InteriorChunk:
            return solve(batch, decisions, **named)
        found, exact = with_highs(solve, batch, decisions, **named)
        slack = 2e-7 * np.abs(exact.value).max() + 1e-3
        assert found.value == pytest.approx(exact.value, abs=slack)
        assert found.bound == pytest.approx(exact.value, abs=slack)
        if batch in cuts:
            point, earlier = cuts[batch]
            assert (
                earlier.bound + (earlier.slopes * (decisions - point)).sum(axis=1) >= exact.value - slack
            ).all()
            counts["cuts"] += len(exact.value)
        if named.get("slopes"):
            cuts[batch] = decisions, found
        return found

    def checked_report(batch, *given, **named):
        if batch.kind is not InteriorChunk:
            return report(batch, *given, **named)
        found, exact = with_highs(report, batch, *given, **named)
        # HiGHS calls a smaller loss to the order of filling none.
        assert found.profits == pytest.approx(exact.profits, abs=1e-5 * np.abs(exact.profits).max() + 1e-3)
        if named["tidy"] and (preferences := batch.program.preferences) is not None:
            costs = preferences.costs @ found.mean, preferences.costs @ exact.mean
            assert costs[0] == pytest.approx(costs[1], rel=1e-3, abs=1e-2)
        return found

    monkeypatch.setattr(ChunkedBatch, "solve", checked_solve)
    monkeypatch.setattr(ChunkedBatch, "report", checked_report)
    return counts


def hard_river(seed):
    """A network with pumps, whose reservoirs are full, empty, tiny or vast."""
    random = np.random.default_rng(seed)
    river = networks.random_network(random)
    for reservoir in river["reservoirs"]:
        reservoir.pop("end_volume", None)
        volume = reservoir["max_volume"] * random.choice([1e-3, 1, 1, 1e5])
        fill = random.choice([0.1, 0.5, 1])
        reservoir |= {"max_volume": volume, "min_volume": 0.1 * volume, "start_volume": fill * volume}
    return hydroplan.River(**river), networks.scenario_table(river, count=16, periods=8, seed=seed)


def bids(seed, *overrides):
    river, day = hard_river(seed)
    keys = {"river": river, "scenarios": day, "water_value": "river" if seed % 3 else 0, "workers": 1}
    if seed % 2:
        keys["reserves"] = pd.DataFrame({"mfrr_up": 0.1}, pd.DatetimeIndex(day["time"].unique(), name="time"))
    return hydroplan.solve("saa.dispatch_scenarios=0", *overrides, **keys)


@pytest.mark.first_cases(4)
@pytest.mark.parametrize("seed", range(12))
def test_both_backends_agree_on_every_program_of_a_random_river(checked, seed):
    result = bids(seed, "solver=lshaped", "solver.gap=1e-3")
    assert result.converged
    assert checked["rows"] > 150
    assert checked["cuts"] > 0
    assert checked["uncertified"] < 0.01 * checked["rows"]


@pytest.mark.first_cases(4)
@pytest.mark.parametrize("seed", range(12))
def test_one_solve_of_both_stages_brackets_the_extensive_form(seed, monkeypatch):
    exact = bids(seed, "solver=extensive", "solver.gap=1e-9").vrp
    monkeypatch.setattr("optimize.engine.benders.LShaped.solve_within", None)  # so it must do without
    found = bids(seed, "solver.gap=1e-5").vrp
    slack = 1e-7 * abs(exact.high) + 1e-3
    assert found.high >= exact.high - slack
    assert found.high <= exact.high + 1e-5 * abs(exact.high) + slack


@pytest.mark.slow
def test_both_backends_agree_on_the_stages_of_sddp(checked, generated_case):
    keys = "method=sddp", "method.weeks=6", "method.scenarios=32", "method.max_passes=6"
    hydroplan.water_value(*generated_case, *keys)
    assert checked["rows"] > 1000
    assert checked["uncertified"] < 0.01 * checked["rows"]


@pytest.mark.extended
@pytest.mark.parametrize("name", ["day_ahead_blocks", "day_ahead_weighted", "maintenance"])
def test_both_backends_agree_on_the_shared_cases(checked, shared, name):
    [case] = [
        case for case in json.loads((shared / "cases/expected.json").read_text()) if case["name"] == name
    ]
    keys = dict(argument.split("=") for argument in case["arguments"])
    files = {key: shared / keys.pop(key) for key in ("river", "scenarios")}
    typed = [f"{key}={value}" for key, value in keys.items()]
    hydroplan.solve(
        *typed, "market=paper", "solver=lshaped", "solver.gap=0.02", "saa.measure=false", workers=1, **files
    )
    assert checked["cuts"] > 0
    assert checked["uncertified"] < 0.01 * checked["rows"]


def test_what_the_kernel_cannot_certify_goes_to_highs(monkeypatch):
    program, data = random_program(np.random.default_rng(0))
    expected = load_batch(program, data, InProcess()).solve(np.zeros(0)).value
    monkeypatch.setattr("optimize.engine.lp.interior.independent.CERTIFIED", -1.0)
    batch = load_batch(program, data, InProcess())
    assert batch.solve(np.zeros(0)).value == pytest.approx(expected)
    assert batch.chunks[0].uncertified == len(data)


def test_a_rows_answer_depends_neither_on_its_neighbours_nor_on_the_threads():
    program, data = random_program(np.random.default_rng(1), count=45)
    whole = load_batch(program, data, InProcess()).solve(np.zeros(0)).value
    with Backend("interior", 3).in_use():
        backwards = load_batch(program, data[:3:-1], InProcess()).solve(np.zeros(0)).value
    assert backwards.tolist() == whole[:3:-1].tolist()


@pytest.mark.parametrize("threads", [1, 3])
def test_one_solve_finds_the_critical_quantile(threads, monkeypatch):
    monkeypatch.setattr("optimize.engine.benders.LShaped.solve_within", None)
    with Backend("interior", threads).in_use():
        solution = solve(Bookkeeper(), Auto(gap=1e-7), InProcess())
    assert solution.converged
    assert solution.decision == pytest.approx([71], abs=0.01)
    assert BEST * (1 - 1e-7) <= solution.profit <= BEST + 1e-6 <= solution.bound + 2e-6


@pytest.mark.parametrize(("name", "value"), [("MAX_STEPS", 2), ("MAX_BYTES", 1000)])
def test_cuts_take_over_where_one_solve_falls_short_or_does_not_fit(monkeypatch, name, value):
    monkeypatch.setattr(two_stage, name, value)
    solution = solve(Bookkeeper(), Auto(gap=1e-7), InProcess())
    assert solution.converged
    assert (solution.profit, solution.start_profit) == pytest.approx((BEST, 0), abs=1e-4)


def test_a_bound_that_the_cuts_disprove_is_dropped(monkeypatch):
    spoilt = two_stage.Iterate(np.array([20.0]), 0.0, BEST - 10, 0.0)
    monkeypatch.setattr(two_stage.TwoStageForm, "iterates", lambda *_: iter([spoilt]))
    solution = solve(Bookkeeper(), Auto(gap=0.01), InProcess())
    assert BEST - 10 < solution.profit <= BEST + 1e-6 <= solution.bound + 2e-6


def test_a_limit_that_must_be_broken_is_listed_as_by_highs():
    river = made.small_river(min_flow_m3s=45, start_volume=20)
    keys = {
        "river": hydroplan.River(**river),
        "scenarios": made.scenario_table(river, count=16),
        "workers": 1,
    }
    ours, exact = (
        hydroplan.solve("problem=schedule", f"solver.backend={name}", water_value=25, **keys).tables[
            "violations"
        ]
        for name in ("interior", "highs")
    )
    assert len(exact) > 0
    assert len(ours) == pytest.approx(len(exact), rel=0.1)
    assert ours["amount"].sum() == pytest.approx(exact["amount"].sum())


def test_a_gap_below_the_kernels_accuracy_is_proven_by_highs():
    assert bids(0, "solver.gap=0").converged


def test_a_false_bound_is_no_proof(monkeypatch):
    def spoilt(form, *given):
        return (iterate._replace(bound=iterate.bound - 50) for iterate in iterates(form, *given))

    iterates = two_stage.TwoStageForm.iterates
    monkeypatch.setattr(two_stage.TwoStageForm, "iterates", spoilt)
    solution = solve(Bookkeeper(), Auto(gap=1e-7), InProcess())
    assert solution.bound >= BEST - 1e-6


@pytest.mark.slow
def test_a_task_takes_the_backend_to_its_worker():
    with Backend("highs", 2).in_use(), local_workers(2) as workers:
        assert [found for _, found in workers.map(current_backend, [(), ()])] == [Backend("highs", 1)] * 2


@pytest.mark.parametrize("command", ["solve", "water_value"])
def test_the_highs_backend_needs_no_kernel(command, generated_case, monkeypatch):
    monkeypatch.setattr(InteriorChunk, "__init__", None)
    monkeypatch.setattr(two_stage.TwoStageForm, "of", None)
    keys = ["solver.backend=highs", "method.scenarios=8", "method.step_hours=24", "method.tolerance=1"]
    keys += ["n=16", "saa.measure=false", "saa.evaluation=8"] * (command == "solve")
    assert getattr(hydroplan, command)(*generated_case, *keys).converged


def test_a_tidy_plan_fills_its_segments_in_order_though_water_is_worthless():
    river = made.small_river(start_volume=400)
    keys = {
        "river": hydroplan.River(**river),
        "scenarios": made.scenario_table(river, count=16),
        "workers": 1,
    }
    tables = [
        hydroplan.solve("problem=schedule", f"solver.backend={name}", water_value=0, **keys).tables[
            "schedule"
        ]
        for name in ("interior", "highs")
    ]
    for column in ("power_mw", "spill_m3s"):
        assert tables[0][column].sum() == pytest.approx(tables[1][column].sum(), rel=1e-4, abs=1e-3)


SCRIPT = """
import logging, sys
import numpy as np
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
from optimize.engine.auto import Auto
from optimize.engine.workers import InProcess
from tests.optimize.test_engine import BEST, solve
from tests.optimize.test_interior import Bookkeeper
solution = solve(Bookkeeper(), Auto(gap=1e-7, max_iterations=1), InProcess())
assert solution.converged and abs(solution.profit - BEST) < 1e-4
"""


@pytest.mark.extended
def test_a_read_only_installation_compiles_once_for_a_processor_without_wide_vectors(tmp_path):
    """A file in the place of numba's folder stops even root from writing there."""
    source = Path(optimize.__file__).parent
    shutil.copytree(source, tmp_path / "site/optimize", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "site/optimize/engine/lp/interior/__pycache__").touch()
    paths = tmp_path / "site", source.parent, Path(__file__).parents[2]
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, paths)), "NUMBA_CPU_NAME": "generic"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    told = [
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True) for _ in range(2)
    ]
    assert [text.count("Compiling the solver") for text in told] == [1, 0]
    assert list(tmp_path.glob("**/numba/**/*.nbi"))
