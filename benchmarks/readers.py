"""How reading grows from 13 to 130 years of synthetic hourly prices, as a spreadsheet would save them.

python -m benchmarks.readers
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import in_fresh_process, machine, timed
from forecast.readers.history import price_history
from forecast.readers.series import price_series

ZONE = "Europe/Stockholm"
YEARS = 13


def write(path, hours):
    # From a year since which the clock has changed by today's rule.
    times = pd.date_range("2000-01-01", periods=hours, freq="h", tz=ZONE)
    prices = np.random.default_rng(0).gamma(2, 20, hours).round(2)
    table = pd.DataFrame({"Time (CET)": times.strftime("%d.%m.%Y %H:%M"), "SE1 (EUR/MWh)": prices})
    table.to_csv(path, sep=";", decimal=",", index=False)


def read(path):
    return timed(lambda: price_history(price_series(path, ZONE), ZONE))[1]


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as folder:
        path, runs = Path(folder, "prices.csv"), []
        for hours in (48, *(times * YEARS * 8766 for times in (1, 3, 10))):
            write(path, hours)
            runs.append(in_fresh_process(read, path))
    idle, first, *_ = runs
    for times, (seconds, peak_gb) in zip((1, 3, 10), runs[1:], strict=True):
        memory, first_memory = peak_gb - idle.peak_gb, first.peak_gb - idle.peak_gb
        print(
            f"{times * YEARS} years: {seconds:.1f} s ({seconds / first.value:.1f} times), "
            f"{memory:.2f} GB above start-up ({memory / first_memory:.1f} times)"
        )
