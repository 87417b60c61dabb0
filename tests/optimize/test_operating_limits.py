import numpy as np
import pytest

import hydroplan
from tests import made, reference

OUTAGE = {"first_day": "2026-01-16", "last_day": "2026-01-16", "available_mw": 12}
WINTER = {"first_day": "12-01", "last_day": "01-15", "min_volume": 130, "min_flow_m3s": 4}
SPRING = {"first_day": "01-16", "last_day": "05-31", "max_volume": 170}
RIVER = made.small_river(limits=[OUTAGE, WINTER, SPRING], max_ramp_m3s_per_h=9, maintenance_hours=2)
RIVER["plants"][1]["min_flow_m3s"] = 0
NIGHT = made.scenario_table(RIVER, count=4, periods=8, start="2026-01-15 20:00")


def with_the_limits(program, ramp=9, least=130):
    """Four hours of 15 January, and four of the next day."""
    best = 40 / (0.9875 * 50)
    for t in range(8):
        program.bounds["volume", "Övre", t] = (least, 400) if t < 4 else (0, 170)
        if t < 4:
            program.bounds["release", "Övre", t] = 4, None
        else:
            program.bounds["flow", "Övre", 0, t], program.bounds["flow", "Övre", 1, t] = (
                (0, 12 / best),
                (0, 0),
            )
        program.bounds["change", t] = -ramp, ramp
        before = [(("flow", "Övre", segment, t - 1), -1) for segment in (0, 1) if t]
        now = [(("flow", "Övre", segment, t), 1) for segment in (0, 1)]
        program.equal([*now, *before, (("change", t), -1)], 0 if t else 10)


def test_a_schedule_matches_a_separate_model_and_so_do_its_shadow_prices(solve):
    scenario = NIGHT[:8].assign(price=[90, 20, 80, 70, 5, 60, 10, 15], Övre=16)
    result = solve(RIVER, scenario, "problem=schedule")

    def profit(**relaxed):
        return reference.schedule_profit(
            RIVER, scenario, 1, 25, lambda program: with_the_limits(program, **relaxed)
        )

    assert result.vrp.estimate == pytest.approx(profit())
    assert profit() < reference.schedule_profit(RIVER, scenario, 1, 25) - 100
    gains = result.tables["shadow_prices"].query("plant == 'Övre'").groupby("limit")["shadow_price"].sum()
    assert gains["ramp"] == pytest.approx((profit(ramp=9.001) - profit()) / 0.001, rel=1e-4)
    assert gains["min_volume"] == pytest.approx((profit(least=129.999) - profit()) / 0.001, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        ["problem=day_ahead"],
        ["problem=maintenance"],
        ["problem=schedule"],
        ["problem=expansion", "problem.plant_max_mw={Ovre:0}", "problem.keep_water=false"],
    ],
)
def test_every_model_keeps_them(solve, keys):
    result = solve(RIVER, NIGHT.assign(Övre=14), *keys, water_value=0)
    upper = result.tables["schedule"].query("plant == 'Övre'")
    bands = result.tables["bands"].query("plant == 'Övre'")
    assert result.tables["violations"].empty
    assert bands["q05"][:4].min() >= 130 - 1e-6
    assert bands["q95"][4:].max() <= 170 + 1e-6
    assert (upper["discharge_m3s"] + upper["spill_m3s"])[:4].min() >= 4 - 1e-6
    assert upper["power_mw"][4:].max() <= 12 + 1e-6
    assert np.abs(np.diff([10, *upper["discharge_m3s"]])).max() <= 9 + 1e-5


def test_a_ramp_is_per_hour_also_by_the_quarter(solve):
    river = made.small_river(max_ramp_m3s_per_h=8)
    dear = made.scenario_table(river, count=1, periods=4, step="15min").assign(price=90)
    upper = solve(river, dear, "problem=schedule").tables["schedule"].query("plant == 'Övre'")
    assert upper["discharge_m3s"].tolist() == pytest.approx([12, 14, 16, 18])


def test_a_limit_out_of_reach_is_named_and_no_other_is_broken(solve):
    river = made.small_river(limits=[WINTER | {"min_volume": 175, "min_flow_m3s": None}])
    broken = solve(river, NIGHT[:8].assign(Övre=10), "problem=schedule").tables["violations"]
    assert broken[["limit", "plant", "amount"]].to_numpy().tolist() == [
        ["min_volume", "Övre", 15],
        ["min_volume", "Övre", 5],
    ]


def test_a_long_period_has_the_mean_capacity_of_its_days(solve):
    river = made.small_river(limits=[OUTAGE | {"available_mw": 0}])
    week = made.scenario_table(river, count=1, periods=2, step="96h", start="2026-01-15").assign(
        price=99, Övre=99
    )
    assert solve(river, week, "problem=schedule").tables["schedule"]["power_mw"][
        :2
    ].tolist() == pytest.approx([30, 40])


def test_water_values_know_of_them():
    def marginal(**limits):
        river = made.small_river(max_volume=20_000, start_volume=6000, **limits)
        month = made.scenario_table(river, count=2, periods=29, step="24h", start="2026-01-15")
        month["price"] = month["price"].abs()
        return (
            hydroplan.water_value(river=made.write_river(".", river), scenarios=month, workers=1)
            .values.cuts[0]
            .slopes[0]
        )

    assert (
        marginal(limits=[{"first_day": "01-01", "last_day": "12-31", "available_mw": 1}]) < 0.7 * marginal()
    )


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (WINTER | {"first_day": "15/05"}, "limits, entry 1, first_day: '15/05' is not a day"),
        (WINTER | {"last_day": "2026-01-01"}, "a year in both"),
        (OUTAGE | {"last_day": "2025-01-01"}, "Swap them"),
        (OUTAGE | {"available_mw": 41}, "can only tighten"),
        (SPRING | {"min_volume": 171}, "min_volume 171 is outside 0 to 170"),
        (SPRING | {"max_volume": None}, "limits nothing"),
        (OUTAGE | {"availble_mw": 1}, "Did you mean 'available_mw'?"),
    ],
)
def test_a_bad_limit(refused, limit, words):
    message = refused("sample", f"river={made.write_river('.', made.small_river(limits=[limit]))}")
    assert "plant 'Övre'" in message
    assert words in message
