"""Decomposition against the extensive form, by Pyomo alone and by mpi-sppy.

    python -m benchmarks.solvers [PROBLEM ...]

The baselines run side by side, a core each, since HiGHS uses one. They are stopped at a multiple of our time,
so each problem also has a small sample on which all three finish and must agree.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from tempfile import TemporaryDirectory

from benchmarks import baselines
from benchmarks.instances import Instance, decomposed
from benchmarks.measure import in_fresh_process, machine

# Scenarios to agree on, scenarios to time, and the multiple at which a baseline is stopped.
CASES = {"day_ahead": (20, 200, 40), "maintenance": (4, 20, 12), "expansion": (2, 50, 10)}
BASELINES = {"Pyomo": baselines.by_pyomo, "mpi-sppy": baselines.by_mpi_sppy}
PATIENCE_S = 900
ROUNDING = 1e-6


def compare(instance, multiple=None):
    ours, peak_gb = in_fresh_process(decomposed, instance)
    print(f"  L-shaped {ours}, {peak_gb:.2f} GB, {ours.profit:,.0f} to {ours.bound:,.0f} EUR", flush=True)
    limit_s = multiple * ours.seconds if multiple else PATIENCE_S
    with ThreadPoolExecutor(len(BASELINES)) as pool:
        runs = pool.map(
            lambda build: in_fresh_process(baselines.solved, build, instance, limit_s), BASELINES.values()
        )
    for name, ((profit, bound, seconds), peak_gb) in zip(BASELINES, runs, strict=True):
        answer = "stopped" if profit is None else f"{profit:,.0f} to {bound:,.0f} EUR"
        print(f"  {name:8} {seconds:6.1f} s, {seconds / ours.seconds:.1f} times, {peak_gb:.2f} GB, {answer}")
        if profit is not None or not multiple:
            assert max(profit, ours.profit) <= min(bound, ours.bound) * (1 + ROUNDING), "They disagree."


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or CASES:
            few, many, multiple = CASES[name]
            for count, stop_at in ((few, None), (many, multiple)):
                print(f"{name}, {count} scenarios", flush=True)
                compare(Instance.drawn(name, count, folder), stop_at)
