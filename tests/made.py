"""Synthetic rivers, scenarios and history."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ZONE = "Europe/Stockholm"
HEADS = {
    "tailwater_m": 0,
    "reference_head_m": 100,
    "level_curve": [{"volume": 0, "level_m": 97}, {"volume": 1000, "level_m": 103}],
}


def small_river(**upper):
    """Two plants, 90 minutes apart. Keywords change the upper one."""
    return {
        "name": "Test river",
        "timezone": ZONE,
        "volume_unit": "HE",
        "plants": [
            {
                "name": "Övre",
                "capacity_mw": 40,
                "max_discharge_m3s": 50,
                "max_volume": 400,
                "start_volume": 150,
                "downstream": "Nedre",
                "discharge_delay_min": 90,
                "prior_discharge_m3s": 10,
                "mean_inflow_m3s": 12,
                **upper,
            },
            {
                "name": "Nedre",
                "capacity_mw": 30,
                "max_discharge_m3s": 60,
                "max_volume": 60,
                "start_volume": 30,
                "mean_inflow_m3s": 3,
            },
        ],
    }


def unit(name, points, start_cost_eur):
    curve = [{"discharge_m3s": discharge, "power_mw": power} for discharge, power in points]
    limits = {"min_mw": points[0][1], "max_mw": points[-1][1]}
    return {"name": name, **limits, "start_cost_eur": start_cost_eur, "curve": curve}


def unit_river(**plant):
    """One reservoir with two units. Keywords change it."""
    units = [
        unit("Large", [(2, 1.5), (3, 2.4), (4, 4), (5, 4.7)], 60),
        unit("Small", [(0.5, 0.4), (1.5, 1.4)], 20),
    ]
    lake = {"name": "Lake", "max_volume": 1000, "start_volume": 500, "mean_inflow_m3s": 3, "units": units}
    return {"name": "One lake", "timezone": ZONE, "volume_unit": "HE", "plants": [lake | plant]}


def forked_river(random):
    """Two to five plants with forks, fractional delays, spill that takes another way, and flow limits."""
    count = int(random.integers(2, 6))
    plants = []
    for position in range(count):
        volume = float(random.uniform(0, 600))
        plant = {
            "name": f"P{position}",
            "capacity_mw": float(random.uniform(5, 80)),
            "max_discharge_m3s": float(random.uniform(20, 120)),
            "max_volume": volume,
            "start_volume": volume * float(random.uniform(0.1, 1)),
            "min_volume": volume * 0.1,
            "prior_discharge_m3s": float(random.uniform(0, 20)),
        }
        if position + 1 < count:
            plant["downstream"] = f"P{random.integers(position + 1, count)}"
            plant["discharge_delay_min"] = int(random.choice([0, 20, 60, 135, 2880]))
            if random.random() < 0.4:
                plant["spill_to"] = f"P{random.integers(position + 1, count)}"
                plant["spill_delay_min"] = int(random.choice([0, 45, 200]))
        if random.random() < 0.3:
            plant["min_flow_m3s"] = float(random.uniform(1, 40))
        if random.random() < 0.3:
            plant["max_spill_m3s"] = float(random.uniform(0, 10))
        plants.append(plant)
    # The separate models spill freely.
    return {
        "name": "Forked",
        "timezone": ZONE,
        "volume_unit": "HE",
        "spill": "controlled",
        "plants": plants[::-1],
    }


def write_river(folder, river, name="river.yaml"):
    path = Path(folder, name)
    path.write_text(yaml.safe_dump(river, allow_unicode=True), encoding="utf-8")
    return path


def scenario_table(river, count=6, periods=6, seed=0, step="1h", start="2026-01-15 06:00", weighted=False):
    """Prices around 30 EUR/MWh, some of them negative."""
    random = np.random.default_rng(seed)
    times = pd.Timestamp(start, tz=ZONE) + pd.to_timedelta(np.arange(periods) * pd.Timedelta(step))
    price = 30 + 25 * random.standard_normal((count, 1)) + 15 * random.standard_normal((count, periods))
    table = pd.DataFrame(
        {
            "scenario": np.repeat(np.arange(count), periods),
            "time": times[np.tile(np.arange(periods), count)],
            "price": price.round(2).ravel(),
        }
    )
    if weighted:
        table["probability"] = np.repeat(random.dirichlet(np.ones(count)), periods)
    for plant in river["plants"]:
        table[plant["name"]] = np.repeat(random.uniform(0, 30, count).round(2), periods)
    return table


def for_the_separate_model(river):
    """Without the limits that need slacks, and with spill that goes the turbine's way.

    Else that model may gain by wasting water in a poor segment, which ours never does.
    """
    unwanted = {"min_flow_m3s", "max_spill_m3s", "spill_to", "spill_delay_min"}
    return river | {
        "plants": [{key: plant[key] for key in plant if key not in unwanted} for plant in river["plants"]]
    }


def price_history(days=500, seed=0, first="2024-01-01"):
    """Hourly, with a dear daytime, and a daily level that keeps 90% of its distance from 40 EUR/MWh."""
    random = np.random.default_rng(seed)
    edges = [pd.Timestamp(first), pd.Timestamp(first) + pd.Timedelta(days=days)]
    times = pd.date_range(*edges, freq="h", tz=ZONE, inclusive="left")
    day = (times.tz_localize(None) - edges[0]).days
    shape = 15 * ((times.hour >= 8) & (times.hour < 20))
    level = persistent(random, days, 0.9, 8)
    return pd.Series(40 + level[day] + shape + random.normal(0, 2, len(times)), times).round(2)


def inflow_history(days=1500, seed=0, first="2020-01-01", stations=("Övre", "Nedre")):
    """Daily, with a flood in June that the stations share."""
    random = np.random.default_rng(seed)
    dates = pd.date_range(first, periods=days)
    log_flow = 2 * np.exp(-(((dates.day_of_year - 165) / 35) ** 2)) + persistent(random, days, 0.95, 0.1)
    columns = {
        name: 10 / (1 + position) * np.exp(log_flow.to_numpy() + random.normal(0, 0.03, days))
        for position, name in enumerate(stations)
    }
    return pd.DataFrame(columns, dates.rename("date")).round(3)


def windy_prices():
    """Prices that fall by 15 EUR/MWh for each unit of that hour's wind, and the wind."""
    prices = price_history()
    wind = persistent(np.random.default_rng(1), len(prices), 0.9, np.sqrt(1 - 0.9**2))
    prices = 20 + (prices + 47.5) / 2 - 15 * wind
    return prices, pd.DataFrame({"wind": wind}, prices.index.rename("time"))


def snowy_catchment(years=8):
    """The outflow of a linear reservoir under a snow pack, and its weather."""
    random, dates = np.random.default_rng(0), pd.date_range("2018-01-01", periods=365 * years, name="date")
    temperature = (
        -12 * np.cos(2 * np.pi * (dates.day_of_year - 20) / 365) + 2 + random.normal(0, 2, len(dates))
    )
    wetness = random.uniform(0.4, 1.6, years + 1)[(dates.year - 2018) + (dates.month > 9)]
    precipitation = wetness * random.exponential(6, len(dates)) * (random.random(len(dates)) < 0.5)
    snow, stored, flows = 0.0, 10.0, []
    for fallen, warmth in zip(precipitation, temperature, strict=True):
        water = min(snow + fallen, fallen + 3 * warmth) if warmth > 0 else 0
        snow, stored = snow + fallen - water, 0.8 * stored + water + 0.3
        flows.append(stored * np.exp(random.normal(0, 0.02)))
    weather = pd.DataFrame({"precipitation": precipitation, "temperature": temperature}, dates)
    return pd.DataFrame({"Lake": flows}, dates), weather


def persistent(random, days, kept, shock):
    values = np.zeros(days)
    for day in range(1, days):
        values[day] = kept * values[day - 1] + random.normal(0, shock)
    return values
