"""A file of water values by state keeps opening. The sample is synthetic, and is never written again."""

from pathlib import Path

import pandas as pd
import pytest

import hydroplan

STORED = Path(__file__).with_name("format_1") / "sddp"


@pytest.mark.parametrize(("price", "discharge_m3s"), [(15, 0), (60, 0), (90, 20)])
def test_the_state_sets_the_price_at_which_to_produce(price, discharge_m3s):
    """Prices stay at 20 or at 80 EUR/MWh, and the water is worth as much. So it is kept at 60."""
    times = pd.date_range("2027-01-11", periods=3, freq="h", tz="UTC")
    day = pd.DataFrame({"scenario": 0, "time": times, "price": price, "Lake": 0})
    keys = {"river": STORED / "river.yaml", "water_value": STORED / "water_value.json", "workers": 1}
    schedule = hydroplan.solve(problem="schedule", scenarios=day, **keys).tables["schedule"]
    assert schedule["discharge_m3s"].tolist() == pytest.approx([discharge_m3s] * 3)
