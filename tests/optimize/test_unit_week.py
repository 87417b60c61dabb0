"""The week with unit commitment and reserves, against brute force and the paper's reserve limits."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from forecast.series.calendar import HOUR, Calendar
from optimize.water_values.sdp.problem import Station, Week
from optimize.watercourse.parts import concave_envelope
from optimize.watercourse.river import River
from tests import made

MONDAY = pd.Timestamp("2027-01-04", tz=made.ZONE)
HOURS, PERIODS, PENALTY = 4, 3, 900.0
VOLUMES = np.array([0.0, 40, 80])
UNITS = [
    made.unit("Large", [(2, 1.5), (3, 2.2), (5, 5)], 30),
    made.unit("Small", [(0.5, 0.4), (1.5, 1.4)], 8),
]
HEADS = {"tailwater_m": 0, "reference_head_m": 100}
HEADS["level_curve"] = [{"volume": 0, "level_m": 94}, {"volume": 80, "level_m": 106}]


def best_of_a_pattern(week, opening, future, head, pattern, stretch):
    """A linear program, once it is settled on which piece each unit runs and the reservoir ends.

    Its variables are, by the period, each unit's discharge, the spill and the shortfall; then two reserves.
    """
    pick = np.eye(4 * PERIODS + 3)
    one, bounds, rows = pick[-1], [], []
    profit, volume = 0 * one, opening * one
    for t in range(PERIODS):
        power, least, most = 0 * one, 0, 0
        for g, unit in enumerate(UNITS):
            if (piece := pattern[g][t]) is None:
                bounds.append((0, 0))
                continue
            (low, at_low), (high, at_high) = (point.values() for point in unit["curve"][piece : piece + 2])
            own = head * (at_low * one + (at_high - at_low) / (high - low) * (pick[4 * t + g] - low * one))
            bounds.append((low, high))
            rows += [own - unit["max_mw"] * one, unit["min_mw"] * one - own]
            power = power + own
            least += max(unit["min_mw"], head * unit["curve"][0]["power_mw"])
            most += min(unit["max_mw"], head * unit["curve"][-1]["power_mw"])
            profit = profit - unit["start_cost_eur"] * (pattern[g][t - 1] is None) * one
        bounds += [(0, None)] * 2
        release, shortfall, reserve = pick[4 * t : 4 * t + 3].sum(axis=0), pick[4 * t + 3], pick[-3 + t // 2]
        volume = volume + HOURS * (week.inflow[t] * one - release)
        rows += [-volume, volume - VOLUMES[-1] * one, week.min_flow[t] * one - release - shortfall]
        rows += [reserve - power + least * one, reserve + power - most * one]
        profit = profit + HOURS * (
            week.price[t] * power + week.reserve_price[t] * reserve - PENALTY * shortfall
        )
    low, high = VOLUMES[stretch : stretch + 2]
    rows += [low * one - volume, volume - high * one]
    profit = profit + future[stretch] * one + np.diff(future)[stretch] / (high - low) * (volume - low * one)
    found = linprog(-profit, rows, np.zeros(len(rows)), bounds=[*bounds, (0, None), (0, None), (1, 1)])
    assert found.status in (0, 2)
    return -np.inf if found.status else -found.fun


@pytest.mark.parametrize(("seed", "opening", "head"), [(0, 3, 0.94), (1, 45, 1), (2, 78, 1.06), (3, 50, 1)])
def test_the_week_matches_brute_force(seed, opening, head):
    random = np.random.default_rng(seed)
    week = Week(*random.uniform([-10, 0, 0, 0], [70, 60, 0.5 + opening / 12, 2.5], (PERIODS, 4)).T)
    future = np.cumsum([100, *random.uniform([400, 1200], [1200, 2000])])
    patterns = product(product([None, 0, 1], repeat=PERIODS), product([None, 0], repeat=PERIODS))
    best = max(best_of_a_pattern(week, opening, future, head, *case) for case in product(patterns, (0, 1)))
    river = River.model_validate(made.unit_river(units=UNITS, max_volume=80, start_volume=0, **HEADS))
    whole, relaxed = (
        Station(river, Calendar(MONDAY, HOURS * HOUR, PERIODS), 8, np.inf, VOLUMES, relaxed, PENALTY, 0)
        for relaxed in (False, True)
    )
    assert whole.solve(week, opening, future).value == pytest.approx(best, rel=1e-6)
    assert relaxed.solve(week, opening, future).value >= best - 1e-6


@pytest.mark.parametrize(("name", "limit_mw"), [("maudal_a", 8.88), ("maudal_b", 10.77)])
def test_the_reserve_limit_is_half_the_units_ranges(name, limit_mw):
    river, steady = River.load(name), np.ones(7)
    volumes = np.linspace(*river.volume_limits_he()[0], 3)
    station = Station(river, Calendar(MONDAY, 24 * HOUR, 7), 24, np.inf, volumes, False, PENALTY, 0)
    solved = station.solve(Week(steady, 100 * steady, 0 * steady, 0 * steady), volumes[1], np.zeros(3))
    assert solved.reserve == pytest.approx(limit_mw * steady, abs=0.005)


def test_the_envelope_is_the_best_blend_of_two_points():
    random = np.random.default_rng(0)
    x, y = np.sort(random.uniform(0, 9, 12)), random.normal(0, 1, 12)
    blends = [
        max(np.interp(x[k], x[[i, j]], y[[i, j]]) for i in range(k + 1) for j in range(k, 12))
        for k in range(12)
    ]
    assert concave_envelope(x, y) == pytest.approx(blends)


def test_a_linear_model_uses_the_envelope_and_says_so(solve, caplog):
    river = made.unit_river(units=UNITS, max_volume=800, start_volume=400)
    table = made.scenario_table(river, count=1).assign(price=30.0)
    schedule = solve(
        river, table, "problem=expansion", "problem.max_total_mw=0", "problem.keep_water=false", water_value=0
    ).tables["schedule"]
    assert schedule["power_mw"].to_numpy() == pytest.approx(5 + 1.4)
    assert schedule["discharge_m3s"].to_numpy() == pytest.approx(5 + 1.5)
    assert "envelope" in caplog.text


def test_inflow_that_cannot_be_stored_eases_the_minimum_flow(solve):
    river = made.unit_river(min_flow_m3s=3, unstorable_inflow_share=0.25)
    table = made.scenario_table(river, count=1).assign(price=1.0, Lake=4.0)
    schedule = solve(river, table, "problem=schedule").tables["schedule"]
    assert (schedule["discharge_m3s"] + schedule["spill_m3s"]).to_numpy() == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"min_mw": 6}, "min_mw 6 is above max_mw 5. Lower the minimum"),
        ({"curve": UNITS[0]["curve"][::-1]}, "curve, point 2: discharge_m3s and power_mw must both rise"),
        ({"min_mw": 1500, "max_mw": 5000}, "Give both in MW"),
    ],
)
def test_a_bad_unit_is_refused(refused, change, words):
    made.write_river(".", made.unit_river(units=[UNITS[0] | change]))
    message = refused("water-value", "method=sdp", "river=river.yaml")
    assert all(part in message for part in ("river.yaml", "Lake", "Large", words))
