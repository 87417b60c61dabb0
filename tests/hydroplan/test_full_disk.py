"""A full disk ends a run with one message, and leaves what `resume=` needs."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from optimize.measures import saa

SAMPLED = ("saa.resample=true", "n=4", "saa.replications=2", "saa.evaluation=8", "saa.tolerance=100")


@pytest.fixture(autouse=True)
def without_plots(monkeypatch):
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"a report")


@contextmanager
def full_at(name):
    """Within the block, the file of that name gets only half its bytes."""
    write = Path.write_bytes

    def write_half(path, content):
        if name not in path.name:
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_half)
        yield


def check_resumable(ended, name):
    assert (ended.status, ended.err.count("Error: ")) == (2, 1)
    assert os.strerror(errno.ENOSPC) in ended.err
    assert ended.err.endswith("resume=run\n")
    assert not list(Path("run").rglob(f"*{name}*"))
    assert not list(Path("run").rglob("*.tmp"))


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != "config.yaml"}


@pytest.mark.slow
def test_a_solve(command, small_case, monkeypatch):
    assert command("solve", *small_case, *SAMPLED, "out=unbroken").status == 0
    replications, replicate = [], saa._replicate
    monkeypatch.setattr(saa, "_replicate", lambda *task: replications.append(None) or replicate(*task))
    keys = [*small_case, *SAMPLED, "out=run"]
    for name in ("replication-4-1", "result.json", "report.html"):
        with full_at(name):
            check_resumable(command("solve", *keys), name)
        keys = ["resume=run"]
    assert command("solve", *keys).status == 0
    assert files_in("run") == files_in("unbroken")
    assert len(replications) == 2 + 1


@pytest.mark.slow
def test_a_backtest(command, generated_case, prices_file):
    keys = [*generated_case, prices_file, "start=2025-03-01", "days=1", "n=4", "water_value=25"]
    keys.append("problem.blocks=false")
    assert command("backtest", *keys, "out=unbroken").status == 0
    with full_at("trades.csv"):
        check_resumable(command("backtest", *keys, "out=run"), "trades.csv")
    assert command("backtest", "resume=run").status == 0
    assert files_in("run") == files_in("unbroken")


def test_a_run_that_could_save_nothing_starts_anew(command, small_case):
    with full_at("config.yaml"):
        ended = command("solve", *small_case, *SAMPLED, "out=run")
    assert (ended.status, "resume=" in ended.err, Path("run").exists()) == (2, False, False)


def test_a_temporary_file_of_a_library(command, small_case, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(saa, "_replicate", fail)
    check_resumable(command("solve", *small_case, *SAMPLED, "out=run"), "result.json")
