"""Cases from other tools and books. Each river file in samples/outside names its source."""

from pathlib import Path

import pandas as pd
import yaml

from hydroplan import River

FOLDER = Path(__file__).with_name("samples") / "outside"


def case(name, river_name=None):
    """The river, with the spill gates that those tools assume, and its one scenario."""
    river = River.load(FOLDER / f"{river_name or name}.yaml").changed(spill="controlled")
    given = yaml.safe_load((FOLDER / "prices.yaml").read_text(encoding="utf-8"))[name]
    times = pd.date_range(
        "2027-01-04", periods=len(given["prices"]), freq=f"{given['step_hours']}h", tz="UTC"
    )
    inflows = {reservoir.name: reservoir.mean_inflow_m3s for reservoir in river.reservoirs}
    return river, pd.DataFrame({"scenario": 0, "time": times, "price": given["prices"], **inflows})
