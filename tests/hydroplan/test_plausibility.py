"""The impossible is refused, the unlikely gets a warning, and the ordinary gets neither."""

from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
import xlwt

import hydroplan
from forecast.checkpoint import read_checkpoint
from forecast.kinds import KINDS
from forecast.readers.history import inflow_history, price_history, read_scenarios
from forecast.readers.series import inflow_series, price_series
from hydroplan.base import CONF
from hydroplan.base.files import CHECKPOINTS
from hydroplan.inputs.plausibility import check_history, check_river, check_state
from optimize.watercourse.river import River
from tests import made
from tests.dialects import with_state, written

RIVER = River.model_validate(made.small_river())
HEADER = "name;capacity_mw;max_discharge_m3s;max_volume;start_volume;downstream"
TABLE = f"Volumes in Mm3 // {HEADER} // A;40;50;12;7;B // B;30;60;2;1;"
FUTURE = "2126-01-15 00:00"


def checked(river):
    check_river(river := River.model_validate(river), "river.yaml")
    check_state(river, "river.yaml")


@pytest.mark.parametrize("path", sorted((CONF / "rivers").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_bundled_rivers_raise_no_alarm(caplog, path):
    checked(River.load(path))
    assert not caplog.messages


def test_a_pump_that_runs_downhill(caplog):
    check_river(
        River.load("pumped").with_part("Lift", reservoir="High", upstream="Low", reversible=None), "r"
    )
    assert "pump 'Lift': its water gives less energy after the lift" in caplog.text


@pytest.mark.parametrize(("volumes", "warned"), [([0.7, 0.5, 0.4], True), ([7, 0.5, 0.4], False)])
def test_shares_in_place_of_volumes(caplog, volumes, warned):
    river = River.load("pumped")
    check_state(river.starting_from(volumes, [0] * len(river.waterways)), "state.csv")
    assert ("shares are not given as percentages or volumes" in caplog.text) == warned


@pytest.mark.parametrize("run", [hydroplan.dispatch, partial(hydroplan.solve, problem="schedule")])
@pytest.mark.parametrize(("year", "warned"), [("2025-", True), ("2026-", False), ("", False)])
def test_a_limit_that_has_lapsed(run, year, warned):
    river = made.small_river(
        limits=[{"first_day": f"{year}01-01", "last_day": f"{year}01-15", "min_flow_m3s": 2}]
    )
    result = run(river=River(**river), scenarios=made.scenario_table(river, 1), water_value=25, workers=1)
    assert any("a dated limit of Övre ended before 2026-01-15" in text for text in result.warnings) == warned


NO_RATING = {"capacity_mw": None, "max_discharge_m3s": None}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"capacity_mw": 4000}, "needs a head of 8,258 m"),
        (NO_RATING | {"segments": [{"discharge_m3s": 5, "mw_per_m3s": 800}]}, "which no plant has"),
        (NO_RATING | {"units": [made.unit("G1", [(2, 1500), (5, 4700)], 0)]}, "which no plant has"),
        ({"max_volume": 1.2e8}, "more than any reservoir holds"),
        ({"min_flow_m3s": 5e5}, "more than any river has"),
    ],
)
def test_impossible_plants(change, words):
    with pytest.raises(hydroplan.InputError, match=rf"river\.yaml, plant 'Övre'.*{words}"):
        checked(made.small_river(**change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_discharge_m3s": 50_000}, "a head of about 0.08"),
        (made.HEADS | {"reference_head_m": 30}, "an efficiency of 275%"),
        ({"max_volume": 1e7}, "lasts 23 years"),
        ({"downstream": "sea"}, "discharge_delay_min has no use"),
        ({"spill_to": "sea", "spill_delay_min": 30}, "spill_delay_min has no use"),
        ({"discharge_delay_min": 14_400}, "10 days. Check that it is in minutes"),
        ({"mean_inflow_m3s": 12_000}, "mean_inflow_m3s is 12,000 m³/s"),
        ({"prior_discharge_m3s": 10_000}, "recent discharge is 10,000 m³/s"),
        ({"name": "Sum Älven", "downstream": None, "discharge_delay_min": 0}, "looks like a total"),
    ],
)
def test_unlikely_plants(caplog, change, words):
    checked(made.small_river(**change))
    assert words in caplog.text


@pytest.mark.parametrize(
    "label", ["Sum vassdrag", "Summa älven", "Joki yhteensä", "Gesamt (2 Werke)", "I alt"]
)
def test_a_totals_row_is_left_out_of_a_river_and_a_state(label):
    river = River.load(written(f"{TABLE} // {label};70;110;14;8;"))
    assert (river.names, river.volume_unit) == (("A", "B"), "Mm3")
    state = with_state(river, written(f"volume;plant // 5;A // 1,5;B // 6,5;{label}"))
    assert [plant.start_volume for plant in state.plants] == [5, 1.5]


def test_a_totals_row_under_the_rivers_name_gets_a_warning(caplog):
    checked(River.load(written(f"{TABLE} // Storälven;70;110;14;8;")))
    assert "Storälven looks like a total" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"Effekt i kW // {TABLE}", "'capacity_mw': the file also says 'Effekt i kW'"),
        (f"{TABLE} //  // Virtaamat l/s", "'max_discharge_m3s': the file also says"),
        (TABLE.replace("capacity_mw", "capacity_mw (W)"), "cannot be in W"),
        (TABLE.replace("Mm3", "1000 m3"), "volume_unit: '1000 m3' is not allowed"),
        (TABLE.replace("7;B", "7;#SAKNAS!"), "line 3, column 'downstream': '#SAKNAS!'"),
        (TABLE.replace("downstream", "min_flow_m3s").replace("7;B", "7;#N/A"), "'min_flow_m3s': '#N/A'"),
    ],
)
def test_river_tables_that_would_be_misread(text, words):
    with pytest.raises(hydroplan.InputError, match=words):
        River.load(written(text))


@pytest.mark.parametrize(
    "text",
    [
        "plant;fill (%) // Övre;25% // Nedre;60",
        "Fyllingsgrad i prosent // plant;fill // Övre;25 // Nedre;60",
        "plant;volume // Övre;0,36 // Nedre;0,1296 //  // Tilavuudet milj. m3",
        "plant;volume (Mio. m³) // Övre;0,36 // Nedre;0,1296",
    ],
)
def test_a_states_unit_counts_wherever_it_stands(text):
    assert with_state(RIVER, written(text)).start_volume_he() == pytest.approx([100, 36])


def test_percent_cells_in_an_old_workbook():
    sheet = (book := xlwt.Workbook()).add_sheet("State")
    for row, (plant, fill, form) in enumerate(
        [("plant", "fill (%)", "@"), ("Övre", 0.25125, "0.0 %"), ("Nedre", 60, '0"%"')]
    ):
        sheet.write(row, 0, plant)
        sheet.write(row, 1, fill, xlwt.easyxf(num_format_str=form))
    book.save("state.xls")
    assert with_state(RIVER, Path("state.xls")).start_volume_he() == pytest.approx([100.5, 36])


def test_doubtful_states(caplog):
    check_state(with_state(RIVER, written("plant;fill (%) // Övre;0,62 // Nedre;0,5")), "state.csv")
    assert "no reservoir is more than 0.62% full" in caplog.text
    with_state(RIVER, written("plant;;fill // Övre;35;0,6 // Nedre;40;0,5"))
    assert "not used: unnamed 2" in caplog.text
    with pytest.raises(hydroplan.InputError, match="a fill cannot be in m"):
        with_state(RIVER, written("plant;fill (m) // Övre;0,6 // Nedre;0,5"))


@pytest.mark.parametrize("name", ["Vekt", "sannolikhet", "Paino", "Wahrscheinlichkeit (%)"])
def test_probabilities_by_other_names(name):
    shares = {"Vekt": [1, 3], "Wahrscheinlichkeit (%)": [25, 75]}.get(name, [0.25, 0.75])
    table = made.scenario_table(made.small_river(), count=2)
    table[name] = table["scenario"].map(dict(enumerate(shares)))
    assert read_scenarios(table, made.ZONE, RIVER.names).probability.tolist() == [0.25, 0.75]


def test_a_scenario_files_units_and_unused_columns(caplog):
    table = made.scenario_table(made.small_river())
    read = read_scenarios(table.assign(enhet="l/s", Mellan=3.0, Kommentar="torrt"), made.ZONE, RIVER.names)
    assert read.series["Övre"].ravel() == pytest.approx(table["Övre"] / 1000)
    assert caplog.messages == ["the scenarios table: these columns are not used: Mellan."]
    with pytest.raises(hydroplan.InputError, match="NOK/MWh"):
        read_scenarios(table.assign(valuta="NOK"), made.ZONE, RIVER.names)


def test_warnings_reach_the_terminal_the_report_and_python(command, small_case):
    table = made.scenario_table(made.small_river(), start=FUTURE)
    table.assign(Övre=1000 * table["Övre"]).to_csv("day.csv", index=False)
    keys, words = [*small_case, "problem=schedule", "water_value=0.025"], "the mean inflow to Övre is"
    assert f"Warning: day.csv: {words}" in command("solve", *keys, "out=run").err
    assert words in Path("run/report.html").read_text(encoding="utf-8")
    inflow, water_value = hydroplan.solve(*keys).warnings
    assert words in inflow
    assert "water_value=0.025 is unlikely" in water_value
    assert "names no unit" in hydroplan.convert(inflows=written("2024-05-01;1")).attrs["warnings"][0]


@pytest.mark.parametrize(
    ("now", "problem", "passed"),
    [
        ("2126-01-14", "day_ahead", False),
        ("2126-01-15", "day_ahead", True),
        ("2126-01-15", "schedule", False),
    ],
)
def test_a_day_that_has_passed(solve, monkeypatch, now, problem, passed):
    monkeypatch.setattr("hydroplan.commands.outcome.read_clock", lambda: pd.Timestamp(now, tz="UTC"))
    table = made.scenario_table(made.small_river(), count=2, start=FUTURE)
    result = solve(made.small_river(), table, f"problem={problem}")
    assert any("has passed" in warning for warning in result.warnings) == passed


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"prices": made.price_history(days=3) / 1000}, "no price is above 0.0"),
        ({"prices": made.price_history(days=3) * 100}, "half the prices are above"),
        (
            {
                "inflows": made.inflow_history(days=200).replace(
                    made.inflow_history(days=200).iloc[9, 0], 4321
                )
            },
            "4,321",
        ),
    ],
)
def test_unlikely_series(caplog, values, words):
    hydroplan.convert(**values)
    assert words in caplog.text


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"history"}))
def test_each_kind_of_old_checkpoint_knows_what_it_has_seen(caplog, kind):
    paths = Path(__file__).parents[1].glob("promises/format_1/checkpoints/*")
    generator = next(own for own in map(read_checkpoint, sorted(paths)) if own.name == kind)
    for factor in (1, 1000, 0.001):
        if generator.description.quantity == "price":
            history = price_history(price_series(factor * made.price_history(days=9), made.ZONE), made.ZONE)
        else:
            history = inflow_history(
                inflow_series(factor * made.inflow_history(days=9), made.ZONE), made.ZONE
            )
        caplog.clear()
        check_history(generator, history)
        assert ("far from what" in caplog.text) == (factor != 1)


def test_one_wild_last_day_is_far_from_what_was_seen(caplog, inflow_model):
    inflows = made.inflow_history(days=60)
    inflows.iloc[-1, 1] = 400
    hydroplan.sample(n=2, start="2020-03-01", inflows=inflows, inflow_model=inflow_model, price_model=None)
    assert "Nedre was lately 400" in caplog.text


def test_a_checkpoint_records_its_area_and_product(caplog):
    prices = made.price_history(days=60).rename("FCR-N NO3 (EUR/MW)").to_frame()
    hydroplan.train("model=naive", prices=prices, out="fcr")
    assert "has only 60 complete days" in caplog.text
    made_for = read_checkpoint(Path("fcr/model.ckpt")).description
    assert (made_for.area, made_for.product) == ("NO3", "reserve")
    for model in ("fcr/model.ckpt", "no2_reserve"):
        with pytest.raises(hydroplan.InputError, match="makes reserve prices"):
            hydroplan.solve(price_model=model)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["price_model=no2_garch", "reserve_model=no2_reserve", "area=NO2"], None),
        (["price_model=no2_reserve"], "makes reserve prices"),
        (["price_model=no2_garch", "reserve_model=no2_garch"], "learned energy prices"),
        (
            ["area=FI", "price_model=se1"],
            "for FI, but the generator in price_model learned the prices of SE1",
        ),
        (
            ["reserve_model=no2_reserve"],
            "for SE1, but the generator in reserve_model learned the prices of NO2",
        ),
    ],
)
def test_a_generator_used_for_something_else(caplog, keys, words):
    hydroplan.sample("n=2", "inflow_model=null", *keys)
    assert words in caplog.text if words else not caplog.messages


def test_a_checkpoint_without_area_or_product_serves_anywhere(caplog):
    content = torch.load(CHECKPOINTS / "no2_reserve.ckpt")
    del content["area"], content["product"]
    torch.save(content, "old.ckpt")
    hydroplan.sample("n=2", "inflow_model=null", "price_model=old.ckpt", "reserve_model=old.ckpt", "area=FI")
    assert not caplog.messages


@pytest.mark.slow
def test_scoring_on_another_areas_prices(caplog, price_model):
    prices = made.price_history(days=30, first="2026-01-01").rename("DK1").to_frame()
    hydroplan.score("n=20", "days=2", prices=prices, price_model=price_model.described_as(area="SE2"))
    assert "learned the prices of SE2" in caplog.text


def test_monthly_inflows_are_replayed_but_teach_no_daily_model(caplog):
    monthly = made.inflow_history(days=1461, stations=["inflow"]).resample("MS").mean()
    with pytest.raises(hydroplan.InputError, match=r"a mean for each month.*model=history"):
        hydroplan.train(inflows=monthly)
    generator = hydroplan.train("model=history", inflows=monthly)
    keys = {"river": made.write_river(".", made.unit_river()), "inflow_model": generator, "price_model": None}
    drawn = hydroplan.sample("n=16", "start=2030-06-01", "days=30", "step=1d", **keys)
    junes = monthly["inflow"][monthly.index.month == 6].round(4)
    assert set(drawn.series["Lake"].ravel()) == set(junes)
    with pytest.raises(hydroplan.InputError, match="cannot be scored on a mean for each month"):
        hydroplan.score(inflows=monthly, inflow_model=generator)
