from pathlib import Path

import pandas as pd
import pytest

from forecast.readers.history import read_scenarios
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
        (pd.concat([TABLE, TABLE[:1].assign(price=1)]), "line 38, column 'time'"),
        (TABLE[TABLE["time"].dt.hour != 8], "equal length"),
        (TABLE.assign(probability=0.5), "sum to 3"),
        (TABLE.assign(price="n/a"), "line 2, column 'price': 'n/a' is not a number"),
        (TABLE.assign(price=5000), "outside the market's -500 to 4000"),
        (TABLE.rename(columns={"price": "price (NOK/MWh)"}), "read.exchange_rate="),
        (TABLE.rename(columns={"Nedre": "Nedre (GWh)"}), "not a flow"),
        (TABLE.rename(columns={"probability": "probabilty"}), "the probability?"),
        (TABLE[:0], "no rows"),
    ],
)
def test_a_bad_scenario_file(small_case, refused, table, words):
    table.to_csv("day.csv", index=False)
    message = refused("solve", *small_case)
    assert "day.csv" in message
    assert words in message


def test_repeats_merge_and_negative_inflow_is_kept():
    table = pd.concat([TABLE, TABLE[:3]]).assign(Nedre=-1)
    read = read_scenarios(table, made.ZONE, PLANTS)
    assert read.price.ravel().tolist() == TABLE["price"].tolist()
    assert (read.series["Nedre"] == -1).all()


def test_dates_alone_are_steps_of_elapsed_days():
    table = made.scenario_table(made.small_river(), step="1D", start="2026-03-27")
    calendar = read_scenarios(table.assign(time=table["time"].dt.date), made.ZONE, PLANTS).calendar
    assert list(calendar.times) == list(table["time"][:6])
