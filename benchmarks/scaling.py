"""How the solver's time grows with the sample, the periods and the workers.

python -m benchmarks.scaling [PROBLEM ...]
"""

import sys
from tempfile import TemporaryDirectory

from benchmarks.instances import Instance, solved_alone
from benchmarks.measure import in_fresh_process, machine

SIZES = {
    "day_ahead": (200, 600, 2000),
    "quarters": (200, 2000),
    "maintenance": (20, 200),
    "schedule": (200, 2000),
    "expansion": (16, 50),
}


def seconds_for(name, count, folder, workers=2):
    run, peak_gb = in_fresh_process(solved_alone, Instance.drawn(name, count, folder), workers)
    print(f"{name:12}{count:5} scenarios, {workers} workers: {run}, {peak_gb:.2f} GB", flush=True)
    return run.seconds


def grow(name, folder):
    fewest, *_, most = SIZES[name]
    seconds = {count: seconds_for(name, count, folder) for count in SIZES[name]}
    print(
        f"  {most / fewest:.0f} times the scenarios take {seconds[most] / seconds[fewest]:.1f} times as long."
    )
    if name == "day_ahead":
        print(f"  Two workers are {seconds_for(name, most, folder, 1) / seconds[most]:.2f} times as fast.")


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or SIZES:
            grow(name, folder)
