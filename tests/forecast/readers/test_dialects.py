"""Random tables in random dialects come back as they were."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecast.readers.history import read_forward, read_scenarios
from forecast.readers.series import inflow_series, price_series
from optimize.watercourse.river import River
from tests import dialects, made
from tests.dialects import with_state

SEEDS = st.integers(0, 2**32)
MISSING = ["", "n/e", "-", "N/A", -999.0, -9999.0]


def clock_cells(times, random):
    """The header and the cells that tell these times, in one of the ways that exports do."""
    day, local = str(random.choice(dialects.DATES)), times.tz_convert(made.ZONE)
    ends = local + (times[1] - times[0])
    ways = [
        (["time"], [[time.isoformat() for time in local]]),
        (["time"], [times.strftime("%Y-%m-%dT%H:%MZ")]),
        (["Time (UTC)"], [times.strftime(f"{day} %H:%M:%S")]),
        (["Tid"], [local.strftime(f"{day} %H:%M")]),
        (["Time"], [local.strftime(f"{day} %I:%M %p")]),
        (["MTU (CET/CEST)"], [local.strftime(f"{day} %H:%M - ") + ends.strftime(f"{day} %H:%M")]),
        (["Date", "Hour"], [local.strftime(day), local.strftime("%H:%M")]),
        (["Date", "Period"], [local.strftime(day), local.strftime("%H:%M-") + ends.strftime("%H:%M")]),
        (["End", "Start"], [ends.strftime(f"{day} %H:%M"), local.strftime(f"{day} %H:%M")]),
    ]
    header, columns = ways[random.integers(len(ways))]
    return header, [list(cells) for cells in zip(*columns, strict=True)]


@settings(max_examples=150)
@given(SEEDS)
def test_prices(seed):
    random = np.random.default_rng(seed)
    start = str(random.choice(["2024-03-30 20:00", "2024-10-26 20:00", "2023-12-31 20:00"]))
    times = pd.date_range(start, periods=30, freq=str(random.choice(["1h", "15min"])), tz="UTC")
    prices = (random.normal(size=(30, 2)) * 900).round(2)
    gap = random.integers(1, 29)
    header, clocks = clock_cells(times, random)
    own = [
        MISSING[random.integers(6)] if row == gap else price
        for row, price in enumerate(prices[:, 0].tolist())
    ]
    pairs = zip(clocks, own, prices[:, 1].tolist(), strict=True)
    if random.random() < 0.5:
        header, body = (
            [*header, "NO2", "SE1 [€/MWh]"],
            [[*clock, other, price] for clock, price, other in pairs],
        )
    else:
        header = [*header, "Area", "Price"]
        body = [
            row for clock, price, other in pairs for row in ([*clock, "SE1", price], [*clock, "NO2", other])
        ]
    path = dialects.save([header, *body[:: random.choice([1, -1])]], random)
    prices[gap] = np.nan
    read = price_series(path, made.ZONE, "SE1").values["price"]
    assert list(read.index) == list(times)
    np.testing.assert_array_equal(read, prices[:, 0])


@settings(max_examples=60)
@given(SEEDS)
def test_inflows(seed):
    random = np.random.default_rng(seed)
    inflows = (made.inflow_history(days=20, seed=seed) * 150).round(2)
    dates = inflows.index.strftime(str(random.choice(dialects.DATES)))
    body = [[date, *values] for date, values in zip(dates, inflows.to_numpy().tolist(), strict=True)]
    random.shuffle(body)
    path = dialects.save([["Datum", "Övre (m³/s)", "Nedre (m3/s)"], *body], random)
    read = inflow_series(path, made.ZONE).values
    assert [name.title() for name in read] == ["Övre", "Nedre"]
    assert list(read.index) == list(inflows.index)
    np.testing.assert_array_equal(read, inflows)


@settings(max_examples=50)
@given(SEEDS)
def test_scenarios(seed):
    random = np.random.default_rng(seed)
    table = made.scenario_table(made.small_river(), count=2, seed=seed, start="2026-10-25 00:00")
    header, clocks = clock_cells(pd.DatetimeIndex(table["time"]).tz_convert("UTC"), random)
    numbers = table[["price", "Övre", "Nedre"]].to_numpy().tolist()
    body = [[f"s{row // 6}", *clocks[row], *numbers[row], [0.25, 0.75][row // 6]] for row in range(12)]
    path = dialects.save([["scenario", *header, "price", "Ovre", "Nedre", "probability"], *body], random)
    read = read_scenarios(path, made.ZONE, ["Övre", "Nedre"])
    assert list(read.calendar.times) == list(table["time"][:6])
    assert read.probability.tolist() == [0.25, 0.75]
    assert read.to_frame()[["price", "Övre", "Nedre"]].to_numpy().tolist() == numbers


@settings(max_examples=40)
@given(SEEDS)
def test_rivers_states_and_forward_curves(seed):
    random = np.random.default_rng(seed)
    river = River.model_validate(made.small_river(max_volume=4000))
    plants = pd.DataFrame(made.small_river(max_volume=4000)["plants"]).assign(volume_unit="HE")
    rows = [list(plants), *plants.astype(object).fillna("").to_numpy().tolist()]
    rows = [[float(cell) if isinstance(cell, int) else cell for cell in row] for row in rows]
    assert River.load(dialects.save(rows, random, "plants")).plants == river.plants

    path = dialects.save([["plant", "volume"], ["NEDRE", 12.25], ["ovre", 1234.5]], random, "state")
    assert with_state(river, path).start_volume_he().tolist() == [1234.5, 12.25]

    months = pd.date_range("2027-01", periods=3, freq="MS")
    spelling = str(random.choice(["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", *dialects.DATES]))
    rows = [["month", "price"], *zip(months.strftime(spelling), [61.5, 1020.25, 40.0], strict=True)]
    forward = read_forward(dialects.save(rows, random, "forward"))
    assert forward.to_dict() == pytest.approx(
        dict(zip(months.to_period("M"), [61.5, 1020.25, 40], strict=True))
    )
