"""Small invented inputs that release 1.0.0 misread or let pass, each with its right result."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hydroplan

SAMPLES = Path(__file__).with_name("samples")
FEW = "problem.blocks=false n=8 saa.replications=2 saa.evaluation=16 workers=1"
BID = f"solve start=2027-01-15 inflow_model=constant water_value=25 {FEW}"
EXACT = "solve water_value=25 problem.blocks=false workers=1"
DRAW = "sample n=8 start=2027-01-15"


@pytest.fixture(autouse=True)
def samples(in_an_empty_folder, monkeypatch):
    for name in ("downloads", "mistakes", "outside"):
        shutil.copytree(SAMPLES / name, ".", dirs_exist_ok=True)
    monkeypatch.setattr("hydroplan.commands.outcome.read_clock", lambda: pd.Timestamp("2026-06-01", tz="UTC"))


def run(line):
    name, *overrides = line.split()
    return getattr(hydroplan, name)(*overrides)


@pytest.mark.parametrize(
    ("keys", "count", "mean", "first", "warning"),
    [
        ("inflows=one_inflow_column.csv", 3, 13, "2024-05-01", None),
        ("inflows=discharge_two_units.csv", 3, 1.5, "2024-05-13", "Discharge (mm/d)"),
        ("inflows=ehyd.csv", 4, 6, "2020-05-13", None),
        ("inflows=missing_999999.csv", 2, 8.6366, "2024-01-10", "-999999 is taken as a code"),
        ("inflows=missing_777.csv", 2, 2, "2024-01-14", None),
        ("inflows=hubeau.json", 2, 8400, "2024-05-01", "names no unit"),
        ("inflows=hubeau.json read.inflow_unit=l/s", 2, 8.4, "2024-05-01", None),
        ("inflows=code_column.csv", 3, 1.5, "2020-03-01", None),
        ("inflows=grdc_empty_column.txt", 3, 1.5, "2020-05-01", None),
        ("inflows=nve_hydra.txt", 2, 4, "2020-05-01", "names no unit"),
        ("inflows=year_month_day.dat", 3, 4, "2020-05-01", "names no unit"),
        ("inflows=no_header.txt", 3, 4, "2020-05-01", "names no unit"),
        ("inflows=zrxp.dat", 2, 4, "2020-05-01", "names no unit"),
        ("inflows=records_under_a_key.json", 2, 4, "2024-05-01", "names no unit"),
        ("inflows=inflows_title_mm3.csv", 3, 20, "2027-01-12", None),
        ("inflows=inflows_mm3_dag.csv", 3, 20, "2027-01-12", None),
        ("inflows=inflows_milj.csv", 3, 20, "2027-01-12", None),
        ("prices=entsoe_sequence_2_fills_in.xml", 4, 61.5, "2026-02-09 23:00", None),
        ("prices=entsoe_intraday_fills_in.xml", 4, 61.5, "2026-02-09 23:00", None),
        ("prices=entsoe_only_sequence_2.xml", 4, 91.5, "2026-02-09 23:00", "sequence 2"),
        ("prices=entsoe_two_sequences.xml area=AT", 4, 61.5, "2026-02-09 23:00", None),
        ("prices=cents_per_kwh.csv", 3, 6.8333, "2026-01-15 00:00", "names no unit"),
        ("prices=cents_per_kwh.csv read.price_unit=c/kWh", 3, 68.3333, "2026-01-15 00:00", None),
        ("prices=filled_spring_hour.csv read.timezone=Europe/Oslo", 4, 47.25, "2026-03-28 23:00", "filler"),
        ("prices=elering.csv area=Soome", 4, 41.75, "2026-01-14 22:00", "names no unit"),
        ("prices=nordpool_indices.json area=SE2", 2, 31, "2026-01-14 23:00", None),
        ("prices=nordpool_by_area.json area=SE2", 2, 31, "2026-01-14 23:00", None),
        ("prices=omie.txt area=España", 3, 38, "2026-01-14 23:00", "no time zone"),
        ("prices=doubled_hour_0201.csv read.timezone=Europe/Stockholm", 4, 22, "2025-10-25 23:00", "reserve"),
        (
            "prices=SystemPrice_2026_DayAhead__EUR_None.csv area=SE2",
            2,
            41,
            "2026-01-14 23:00",
            "names no area",
        ),
        ("prices=zero_hour.csv", 4, 60.375, "2025-10-25 23:00", "zero at 2025-10-26T02:00:00+01:00"),
        ("prices=prices_sluttid.csv", 48, 40, "2027-01-12 23:00", None),
        ("prices=prices_stray_cell.xlsx", 48, 40, "2027-01-12 23:00", None),
        ("prices=prices_klokkeslett.csv", 48, 40, "2027-01-12 23:00", "no time zone"),
        ("prices=prices_2400.csv", 48, 40, "2027-01-12 23:00", "no time zone"),
    ],
)
def test_series(caplog, keys, count, mean, first, warning):
    table = run(f"convert {keys}")
    times, values = (table[name] for name in table)
    assert (len(values), values.mean()) == (count, pytest.approx(mean, abs=1e-4))
    assert pd.Timestamp(times[0]) == pd.Timestamp(first, tz="UTC" if "prices=" in keys else None)
    assert len(caplog.messages) == bool(warning)
    assert (warning or "") in caplog.text


@pytest.mark.parametrize(
    ("keys", "time", "price"),
    [
        ("prices=filled_spring_hour.csv read.timezone=Europe/Oslo", "2026-03-29T03:00+02:00", 46),
        ("prices=doubled_hour_0201.csv read.timezone=Europe/Stockholm", "2025-10-26T01:00Z", 22.5),
    ],
)
def test_the_hours_around_a_change_of_the_clock(keys, time, price):
    assert run(f"convert {keys}").set_index("time")["price"][pd.Timestamp(time)] == price


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("convert prices=omie.txt", "several prices.*España.*Portugal"),
        ("convert prices=filled_spring_hour.csv", "read.timezone=Europe/Stockholm leaves it out"),
        ("convert prices=prices_unit_column.csv", "SEK/MWh.*read.exchange_rate="),
        ("convert prices=prices_unit_footnote.csv", "SEK/MWh.*read.exchange_rate="),
        ("convert inflows=inflows_specific.csv", "not a flow.*l/s/km2"),
        ("train model=history inflows=grdc_empty_column.txt", "needs 365 complete days"),
        (
            f"{EXACT} river=river_error_cell.xlsx scenarios=scenarios.csv",
            "row 2, column 'min_flow_m3s': '#REF!'",
        ),
        (f"{BID} river=river_kw.csv prices=prices_ok.csv", "Övre.*40,000 MW from 50 m³/s needs a head"),
        (f"{DRAW} inflow_model=null prices=prices_bare_x1000.csv", "most prices are outside the market's"),
        (f"{DRAW} inflow_model=null prices=prices_year_typo.csv", "line 2, column 'time': '1827"),
    ],
)
def test_refusals(line, words):
    with pytest.raises(hydroplan.InputError, match=words):
        run(line)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{DRAW} prices=prices_ok.csv inflows=inflows_ok.csv", None),
        (
            f"{DRAW} inflow_model=null prices=prices_bare_x11.csv",
            "far from what the price generator has seen",
        ),
        (f"{DRAW} inflow_model=null prices=prices_bare_div1000.csv", "far from what the price generator"),
        (
            f"{DRAW} price_model=null inflows=inflows_9999.csv",
            "line 8, column 'Rebnis': 9999 is taken as a code",
        ),
        (f"{DRAW} price_model=null inflows=inflows_bare_x1000.csv", "far from what the inflow generator"),
        (f"{DRAW} river=river_no_downstream.csv inflow_model=null", "'Övre': discharge_delay_min has no use"),
        (f"{EXACT} river=river.csv scenarios=scenarios.csv state=state_ok.csv", None),
        (
            f"{EXACT} river=river.csv scenarios=scenarios.csv state=state_litres.csv",
            "35,000 m³/s, but the plant",
        ),
        (f"{EXACT} river=river.csv scenarios=scenarios_past.csv", "2025-01-15, and its last day has passed"),
    ],
)
def test_warnings(caplog, line, words):
    run(line)
    assert words in caplog.text if words else not caplog.messages


def test_percent_cells_are_the_shares_that_they_show():
    schedule = run(f"{EXACT} river=river.csv scenarios=scenarios.csv state=state_percent_cells.xlsx").tables[
        "schedule"
    ]
    assert schedule["volume"][0] == pytest.approx(74.36, abs=0.005)


def test_a_totals_row_is_no_plant():
    curves = run(f"{EXACT} river=river_total_row.csv scenarios=scenarios.csv").tables["curves"]
    assert curves["volume_mw"].max() == pytest.approx(70)


def test_weights_are_probabilities():
    weighted, plain = (
        run(f"{EXACT} river=river.csv scenarios=scenarios{name}.csv") for name in ("_weight", "")
    )
    assert weighted.vrp == plain.vrp
    assert weighted.tables["profits"]["probability"].tolist() == [0.25, 0.75]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "river=river.csv prices=prices_no2.csv",
        "river=river_half_full.csv prices=history_no2.csv start=2026-12-24",
    ],
)
def test_orders_are_for_the_area_of_the_history(caplog, keys):
    run(f"{BID} {keys} area=NO2 price_model=se1 out=run")
    assert json.loads(Path("run/curve_orders.json").read_text())["areaCode"] == "NO2"
    assert "learned the prices of SE1" in caplog.text


@pytest.mark.slow
def test_a_finnish_river_bids_for_the_markets_day():
    times = run(f"{BID} river=river_finland.csv start=2027-01-12 orders.area_code=FI").tables["curves"][
        "time"
    ]
    assert [times.min().isoformat(), times.max().isoformat()] == [
        "2027-01-12T01:00:00+02:00",
        "2027-01-13T00:00:00+02:00",
    ]


def test_schedules_at_their_limits(caplog):
    def schedule(keys):
        return run(f"solve problem=schedule workers=1 {keys}").tables["schedule"]

    flood = schedule("river=river_empty.csv scenarios=flood.csv water_value=25")
    assert flood["spill_m3s"].tolist() == pytest.approx([0, 0, 20, 140, 140, 140], abs=1e-4)
    forced = schedule("river=river_min_flow.csv scenarios=negative_prices.csv water_value=25")
    assert forced["power_mw"].tolist() == pytest.approx([10.127] * 3, abs=1e-3)
    assert schedule("river=river_half_full.csv scenarios=negative_mean.csv")["spill_m3s"].max() == 0
    assert "water_value=" in caplog.text
