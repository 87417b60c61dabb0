"""What a trader asks of the orders: that they beat the ladder, and are sound at any price."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from tests import made, reference

STEPS = pytest.mark.parametrize(("step", "periods"), [("1h", 12), ("15min", 24)])
NO_BLOCKS = pd.DataFrame()


def roomy_river(**upper):
    """70 MW, with water to run at full power for hours."""
    river = made.small_river(**{"max_volume": 4000, "start_volume": 2000} | upper)
    river["plants"][1] |= {"max_volume": 400, "start_volume": 200}
    return river


def sold(result, price):
    times = pd.DatetimeIndex(result.tables["bid_matrix"]["time"])
    price = np.broadcast_to(price, len(times))
    return reference.sold_volumes(result.tables["curve_orders"], result.tables["block_orders"], times, price)


def in_a_spike(result, periods):
    """What each period sells when it alone is at 1,000 EUR/MWh, and no block is accepted for the others."""
    return np.array([sold(result, np.where(np.arange(periods) == t, 1000, 0))[t] for t in range(periods)])


@pytest.mark.first_cases(6)
@pytest.mark.slow
@STEPS
@pytest.mark.parametrize("levels", ["auto", "quantiles", "sigma", "[-10,20,40]"])
@pytest.mark.parametrize("water_value", [3, 30, 300])
def test_the_capacity_at_the_cap_most_of_it_in_a_spike_and_nothing_below_zero(
    solve, step, periods, levels, water_value
):
    river = roomy_river()
    scenarios = made.scenario_table(river, count=12, periods=periods, step=step)
    result = solve(river, scenarios, f"problem.levels={levels}", "solver.gap=1e-3", water_value=water_value)
    assert 69.8 <= sold(result, 4000).min() <= sold(result, 4000).max() <= 70 + 1e-9
    assert in_a_spike(result, periods).min() >= 0.85 * 70
    assert sold(result, -5).max() == sold(result, -0.01).max() == 0


def test_beyond_the_sample_the_curve_follows_the_marginal_cost(solve):
    river = roomy_river()
    scenarios = made.scenario_table(river)
    cheap = solve(river, scenarios.assign(price=scenarios["price"].abs() / 10), water_value=80)
    assert sold(cheap, 79).max() == 0
    assert sold(cheap, 81) == pytest.approx(0.75 * 70 / 0.9875, abs=0.1)
    assert sold(cheap, 85) == pytest.approx(70, abs=0.1)
    dear = solve(river, scenarios.assign(price=scenarios["price"] + 300), water_value=80)
    assert (sold(dear, 79).max(), sold(dear, 85).min()) == (0, pytest.approx(70, abs=0.1))


def test_spikes_together_sell_no_more_than_there_is_water_for(solve):
    river = made.small_river(start_volume=8, prior_discharge_m3s=0)
    river["plants"] = [river["plants"][0] | {"downstream": None}]
    result = solve(river, made.scenario_table(river).assign(Övre=0))
    assert sold(result, 4000).sum() == pytest.approx(8 * 40 / (0.9875 * 50), abs=0.1)
    assert in_a_spike(result, 6) == pytest.approx(sold(result, 4000), abs=0.1)


@pytest.mark.parametrize("shift", [-40, 100])
def test_forced_production_is_sold_at_any_price(solve, shift):
    river = roomy_river(min_flow_m3s=20, max_spill_m3s=0)
    scenarios = made.scenario_table(river)
    result = solve(river, scenarios.assign(price=scenarios["price"] + shift))
    for price in (-500, -5):  # rounded up to the tick, since less cannot be delivered
        assert sold(result, price) == pytest.approx(np.ceil(10 * 20 * 40 / (0.9875 * 50)) / 10)


def test_no_more_is_offered_than_an_outage_leaves(solve):
    river = roomy_river(limits=[{"first_day": "2026-01-16", "last_day": "2026-01-16", "available_mw": 12}])
    result = solve(river, made.scenario_table(river, count=12, periods=8, start="2026-01-15 20:00"))
    assert sold(result, 4000) == pytest.approx([70] * 4 + [42] * 4, abs=0.11)
    assert (result.tables["curves"].groupby("time")["volume_mw"].max()[4:] <= 42 + 1e-6).all()


@pytest.mark.parametrize("solver", ["lshaped", "extensive"])
def test_no_more_is_offered_than_a_planned_stop_leaves(solve, solver):
    river = roomy_river(maintenance_hours=2)
    result = solve(river, made.scenario_table(river), "problem=maintenance", f"solver={solver}")
    [stop] = result.tables["maintenance"].itertuples()
    highest = result.tables["curves"].groupby("time")["volume_mw"].max()
    available = np.where((highest.index >= stop.start) & (highest.index < stop.end), 30, 70)
    assert (highest <= available + 1e-4).all()
    assert sold(result, 4000) == pytest.approx(available, abs=0.11)
    scenarios, orders = made.scenario_table(river), result.tables["curve_orders"]
    earned = reference.settle(river, scenarios, orders, NO_BLOCKS, 25, [stop])
    assert result.ladder.estimate + result.lead_over_ladder.estimate == pytest.approx(earned)


def test_the_levels_enclose_each_marginal_cost(solve):
    river = roomy_river()
    result = solve(
        river, made.scenario_table(river, count=200, periods=12), "solver.gap=0.01", water_value=30
    )
    levels = result.tables["curves"]["price"].unique()
    assert len(levels) <= 23
    for cost in (30.04, 30 / 0.95 + 0.04):
        assert levels[levels > cost].min() - levels[levels <= cost].max() < 0.3


@pytest.mark.parametrize("problem", ["day_ahead", "maintenance"])
def test_the_ladder_is_that_of_a_separate_model(solve, problem):
    """With water enough, a deterministic plan runs each segment whose marginal cost the price passes."""
    river = roomy_river(maintenance_hours=1)
    scenarios = made.scenario_table(river, count=10, periods=3, weighted=True)
    result = solve(river, scenarios, f"problem={problem}")
    stops = list(result.tables["maintenance"].itertuples()) if problem == "maintenance" else []
    running_mw = {time: 30 if any(stop.start == time for stop in stops) else 70 for time in scenarios["time"]}
    mean = (scenarios["price"] * scenarios["probability"]).groupby(scenarios["time"]).sum()
    multiples = np.array([0, 0.02, *(0.2 * 40 ** (np.arange(24) / 23))])
    rows = [
        (
            time,
            price,
            running_mw[time] / 0.9875 * (0.75 * (price > 25.04) + 0.2375 * (price > 25 / 0.95 + 0.04)),
        )
        for time in mean.index
        for price in multiples * mean[time]
    ]
    ladder = pd.DataFrame(rows, columns=["time", "price", "volume_mw"]).round({"price": 2, "volume_mw": 1})
    expected = reference.settle(river, scenarios, ladder, NO_BLOCKS, 25, stops)
    assert result.ladder.estimate == pytest.approx(expected, rel=1e-7)


@pytest.mark.extended
def test_the_default_orders_beat_the_ladder_on_fresh_scenarios(command):
    river = made.small_river(max_volume=4000, start_volume=2000)
    keys = {"river": made.write_river(".", river), "inflow_model": "constant", "start": "2027-01-12"}
    result = hydroplan.solve("saa.evaluation=1024", "saa.tolerance_eur=0", **keys, water_value=30, workers=1)
    assert result.converged
    assert result.lead_over_ladder.low > 0
    assert result.gap.high <= 0.3 * result.evpi.estimate < 0.005 * result.vrp.estimate
