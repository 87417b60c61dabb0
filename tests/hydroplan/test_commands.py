import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import hydroplan
from tests import made
from tests.conftest import ROUGH_WATER
from tests.dialects import written

FEW = ("n=16", "saa.replications=2", "saa.evaluation=32", "saa.tolerance=100", "workers=1", *ROUGH_WATER)


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))


def test_convert_says_what_it_understood_and_fills_nothing(command):
    times = ["00:00", "01:00", "04:00", "05:00", "05:15"]
    written("Time (CET);NO2 (EUR/kWh) // " + " // ".join(f"13.01.2026 {time};0,05" for time in times))
    said = " ".join(command("convert", "prices=data.csv", "out=run").out.split())
    for words in (
        "Area NO2",
        "Unit EUR/kWh",
        "Time zone Europe/Stockholm",
        "1 h, 15 min from",
        "longest is 2 h",
    ):
        assert words in said
    assert Path("run/series.csv").read_text().split() == [
        "time,price",
        *(f"2026-01-13T{time}:00+01:00,50" for time in times),
    ]
    assert {path.name for path in Path("run").iterdir()} == {"series.csv", "config.yaml"}


def test_stations_match_plants_in_any_spelling(inflow_model):
    river = made.small_river(name="OVRE")
    recent = made.inflow_history().rename(columns=str.lower)
    keys = {"river": made.write_river(".", river), "inflow_model": inflow_model, "inflows": recent}
    assert list(hydroplan.sample(n=2, start="2024-02-09", price_model=None, **keys).series) == [
        "OVRE",
        "Nedre",
    ]


def test_the_files_of_a_solve(command, small_case):
    ended = command("solve", *small_case)
    assert ended.status == 0
    assert "the mean price of day.csv" in ended.err
    [folder] = Path("outputs").glob("*/*-solve")
    headers = {path.name: path.read_text(encoding="utf-8").splitlines()[0] for path in folder.glob("*.csv")}
    assert headers.pop("bid_matrix.csv").startswith("time,-500,")
    assert headers.pop("nord_pool_curves.csv").startswith("period,-500,")
    assert headers.pop("closing_state.csv") == "plant,volume,discharge_m3s,minutes_ago,time"
    assert headers == {
        "opening_state.csv": "plant,volume,discharge_m3s,time",
        "expected_scenario.csv": "scenario,time,price,Övre,Nedre",
        "curves.csv": "time,price,volume_mw",
        "blocks.csv": "start,end,price,volume_mw",
        "schedule.csv": "plant,time,discharge_m3s,spill_m3s,volume,power_mw",
        "violations.csv": "limit,plant,time,scenario,amount,unit",
        "bands.csv": "quantity,plant,time,q05,q25,q50,q75,q95",
        "profits.csv": "scenario,probability,profit,ev_plan_profit",
        "curve_orders.csv": "time,price,volume_mw",
        "block_orders.csv": "start,end,price,volume_mw",
        "nord_pool_blocks.csv": "Name,From,To,Volume,Price,Min %,Link",
        "expected_sales.csv": "time,price,sold_mw,income_eur,q05,q25,q50,q75,q95",
        "stress_days.csv": "shape,mean_price,imbalance_mwh,sold_mwh,short_mwh,surplus_mwh",
    }
    assert pd.read_csv(folder / "curves.csv")["time"][0] == "2026-01-15T06:00:00+01:00"
    result = result_in(folder)
    assert (result["format"], result["seed"], result["converged"]) == (1, 0, True)
    for name in ("vrp", "eev", "vss", "ws", "evpi", "gap"):
        assert result[name]["low"] <= result[name]["estimate"] <= result[name]["high"]
    assert yaml.safe_load((folder / "config.yaml").read_text())["scenarios"] == "day.csv"


def test_a_limit_gives_status_3_and_the_best_so_far(command, small_case):
    ended = command("solve", *small_case, "solver.max_iterations=1", "solver.gap=0", "out=run")
    assert ended.status == 3
    assert result_in("run")["converged"] is False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solv"], "Did you mean 'solve'?"),
        (["solve", "saa.tolerence=1"], "Did you mean 'saa.tolerance'?"),
        (["solve", "+saa.tolerence=1"], "saa.tolerence: there is no such key"),
        (["solve", "problm=schedule"], "Did you mean 'problem'?"),
        (["solve", "river=skelefte"], "Did you mean 'skellefte'?"),
        (["solve", "solver=lshape"], "Did you mean 'lshaped'?"),
        (["solve", "solver.gap=small"], "solver.gap: 'small' is not allowed"),
        (["solve", "seed=1,2"], "add -m"),
        (["solve", "seed"], "key=value"),
        (["solve", "river=nowhere"], "bundled name: "),
        (["solve", "price_model=skellefte"], "makes inflows"),
        (["solve", "days=2"], "one market day"),
        (["solve", "saa.resample=true"], "scenarios=FILE"),
        (["sample", "start=2026-02-30"], "not a date"),
        (["sample", "prices=absent.csv"], "absent.csv"),
        (["train", "resume=nowhere"], "no unfinished run"),
        (["score"], "score needs history"),
        (["solve", "water_value=absent.json"], "an existing file"),
        (["solve", "+experiment=maintenanc"], "Did you mean 'maintenance'?"),
        (["train"], "prices=FILE or inflows=FILE"),
    ],
)
def test_bad_keys(refused, arguments, words):
    assert words in refused(*arguments)


def test_keys_that_a_scenario_file_would_override_are_refused(refused, small_case):
    assert "Remove start=" in refused("solve", *small_case, "start=2030-01-01")


@pytest.mark.slow
def test_another_river_needs_its_own_inflows(refused, command):
    made.write_river(".", made.small_river(mean_inflow_m3s=None))
    assert "no inflow for Övre, Nedre" in refused("solve", "river=river.yaml")
    assert "none for Övre" in refused("solve", "river=river.yaml", "inflow_model=constant")
    made.write_river(".", made.small_river())
    assert command("solve", "river=river.yaml", "inflow_model=constant", *FEW).status == 0


def test_an_output_folder_that_cannot_be_made(refused, small_case):
    assert "not a folder" in refused("solve", *small_case, "out=day.csv/run")


@pytest.mark.slow
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_the_same_seed_gives_the_same_file(command, format):
    for folder, seed in zip("abc", (1, 1, 2), strict=True):
        assert command("sample", "n=3", f"seed={seed}", f"format={format}", f"out={folder}").status == 0
    first, again, other = (Path(folder, f"scenarios.{format}").read_bytes() for folder in "abc")
    assert first == again != other


def test_python_writes_nothing_without_out():
    scenarios = hydroplan.sample(start="2026-01-15", n=3, prices=made.price_history(first="2025-01-01"))
    result = hydroplan.solve("problem.blocks=false", scenarios=scenarios, water_value=25, workers=1)
    assert result.vss.estimate >= 0
    assert result.tables["blocks"].empty
    assert list(Path().iterdir()) == []


def test_the_file_is_the_frame():
    frame = hydroplan.sample(start="2026-10-25", n=3, out="run").to_frame()
    written = pd.read_csv("run/scenarios.csv")
    assert pd.to_datetime(written.pop("time"), utc=True).tolist() == frame.pop("time").tolist()
    pd.testing.assert_frame_equal(written, frame, check_dtype=False)


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("name", ["day_ahead", "maintenance", "expansion_1_year", "expansion_20_years"])
def test_each_experiment_runs_at_a_small_size(command, name):
    made.write_river(".", made.small_river(maintenance_hours=3))
    keys = ["river=river.yaml", "inflow_model=constant", *FEW, *["days=60"] * name.startswith("expansion")]
    assert command("solve", f"+experiment={name}", *keys, "out=run").status == 0
    assert name.startswith(result_in("run")["problem"])


def test_hydra_options(command):
    Path("mine/market").mkdir(parents=True)
    Path("mine/market/narrow.yaml").write_text("defaults: [nord_pool]\ncap: 77\n")
    shown = command("solve", "market=narrow", "--config-dir", "mine", "--cfg", "job")
    assert yaml.safe_load(shown.out)["market"]["cap"] == 77


def loaded_by(*arguments, status=0):
    script = f"import sys, hydroplan.cli as c; assert c.main({arguments}) == {status}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed(small_case):
    assert not {"torch", "pyomo"} & loaded_by("solve", "--help")
    assert {"torch", "pyomo"} & loaded_by("solve", *small_case) == {"pyomo"}


@pytest.mark.slow
def test_short_commands_load_little():
    heavy = {"torch", "pyomo", "matplotlib", "scipy.sparse", "scipy.special", "scipy.linalg"}
    made.price_history(days=2).rename("price").rename_axis("time").to_csv("prices.csv")
    assert not heavy & loaded_by("convert", "prices=prices.csv")
    assert not heavy & loaded_by("solve", "n=-1", status=2)
    assert not heavy & loaded_by("train", "model=none", status=2)
    assert not heavy & loaded_by("solve", "rivr=lule", status=2)
    assert not {"pandas", "hydra"} & loaded_by("--help")
