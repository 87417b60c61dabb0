"""What users stored keeps opening. The samples in format_1/ are synthetic, and are never written again."""

import json
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
import torch

import hydroplan
from forecast.kinds import KINDS
from hydroplan.inputs.folders import solve_keys
from optimize.water_values.values import read_water_values

STORED = Path(__file__).with_name("format_1")
# The mean and the spread of one sample, when each was stored.
CHECKPOINTS = {
    "ar1": ("inflow", 6.226, 2.314),
    "arma_garch": ("price", 41.636, 21.59),
    "arx": ("price", 67.194, 36.763),
    "history": ("inflow", 8.258, 3.426),
    "naive": ("inflow", 6.883, 2.415),
    "one_factor": ("inflow", 7.568, 3.135),
    "rnn_inflow": ("inflow", 7.05, 3.234),
    "rnn_price": ("price", 55.64, 21.9),
    "two_factor": ("price", 40.68, 26.963),
}
DAY = ("river=river.yaml", "scenarios=scenarios.csv", "workers=1")
SDP = ("method=sdp", "river=units.yaml", "method.chain=runs/sdp/chain.json", "workers=1", "method.volumes=5")
SDP += ("method.step_hours=24", "method.block_hours=24", "method.recursion=lp", "method.simulation=lp")


@pytest.fixture(autouse=True)
def copied(in_an_empty_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def stored(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def test_every_kind_of_generator_has_a_sample():
    assert {torch.load(path)["model"] for path in Path("checkpoints").iterdir()} == set(KINDS)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_draws_what_it_drew(name):
    quantity, mean, spread = CHECKPOINTS[name]
    models = {"price_model": None, "inflow_model": None, f"{quantity}_model": f"checkpoints/{name}.ckpt"}
    drawn = hydroplan.sample(**models, start="2027-01-15", days=2, n=3, step="15min", sampling="plain")
    values = drawn.to_frame().iloc[:, 2:].to_numpy()
    assert [values.mean(), values.std()] == pytest.approx([mean, spread], abs=0.002)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_river_and_its_scenarios_give_the_stored_result(suffix):
    result = hydroplan.solve(*DAY, f"scenarios=scenarios.{suffix}", "water_value=20")
    then = stored("sweep/0/result.json")
    assert then["vrp"]["low"] - 1e-6 <= result.vrp.high
    assert result.vrp.low <= then["vrp"]["high"] + 1e-6
    assert result.ws.estimate == pytest.approx(then["ws"]["estimate"])


def test_the_market_of_a_stored_run_keeps_its_meaning():
    market = hydroplan.Market(**solve_keys(Path("runs/solve"))["market"])
    assert (market.offer_limit, market.timezone) == (2, None)
    market = hydroplan.Market(**solve_keys(Path("release_1_1/runs/bids"))["market"])
    assert (market.offer_limit, market.timezone) == ("available", "Europe/Stockholm")


def test_a_river_table_and_a_state():
    keys = "river=river.csv", "state=state.csv", "problem=schedule", "water_value=1000"
    volumes = hydroplan.solve(*DAY, *keys).tables["schedule"].groupby("plant")["volume"].first()
    assert volumes["Övre"] == pytest.approx(0.4 * 70, abs=0.11)
    assert hydroplan.River.load(Path("river.csv")).capacity_mw == pytest.approx(40 + 60 * 0.5)


def test_an_equivalents_river():
    station = stored("runs/equivalent/result.json")["station"]
    assert hydroplan.River.load(Path("runs/equivalent/river.yaml")).capacity_mw == pytest.approx(
        station["capacity_mw"]
    )


@pytest.mark.parametrize(("method", "river"), [("week_ahead", "river"), ("ldr", "river"), ("sdp", "units")])
def test_water_values_open_whole_and_fit_their_river(method, river):
    path, river = Path("runs", method, "water_value.json"), hydroplan.River.load(Path(f"{river}.yaml"))
    values, then = read_water_values(path), stored(path.with_name("result.json"))
    assert {"format": 1} | values.model_dump(mode="json", exclude_defaults=True) == stored(path)
    slopes = values.for_use(river, date.fromisoformat(then["date"]), "").slopes_eur_he(river)
    assert slopes[0] / river.energy_mwh_per_he()[0] == pytest.approx(
        next(iter(then["marginal_eur_mwh"].values()))
    )


def test_a_chain_gives_the_stored_water_values():
    result, then = (
        hydroplan.water_value(*SDP, "method.years=2", "market.production_fee=0"),
        stored("runs/sdp/result.json"),
    )
    assert result.marginal_eur_mwh == pytest.approx(then["marginal_eur_mwh"], rel=0.01)


def test_compare_reads_every_commands_results():
    sweep, runs = hydroplan.compare(runs="sweep"), hydroplan.compare(runs="runs").set_index("run")
    assert sweep[["water_value", "vrp"]].round().to_numpy().tolist() == [[20, 3651], [30, 3466]]
    assert set(runs["status"]) == {"done"}
    figures = {
        "backtest": "differences.rule.profit_low",
        "equivalent": "station.capacity_mw",
        "ldr": "dual",
        "score": "price.crps_1d",
        "sdp": "income.reserve_sales",
        "simulate": "totals.rolling.energy_sales",
        "solve": "vss_unpaired_high",
        "week_ahead": "value",
    }
    assert all(pd.notna(runs.loc[run, name]) for run, name in figures.items())


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        ("river.yaml", ("solve", *DAY)),
        ("runs/ldr/water_value.json", ("solve", *DAY, "water_value=runs/ldr/water_value.json")),
        ("runs/sdp/chain.json", ("water-value", *SDP)),
        ("checkpoints/arx.ckpt", ("sample", "price_model=checkpoints/arx.ckpt")),
    ],
)
def test_a_newer_format_is_refused(refused, path, arguments):
    if path.endswith(".ckpt"):
        torch.save({"format": 2, "new": 1}, path)
    else:
        Path(path).write_text('{"format": 2, "new": 1}')
    assert f"{Path(path)}: its format, 2, is newer than this version reads, 1. Upgrade" in refused(*arguments)


@pytest.mark.parametrize("name", ["result.json", "job.json"])
def test_compare_shows_no_figure_from_a_newer_format(name):
    Path("sweep/1", name).write_text(json.dumps(stored(f"sweep/1/{name}") | {"format": 2}))
    newer = hydroplan.compare(runs="sweep").iloc[1]
    assert "Upgrade hydroplan" in newer["message"]
    assert pd.isna(newer["vrp"])
