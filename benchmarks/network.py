"""Time and memory of bids for synthetic networks, beside Skellefteälven's.

python -m benchmarks.network [RESERVOIRS ...]
"""

import logging
import sys

import numpy as np

import hydroplan
from benchmarks.measure import in_fresh_process, machine, timed
from tests.networks import random_network

SCENARIOS = 256


def bids(river):
    """Default bids on synthetic prices, from reading the scenarios to the evaluated orders."""
    logging.disable(logging.WARNING)
    scenarios = hydroplan.sample(river=river, inflow_model="constant", start="2027-01-15", n=SCENARIOS)
    result, seconds = timed(hydroplan.solve, river=river, scenarios=scenarios, water_value=25, workers=2)
    assert result.converged
    return seconds


def measured(river):
    seconds, peak_gb = in_fresh_process(bids, river)
    parts = f"{len(river.names)} reservoirs, {len(river.plants)} plants, {len(river.gates)} gates"
    print(f"{river.name}: {parts}, {len(river.pumps)} pumps: {seconds:.0f} s, {peak_gb:.2f} GB", flush=True)
    return np.array([seconds, peak_gb])


if __name__ == "__main__":
    print(machine())
    yardstick = measured(hydroplan.River.load("skellefte"))
    for count in map(int, sys.argv[1:] or [15, 50]):
        network = hydroplan.River(**random_network(np.random.default_rng(0), count, size_he=6000))
        print("  {:.1f} times the time, and {:.1f} times the memory.".format(*measured(network) / yardstick))
