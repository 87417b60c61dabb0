"""Real downloads against the check values that come with them."""

import pandas as pd
import pytest

import hydroplan

# The checks are in each file's own unit.
PER_UNIT = {"nordpool": 11.73622, "usgs": 0.3048**-3}


@pytest.mark.slow
def test_every_download_gives_its_check_values(shared):
    folder = shared / "downloads"
    lines = [
        line for line in (folder / "README.md").read_text(encoding="utf-8").splitlines() if line[:3] == "| `"
    ]
    assert len(lines) == len(list(folder.iterdir())) - 1
    for line in lines:
        name, _, _, area, count, mean, check = (cell.strip(" `") for cell in line.split("|")[1:-1])
        [path] = folder.glob(name.replace("…", "*"))
        if not count:
            with pytest.raises(hydroplan.InputError, match="Consumption"):
                hydroplan.convert(prices=path, area="NO1")
            continue
        table = hydroplan.convert(prices=path, area=area) if area else hydroplan.convert(inflows=path)
        values = table.set_index(table.columns[0]).squeeze() * PER_UNIT.get(name.split("_")[0], 1)
        when, value = check.split(" = ")
        assert (len(values), values.mean()) == (
            int(count.replace(",", "")),
            pytest.approx(float(mean), abs=5e-5),
        ), name
        at = pd.Timestamp(when, tz="UTC") if area else pd.Timestamp(when).date()
        assert values[at] == pytest.approx(float(value), abs=5e-6), name
