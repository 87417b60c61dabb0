import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from loky import cpu_count

import hydroplan


@pytest.mark.slow
def test_a_sweep_goes_on_past_a_bad_job_and_compare_shows_it(command, small_case):
    assert command("solve", *small_case, "-m", "risk.weight=0,7,1", "risk.tail=0.3", "out=sweep").status == 2
    assert not Path("sweep/1/result.json").exists()
    ended = command("compare", "runs=sweep", "out=table")
    assert "Run 1: risk.weight: 7 is not allowed" in ended.out
    runs = pd.read_csv("table/runs.csv")
    assert list(runs)[:3] == ["run", "status", "risk.weight"]
    assert runs["status"].tolist() == ["done", "bad input", "done"]
    assert runs["cvar"][2] > runs["cvar"][0]
    assert runs["vrp_low"][0] == runs["expected_profit"][0] > runs["expected_profit"][2]
    assert "The trade-off" in Path("table/report.html").read_text(encoding="utf-8")
    mistyped = command("solve", *small_case, "-m", "seeed=1,2", "out=sweep", "overwrite=true")
    assert mistyped.status == 2
    assert hydroplan.compare(runs="sweep")["status"].tolist() == ["done", "bad input", "done"]


@pytest.mark.slow
def test_compare_takes_runs_made_one_by_one_and_survives_a_damaged_one(command, refused, small_case):
    for blocks in ("true", "false", "False"):
        command(
            "solve", *small_case, f"problem.blocks={blocks}", f"out=runs/{len(list(Path().glob('runs/*')))}"
        )
    Path("runs/2/result.json").write_text("{")
    runs = hydroplan.compare(runs="runs", out="table")
    assert runs[["status", "problem.blocks"]].to_numpy().tolist() == [
        ["done", "true"],
        ["done", "false"],
        ["failed", "false"],
    ]
    assert "Did you mean 'evpi'?" in refused("compare", "runs=runs", "show=[evpl]")
    assert "holds a run" in refused("compare", "runs=table")


def test_a_rounding_error_is_shown_as_zero_but_a_small_key_is_kept():
    for name, gap, vss in (("0", "1.0e-9", 1.2e-10), ("1", "0.01", 0.003)):
        Path("runs", name).mkdir(parents=True)
        Path("runs", name, "config.yaml").write_text(f"gap: {gap}")
        Path("runs", name, "result.json").write_text(json.dumps({"format": 1, "vss": vss}))
    runs = hydroplan.compare(runs="runs")
    assert runs[["gap", "vss"]].to_numpy().tolist() == [[1e-9, 0], [0.01, 0.003]]


def test_a_result_named_error_is_no_failure(command):
    Path("runs/0").mkdir(parents=True)
    Path("runs/0/config.yaml").write_text("fill: 0.5")
    Path("runs/0/result.json").write_text('{"format": 1, "error": 0.02}')
    assert command("compare", "runs=runs", "out=table").status == 0
    assert pd.read_csv("table/runs.csv").loc[0, ["status", "error"]].tolist() == ["done", 0.02]


@pytest.mark.extended
def test_jobs_in_parallel_share_the_cores(small_case):
    sweep = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "water_value=10,-1,40", "out=sweep"]
    ended = subprocess.run(
        [sys.executable, "-m", "hydroplan", "solve", *small_case[:2], *sweep], capture_output=True
    )
    assert ended.returncode == 2
    assert hydroplan.compare(runs="sweep")["status"].tolist() == ["done", "bad input", "done"]
    assert yaml.safe_load(Path("sweep/2/config.yaml").read_text())["workers"] == max(cpu_count() // 2, 1)
