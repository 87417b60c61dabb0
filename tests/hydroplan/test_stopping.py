"""Ctrl-C and SIGTERM: what is given up, and what is kept. `benchmarks/interrupts.py` has the seconds."""

import gc
import json
import operator
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pyomo.environ import SolverFactory

import hydroplan
from hydroplan.base import AbandonedError, Stop
from hydroplan.commands.outcome import Context
from hydroplan.reports.plots.page import page_bytes
from optimize.engine.lp.highs import HighsModel
from optimize.engine.sddp import CutPolicy
from optimize.engine.workers import Processes
from optimize.measures import evaluation
from optimize.planning.studies import BidStudy
from tests import made, outside
from tests.cases import outcome_of
from tests.conftest import ROUGH_WATER
from tests.optimize.test_engine import knapsack, market_split
from tests.test_manual import SMALL, SMALL_CHOICES

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
SAMPLED = ("saa.resample=true", "n=32", "saa.evaluation=2000", "water_value=25", "problem.blocks=false")


@pytest.fixture(autouse=True)
def guarded(monkeypatch):
    """A SIGTERM that the command leaves unhandled fails the test, and does not end pytest."""
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"")
    before = signal.signal(signal.SIGTERM, lambda *_: pytest.fail("SIGTERM is not handled."))
    # A shell starts a background job with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
    signal.signal(signal.SIGTERM, before)
    gc.unfreeze()


def stopped_at(words, command, *keys):
    """Request a stop at the step with these words. Return the result, if any, and the steps after it."""
    stop, later = Stop(), []

    def progress(step):
        if stop.requested:
            later.append(step)
        elif words in step:
            stop.request()

    context = Context(progress, lambda: nullcontext(stop))
    try:
        return outcome_of(command, context, *keys).value, later
    except KeyboardInterrupt:
        return None, later


def solve_for_long():
    """A step of many solves, of which only the backend knows that they are overdue."""
    model, end = HighsModel(knapsack()), time.monotonic() + 20
    while time.monotonic() < end:
        model.solve("it")
        time.sleep(0.01)
    pytest.fail("The step was not abandoned.")


def endless_step(*_, **__):
    signal.raise_signal(signal.SIGTERM)
    solve_for_long()


def test_no_plan_is_begun_after_a_stop_in_the_water_values(generated_case):
    result, later = stopped_at("Valuing the water: ", "solve", *generated_case, *ROUGH_WATER, "n=4")
    assert (result, later) == (None, [])


@pytest.mark.slow
@pytest.mark.parametrize("words", ["Planning on 32 scenarios", "fresh samples of 32: 2 of"])
def test_a_stopped_solve_measures_its_best_plan_on_few_scenarios(small_case, words):
    result, later = stopped_at(words, "solve", *small_case, *SAMPLED)
    assert not [step for step in later if step.startswith("Checking")]
    assert len(result.tables["profits"]) <= 512
    assert not result.converged
    exact = hydroplan.solve(*small_case, *SAMPLED[3:])
    assert result.vrp.low <= exact.vrp.estimate <= result.vrp.high
    assert not result.tables["curves"].equals(result.ev_tables["curves"])


@posix
@pytest.mark.slow
def test_an_overdue_step_is_abandoned_and_the_plan_is_kept(command, small_case, monkeypatch):
    """The step is the evaluation, so even that on few scenarios is abandoned."""
    steps = iter([endless_step])

    def never_in_time(*_):
        next(steps, solve_for_long)()

    monkeypatch.setattr(evaluation, "evaluate", never_in_time)
    monkeypatch.setattr("hydroplan.base.control.RESULT_SECONDS", 1.5, raising=False)
    ended = command("solve", *small_case, *SAMPLED, "out=run")
    assert ended.status == 3
    assert "no time to measure it" in ended.out
    assert "resume=run" in ended.out
    assert {path.name for path in Path("run").iterdir()} == {
        "config.yaml",
        "curves.csv",
        "blocks.csv",
        "unfinished",
    }


@posix
@pytest.mark.slow
def test_a_signal_gives_up_a_solver_that_never_checks(command, small_case, monkeypatch):
    def solver_without_checks(*_, **__):
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("The solver went on.")

    monkeypatch.setattr(type(SolverFactory("highs")), "solve", solver_without_checks)
    ended = command("solve", *small_case, "solver=extensive", *SAMPLED[3:], "out=run")
    assert ended.status == 3
    assert json.loads(Path("run/result.json").read_text())["converged"] is False


@posix
@pytest.mark.slow
def test_bids_whose_orders_take_too_long_have_a_result_without_them(command, small_case, monkeypatch):
    def abandoned(*_, **__):
        raise AbandonedError

    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", page_bytes)
    monkeypatch.setattr(BidStudy, "submission", abandoned)
    ended = command("solve", *small_case, *SAMPLED, "out=run")
    assert (ended.status, "no time to make orders" in ended.out) == (3, True)
    assert json.loads(Path("run/result.json").read_text())["converged"] is False
    assert Path("run/report.html").exists()
    assert not Path("run/curve_orders.csv").exists()


@pytest.mark.first_cases(2)
@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "step", "calls", "kept"),
    [
        (
            "water-value",
            SMALL_CHOICES["week_ahead"],
            "optimize.water_values.week_ahead.ValueFunction.cut_at",
            3,  # today's stock, and two trials
            {"seed": 0},
        ),
        (
            "water-value",
            f"method=ldr {SMALL_CHOICES['ldr']}",
            "optimize.water_values.ldr.RuleProblem.primal",
            2,
            {"cut_count": 2},
        ),
        (
            "water-value",
            f"method=sdp river=lake.yaml {SMALL_CHOICES['sdp']}",
            "optimize.water_values.sdp.problem.YearProblem.solved",
            0,
            {"passes": 0},
        ),
        (
            "water-value",
            f"method=sddp {SMALL_CHOICES['sddp']}",
            "optimize.engine.sddp.CutPolicy.backward",
            2,
            {"passes": 2},
        ),
        (
            "backtest",
            "prices=prices.csv start=2025-03-01 days=3 water_value=25",
            "optimize.simulation.backtest.Bidding.sold_mw",
            5,  # a day of four bidders, and one of the next
            {"days": 1},
        ),
        (
            "simulate",
            "years=[2027,2028] policy=perfect",
            "optimize.simulation.long_term.Policies.run",
            1,
            {"differences": {}},
        ),
        (
            "equivalent",
            "fit.generations=3",
            "optimize.simulation.equivalent.StationTrials.mean_squares",
            1,
            {"evaluations": 5},
        ),
        (
            "dispatch",
            f"river={outside.FOLDER / 'shop_heads.yaml'} water_value=river search.gap=1e-6 "
            "market.production_fee=0",
            "optimize.planning.commitment.search.search_mip",
            1,
            {"rounds": 2},
        ),
    ],
    ids=["week_ahead", "ldr", "sdp", "sddp", "backtest", "simulate", "equivalent", "dispatch"],
)
def test_other_commands_keep_what_they_have_finished(
    command, generated_case, prices_file, monkeypatch, name, keys, step, calls, kept
):
    made.write_river(".", made.unit_river(), "lake.yaml")
    steps = iter([pkgutil.resolve_name(step)] * calls)
    monkeypatch.setattr(step, lambda *given, **named: next(steps, endless_step)(*given, **named))
    assert command(name, *generated_case, *SMALL.get(name, "").split(), *keys.split(), "out=run").status == 3
    result = json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    assert {key: result[key] for key in ("converged", *kept)} == {"converged": False} | kept


@posix
def test_sigterm_ends_a_command_that_has_no_result_so_far_and_the_rest_of_its_sweep(command, monkeypatch):
    monkeypatch.setattr("forecast.sampling.SourceSampler.draw", endless_step)
    assert command("sample", "-m", "n=2,3", "out=run").status == 3
    assert hydroplan.compare(runs="run")["status"].tolist() == ["stopped"]


@posix
def test_a_signal_that_comes_during_a_finalizer_is_not_lost(command, monkeypatch):
    class Finalized:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def step(*_):
        Finalized()
        solve_for_long()

    monkeypatch.setattr(sys, "unraisablehook", lambda _: None)
    monkeypatch.setattr("hydroplan.cli.jobs.execute", step)
    ended = command("sample")
    assert (ended.status, ended.err) == (3, "Stopped.\n")


@posix
def test_the_process_ends_even_where_python_cannot_answer():
    """A handler that does nothing stands for one that cannot run while a library's compiled code does."""
    script = """
import os, signal, sys, time
from hydroplan.cli import jobs, main, signals

def deaf(*_):
    signal.signal(signal.SIGTERM, lambda *_: None)
    print(flush=True)
    time.sleep(60)
    os._exit(0)

signals.EXIT_SECONDS, jobs.execute = 0.1, deaf
main(["sample"])
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.terminate()
        assert process.wait() == 3


@pytest.mark.parametrize("by_signal", [False, True])
def test_highs_is_told_to_stop_and_solves_again_afterwards(by_signal):
    model, stop = HighsModel(market_split(), integers=True), Stop(allowed=0.2)
    timer = threading.Timer(0.1, partial(signal.raise_signal, signal.SIGINT) if by_signal else stop.request)
    timer.start()
    with stop.watched(), pytest.raises(KeyboardInterrupt if by_signal else AbandonedError):
        model.search({}, seconds=60)
    timer.join()
    model.set_row_bounds(np.arange(5), np.zeros(5), np.full(5, np.inf))
    assert model.solve("it") == pytest.approx(0)


def test_no_timer_signal_is_needed(command, generated_case, monkeypatch):
    """As on Windows, which has none."""
    for name in ("setitimer", "SIGALRM", "ITIMER_REAL"):
        monkeypatch.delattr(signal, name, raising=False)
    passes = iter([CutPolicy.backward] * 2)
    monkeypatch.setattr(CutPolicy, "backward", lambda *given: next(passes, endless_step)(*given))
    keys = f"method=sddp {SMALL_CHOICES['sddp']} out=run".split()
    assert command("water-value", *generated_case, *keys).status == 3
    assert json.loads(Path("run/result.json").read_bytes())["passes"] == 2


@pytest.mark.slow
def test_workers_do_not_finish_an_abandoned_step():
    with Processes(2) as workers:
        tasks = [(os.getpid,), (exec, "import time; time.sleep(20); open('finished', 'w').close()")]
        assert next(workers.map(operator.call, tasks))[0] == 0
    assert not Path("finished").exists()
