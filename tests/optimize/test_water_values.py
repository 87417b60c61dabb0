import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.series.calendar import HOUR, WEEK, Calendar, Scenarios
from hydroplan.inputs.forecaster import Forecaster
from optimize.engine.workers import Work, local_workers
from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values.settings import ValuationTask
from optimize.water_values.values import WaterValues
from optimize.water_values.week_ahead import DayPlans, seasonal_volumes_he, tightened
from tests import made, reference
from tests.cases import case_of, study_of

LAKE = made.small_river(max_volume=20_000, start_volume=6000, discharge_delay_min=0)
MONTH = made.scenario_table(LAKE, count=3, periods=29, step="24h", start="2026-01-15")
MONTH["price"] = MONTH["price"].abs()


@pytest.fixture
def valued(command):
    made.write_river(".", LAKE)
    MONTH.to_csv("month.csv", index=False)
    made.scenario_table(LAKE).to_csv("day.csv", index=False)
    assert command("water-value", "river=river.yaml", "scenarios=month.csv", "workers=1", "out=w").status == 0
    return ["solve", "river=river.yaml", "scenarios=day.csv", "water_value=w/water_value.json", "workers=1"]


def test_the_value_matches_a_separate_model(valued):
    """That one keeps daily steps throughout, so the tail's prices and inflows are given as weekly means."""
    flat = MONTH.copy()
    day = flat.groupby("scenario").cumcount()
    flat.loc[day > 7, "price"] = flat.groupby(["scenario", (day - 1) // 7])["price"].transform("mean")

    def end_as_begun(program):
        for plant in LAKE["plants"]:
            program.bounds["volume", plant["name"], 27] = plant["start_volume"], plant["max_volume"]

    profits = [
        reference.schedule_profit(LAKE, own[1:], 24, 0, end_as_begun) for _, own in flat.groupby("scenario")
    ]
    assert json.loads(Path("w/result.json").read_text())["value"] == pytest.approx(np.mean(profits))


def test_marginal_values_fall_as_a_reservoir_fills(valued):
    curves = pd.read_csv("w/marginal_values.csv").groupby("plant")["eur_mwh"]
    assert (curves.diff().dropna() <= 1e-6).all()
    assert curves.first()["Övre"] > curves.last()["Övre"]


def test_a_target_out_of_reach_gets_a_warning(command, valued):
    ended = command(
        "water-value", "river=river.yaml", "scenarios=month.csv", "workers=1", "method.target_fill=1"
    )
    assert "reach its end target" in ended.err


def test_the_first_day_of_a_file_ends_at_local_midnight():
    scenarios = made.scenario_table(LAKE, count=1, periods=23 + 2 * 168, start="2026-03-29")
    values = hydroplan.water_value(river=made.write_river(".", LAKE), scenarios=scenarios, workers=1)
    assert values.date == date(2026, 3, 29)


def test_one_cut_is_a_flat_price(solve):
    scenarios, river = made.scenario_table(LAKE), made.small_river()
    typed = case_of("water-value", river=made.write_river(".", river)).river
    plane = CutWaterValue(np.array([1e8]), 25 * typed.energy_mwh_per_he()[None])
    values = WaterValues.from_cuts("week_ahead", date(2026, 1, 15), typed, plane)
    river["plants"].reverse()
    assert solve(river, scenarios, water_value=values).vrp.estimate == pytest.approx(
        solve(river, scenarios).vrp.estimate
    )


@pytest.mark.parametrize("lake_he", [500, 20_000])
def test_a_lake_is_not_spilled_because_a_cut_values_the_pond_below_it_more(solve, lake_he):
    river = made.small_river(max_volume=lake_he, start_volume=0.95 * lake_he, spill="controlled")
    typed = hydroplan.River.load(made.write_river(".", river))
    plane = CutWaterValue(np.zeros(1), np.array([[4.0, 4.5]]))
    values = WaterValues.from_cuts("week_ahead", date(2026, 1, 15), typed, plane)
    day = made.scenario_table(river, count=1).assign(price=-50.0, Övre=0.0, Nedre=0.0)
    result = solve(river, day, "problem=schedule", water_value=values)
    # The pond holds 60 HE, and passes on 90 during the delay. It has 30, and 15 are on their way.
    moved_he = 60 + 90 - 30 - 15
    assert result.tables["schedule"]["spill_m3s"].sum() == pytest.approx(moved_he)
    assert result.vrp.estimate == pytest.approx(moved_he * (4.5 - 4.0))


def test_water_that_does_harm_counts_in_full(solve):
    river = made.small_river()
    typed = hydroplan.River.load(made.write_river(".", river))
    plane = CutWaterValue(np.zeros(1), np.array([[-1.0, -2.0]]))
    values = WaterValues.from_cuts("week_ahead", date(2026, 1, 15), typed, plane)
    day = made.scenario_table(river, count=1).assign(price=0.0, Övre=0.0, Nedre=0.0)
    result = solve(river, day, "problem=schedule", water_value=values)
    # The best is to be rid of it all: the lake's 150 HE, and the pond's 30 and the 15 on their way.
    assert result.vrp.estimate == pytest.approx(150 * 1 + 45 * 2)


@pytest.mark.parametrize("pond_eur_he", [0.0, -1e-3, -2.0])
def test_a_trial_ends_at_a_stock_that_the_river_can_have(pond_eur_he):
    river = hydroplan.River.load(made.write_river(".", made.small_river(max_spill_m3s=0)))
    calendar = Calendar(pd.Timestamp("2026-01-15", tz=made.ZONE), HOUR, 2)
    inflows = dict.fromkeys(river.names, np.zeros((1, 2)))
    day = Scenarios.equally_likely(calendar, {"price": np.full((1, 2), 1000.0), **inflows})
    cuts = CutWaterValue(np.array([0.0, -100.0]), np.array([[4.0, 3.0], [4.0, pond_eur_he]]))
    plans = DayPlans(river, CutWaterValue(cuts.intercepts[:1], cuts.slopes[:1]), day)
    [(_, stock)] = plans.with_cuts(cuts, day, Work().workers)
    # Both plants run flat out. That empties the pond, and 90 minutes of the lake's 50 m³/s are on their way.
    assert stock == pytest.approx([150 - 2 * 50, 75])


def test_a_file_for_this_river_and_day_is_taken_quietly(command, valued):
    ended = command(*valued, "area=SE2")
    assert (ended.status, ended.err) == (0, "")


def test_other_dates_and_levels_get_a_warning(command, valued):
    made.scenario_table(LAKE, start="2026-06-01").to_csv("day.csv", index=False)
    ended = command(*valued, "fill=0.9")
    assert ended.status == 0
    assert "values water on 2026-01-15, but this plan ends on 2026-06-01" in ended.err
    assert "other reservoir levels" in ended.err


def test_another_river_and_damaged_files_are_refused(refused, valued):
    made.write_river(".", made.small_river())
    assert "another river: plant 'Övre' had max_volume 20000" in refused(*valued)
    path = Path("w/water_value.json")
    for text, words in [(path.read_text()[:200], "cut short"), ('{"format": 2}', "newer"), ("[]", "damaged")]:
        path.write_text(text)
        assert words in refused(*valued)


@pytest.mark.extended
def test_the_cuts_for_a_winter_day_on_the_bundled_river():
    case = case_of("water-value", "start=2027-01-15", "method.scenarios=8")
    keys = case.keys
    river, day = case.river, Calendar.for_days(case.first_day, 1, HOUR, made.ZONE)
    start, days = river.start_stock_he(), hydroplan.sample(start=case.first_day, n=12, seed=5)
    with local_workers(None) as workers:
        found = tightened(
            keys.method, ValuationTask(river, river, day, Forecaster.from_case(case), 0, Work(workers))
        )
        function, cuts = found[0], found[0].cuts
        config = case_of("solve").keys
        study = study_of(config.problem, river, config.market, cuts, days)
        instance = study.on(days, workers)
        solution = instance.solve(config.solver, study.ev_decision, Work())
        errors = []
        for scenario in range(len(days)):
            recourse = study.stochastic.recourse(days.take(np.array([scenario])), workers)
            values = recourse.report(solution.decision).mean
            end = start + recourse.program.second.layout.unpack(values)["stock_change"]
            errors.append(cuts.at(end) - function.at(end)[0])
        assert min(errors) > -1
        assert np.mean(errors) < 0.005 * solution.profit
        assert function.scenarios_that_break_a_limit() == 0
        value, slopes = function.at(start)
        for lake in range(3):
            assert slopes[lake] / river.energy_mwh_per_he()[lake] > 5
            assert function.at(start + np.eye(15)[lake])[0] - value == pytest.approx(slopes[lake], rel=0.01)
        for fill in (0.1, 0.9):
            stock = river.filled(fill).start_stock_he()
            assert cuts.at(stock) >= function.at(stock)[0]


def test_the_end_target_follows_the_season():
    """All the year's water comes in its first quarter, and is sold at the dear prices of its third."""
    weeks = np.arange(52)
    lake = {
        "name": "Lake",
        "capacity_mw": 20,
        "max_discharge_m3s": 20,
        "max_volume": 40_000,
        "start_volume": 100,
    }
    river = hydroplan.River(name="One lake", timezone="UTC", volume_unit="HE", plants=[lake])
    series = {"price": np.where(weeks // 13 == 2, 50.0, 10.0), "Lake": np.where(weeks < 13, 10.0, 0.0)}
    year = Calendar(pd.Timestamp("2027-01-04", tz="UTC"), WEEK, 52)
    stored = 13 * 168 * 10
    for first_week, above_the_lowest in ((0, 0), (20, stored), (45, 0)):
        scenario = Scenarios.equally_likely(
            year, {name: np.roll(own, -first_week)[None] for name, own in series.items()}
        )
        suited = (40_000 - stored) / 2 + above_the_lowest
        for today, target in ((suited + 3000, suited), (suited - 8000, suited - 8000 + stored / 4)):
            found = seasonal_volumes_he(river.filled(today / 40_000), scenario, local_workers(1))
            assert found == pytest.approx([target])


def test_a_closed_loop_is_not_asked_for_more_water_than_it_has():
    segments = [{"discharge_m3s": 10, "mw_per_m3s": 1}]
    river = hydroplan.River(
        name="Loop",
        timezone="UTC",
        volume_unit="HE",
        reservoirs=[{"name": name, "max_volume": 9000, "start_volume": 1000} for name in ("High", "Low")],
        plants=[{"name": "Turbine", "reservoir": "High", "downstream": "Low", "segments": segments}],
        pumps=[
            {
                "name": "Pump",
                "reservoir": "Low",
                "upstream": "High",
                "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1.3}],
            }
        ],
    )
    series = {"price": np.resize([10.0, 50.0], (1, 52)), "High": np.zeros((1, 52)), "Low": np.zeros((1, 52))}
    year = Scenarios.equally_likely(Calendar(pd.Timestamp("2027-01-04", tz="UTC"), WEEK, 52), series)
    assert seasonal_volumes_he(river, year, local_workers(1)).sum() == pytest.approx(2000)
