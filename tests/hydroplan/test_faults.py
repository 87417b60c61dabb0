"""Signals, kills and clusters, with real processes, all on 127.0.0.1."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

import hydroplan
from optimize.engine.lp.chunks import ChunkedBatch
from optimize.measures import saa

pytestmark = [pytest.mark.extended, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]

ROUNDS = ["saa.resample=true", "saa.tolerance=0", "saa.tolerance_eur=0", "saa.evaluation=64"]


def until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("It never happened.")


def ended(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen(
        [sys.executable, "-m", *arguments], stdout=subprocess.DEVNULL, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def agree(one, other):
    return one.low <= other.high + 1e-6 and other.low <= one.high + 1e-6


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_so_far_and_leaves_no_process(small_case, number):
    keys = [*small_case, *ROUNDS, "saa.sizes=[4,5000,20000]", "workers=2", "out=run"]
    with started("hydroplan", "solve", *keys, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("4 scenarios"))
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 3
    assert json.loads(Path("run/result.json").read_text())["converged"] is False
    assert len(children) >= 2
    until(lambda: ended(children))


def test_jobs_side_by_side_write_their_best_and_no_other_job_begins(small_case):
    keys = [*small_case, *ROUNDS, "saa.sizes=[4,5000,20000]", "-m", "seed=0,1,2", "out=sweep"]
    keys += ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    with started("hydroplan", "solve", *keys, stderr=subprocess.DEVNULL) as process:
        until(lambda: len(list(Path("sweep").glob("*/unfinished/candidate-4.npz"))) == 2)
        children = psutil.Process(process.pid).children()
        process.terminate()
        assert process.wait() == 3
    assert sorted(path.parent.name for path in Path("sweep").glob("*/curves.csv")) == ["0", "1"]
    assert hydroplan.compare(runs="sweep")["status"].tolist() == ["stopped", "stopped"]
    until(lambda: ended(children))


def test_a_killed_run_goes_on_from_its_last_step(small_case, command, refused, monkeypatch):
    keys = [*small_case[:2], *ROUNDS, "saa.sizes=[4,100]", "saa.replications=3"]
    with started("hydroplan", "solve", *keys, "workers=2", "out=run", stderr=subprocess.DEVNULL) as process:
        until(Path("run/unfinished/replication-4-2.npz").exists)
        children = psutil.Process(process.pid).children()
    until(lambda: ended(children))
    assert not Path("run/result.json").exists()
    assert "other data or keys" in refused("solve", "resume=run", "seed=5")
    finished, replications, replicate = (
        len(list(Path("run/unfinished").glob("replication-*"))),
        [],
        saa._replicate,
    )
    monkeypatch.setattr(saa, "_replicate", lambda *task: replications.append(1) or replicate(*task))
    command("solve", "resume=run", "workers=1")
    assert len(replications) == 6 - finished
    assert not Path("run/unfinished").exists()
    resumed, unbroken = json.loads(Path("run/result.json").read_text()), hydroplan.solve(*keys, "workers=1")
    assert resumed["vrp"]["estimate"] == pytest.approx(unbroken.vrp.estimate, rel=1e-3)


@pytest.fixture
def cluster():
    private = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    private += ["--scheduler-file", "scheduler.json"]
    with ExitStack() as stack, Path("dask.log").open("w") as log:

        def dask(*arguments):
            return stack.enter_context(started("dask", *arguments, *private, stderr=log))

        dask("scheduler", "--port", "0")
        workers = [
            dask("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".") for _ in range(2)
        ]
        until(lambda: Path("dask.log").read_text().count("Registered to:") == 2)
        yield json.loads(Path("scheduler.json").read_text())["address"], workers


def test_a_cluster_gives_the_local_result_also_when_a_worker_is_killed(
    small_case, cluster, monkeypatch, caplog
):
    address, workers = cluster
    exact = [*small_case[:2], "solver.gap=1e-5", "risk.weight=0.3"]
    sampled = [*small_case[:2], *ROUNDS, "n=16", "solver.gap=1e-5"]
    local = hydroplan.solve(*exact, "workers=1")
    assert agree(hydroplan.solve(*exact, cluster=address).vrp, local.vrp)
    assert hydroplan.solve(*sampled, cluster=address).vrp.estimate == pytest.approx(
        hydroplan.solve(*sampled, "workers=1").vrp.estimate, rel=1e-3
    )
    assert "lost" not in caplog.text
    calls, ask = [], ChunkedBatch._ask

    def ask_and_kill(batch, method, tasks):
        calls.append(method.__name__)
        if calls.count("solve") == 6:  # within the solver's passes, while the worker holds bases
            workers[0].kill()
        return ask(batch, method, tasks)

    monkeypatch.setattr(ChunkedBatch, "_ask", ask_and_kill)
    survived = hydroplan.solve(*exact, cluster=address)
    assert survived.converged
    assert agree(survived.vrp, local.vrp)
    assert "A worker was lost" in caplog.text


def test_an_unreachable_scheduler_is_a_clear_error(small_case, refused):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "no Dask scheduler answers" in refused("solve", *small_case[:2], f"cluster={address}")
    assert "Remove workers=" in refused("solve", *small_case, f"cluster={address}")
