"""Training and sampling.

    python -m benchmarks.generators [PRICE_FILE INFLOW_FILE]

Without files it trains on 13 synthetic years, sampled from the bundled generators.
"""

import sys

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed


def synthetic(quantity):
    other = "inflow_model" if quantity == "price" else "price_model"
    step = "1h" if quantity == "price" else "1d"
    table = hydroplan.sample(start="2013-01-01", days=4748, step=step, n=1, **{other: None}).to_frame()
    table = table.drop(columns="scenario")
    return table if quantity == "price" else table.assign(date=table.pop("time").dt.date)


def train(quantity, path):
    return timed(hydroplan.train, **{f"{quantity}s": path or synthetic(quantity)})[1]


def sample(keys):
    hydroplan.sample(n=1)  # start-up
    return timed(hydroplan.sample, **keys)[1]


if __name__ == "__main__":
    prices, inflows = sys.argv[1:] or (None, None)
    jobs = {
        "Train on prices": (train, "price", prices),
        "Train on inflows": (train, "inflow", inflows),
        "10,000 day scenarios": (sample, {"n": 10_000}),
        "100 paths of 20 years": (sample, {"n": 100, "days": 7300, "step": "5d"}),
    }
    print(machine())
    for name, job in jobs.items():
        seconds, peak_gb = in_fresh_process(*job)
        print(f"{name:<24}{seconds:6.1f} s  {peak_gb:.2f} GB", flush=True)
