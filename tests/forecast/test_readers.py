from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecast.errors import InputError
from forecast.readers.history import read_inflows, read_prices
from forecast.readers.scenarios import read_scenarios
from tests import made

PLANTS = ["Övre", "Nedre"]
TABLE = made.scenario_table(made.small_river(), weighted=True)


def test_rows_and_columns_may_come_in_any_order():
    TABLE.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv("day.csv", index=False)
    read = read_scenarios(Path("day.csv"), made.ZONE, PLANTS).to_frame().astype({"scenario": int})
    read = read.sort_values(["scenario", "time"], ignore_index=True)
    pd.testing.assert_frame_equal(read, TABLE, check_like=True, check_dtype=False)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.drop(columns="Nedre"), "no inflow column for Nedre"),
        (TABLE.drop(index=7), "scenario 1 has no row for 2026-01-15T07:00:00+01:00"),
        (pd.concat([TABLE, TABLE[:1]]), "line 38, column 'time'"),
        (TABLE[TABLE["time"].dt.hour != 8], "equal length"),
        (TABLE.assign(probability=0.5), "sum to 3"),
        (TABLE.assign(price="n/a"), "line 2, column 'price': 'n/a' is not a number"),
        (TABLE.assign(price=5000), "outside the market's -600 to 4000"),
        (TABLE.assign(time=TABLE["time"].dt.tz_localize(None)), "offset"),
        (TABLE[:0], "no rows"),
    ],
)
def test_a_bad_scenario_file(small_case, refused, table, words):
    table.to_csv("day.csv", index=False)
    message = refused("solve", *small_case)
    assert "day.csv" in message
    assert words in message


def test_quarters_are_averaged_and_days_are_local():
    times = pd.date_range("2026-01-14 23:00", periods=96, freq="15min", tz="UTC")
    history = read_prices(pd.Series(np.arange(96.0), times), made.ZONE)
    assert str(history.first_day) == "2026-01-15"
    assert history.values.tolist() == [list(1.5 + 4 * np.arange(24))]


def test_the_area_picks_the_column():
    prices = made.price_history(days=3)
    table = pd.DataFrame({"SE1": prices, "SE2": 2 * prices})
    assert read_prices(table, made.ZONE, "SE2").values[0, 0] == 2 * prices.iloc[0]
    with pytest.raises(InputError, match="area="):
        read_prices(table, made.ZONE)


def test_a_missing_day_stays_missing():
    inflows = made.inflow_history(days=5)
    history = read_inflows(inflows.drop(inflows.index[2]), made.ZONE)
    assert history.complete.tolist() == [True, True, False, True, True]
