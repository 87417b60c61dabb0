"""Rivers and days to plan by hand. A m³/s gives a MW, unless a plant says otherwise."""

import numpy as np
import pandas as pd

import hydroplan
from tests import made

DAY = "2027-02-03"


def plant(name, flow=60, mw_per_m3s=1, volume=50_000, start=None, **keys):
    """With `units` among the keys, those give its power."""
    power = {} if "units" in keys else {"segments": [{"discharge_m3s": flow, "mw_per_m3s": mw_per_m3s}]}
    start_volume = volume / 2 if start is None else start
    return {"name": name, "max_volume": volume, "start_volume": start_volume, **power, **keys}


def unit(name, least, most, start_cost_eur=0, **keys):
    return made.unit(name, [(least, least), (most, most)], start_cost_eur) | keys


def river(*plants, **keys):
    return hydroplan.River(name="Simple", timezone=made.ZONE, volume_unit="HE", plants=list(plants), **keys)


def times(periods, step="1h", first=DAY):
    return pd.date_range(first, periods=periods, freq=step, tz=made.ZONE, name="time")


def days(on, prices, step="1h", first=DAY, **inflows):
    """A scenario for each row of prices. An inflow that is not named is zero."""
    prices, inflows = np.atleast_2d(np.array(prices, dtype=float)), dict.fromkeys(on.names, 0.0) | inflows
    index = times(prices.shape[1], step, first)
    tables = [
        pd.DataFrame({"scenario": n, "time": index, "price": row, **inflows}) for n, row in enumerate(prices)
    ]
    return pd.concat(tables, ignore_index=True)


def dispatch(on, prices, sold=None, step="1h", inflows=None, **keys):
    path = days(on, prices, step, **inflows or {})
    sales = None if sold is None else pd.Series(np.array(sold, dtype=float), path["time"][: len(sold)])
    return hydroplan.dispatch(
        **{"water_value": 25, "workers": 1} | keys, river=on, scenarios=path, sold=sales
    )


def solve(on, scenarios, **keys):
    return hydroplan.solve(**{"water_value": 25, "workers": 1} | keys, river=on, scenarios=scenarios)


def column(result, part, name="discharge_m3s"):
    return result.tables["schedule"].query("plant == @part")[name].tolist()


def power(result):
    return result.tables["schedule"].groupby("time")["power_mw"].sum().tolist()
