"""The whole `solve` command against HiGHS on the ready-built extensive form.

    python -m benchmarks.solvers [PROBLEM ...]

Each side has the machine to itself. HiGHS is stopped at a multiple of our time, so each problem also has a
small sample on which we must agree with the extensive forms that Pyomo and mpi-sppy build.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import baselines
from benchmarks.instances import PROBLEMS, Instance, solved_alone
from benchmarks.measure import command, in_fresh_process, machine

# Scenarios to agree on, scenarios to time, and the multiple at which HiGHS is stopped.
CASES = {"day_ahead": (20, 200, 40), "maintenance": (4, 20, 20), "expansion": (2, 50, 3)}
BUILDERS = {"Pyomo": baselines.by_pyomo, "mpi-sppy": baselines.by_mpi_sppy}
PATIENCE_S = 900
ROUNDING = 1e-6


def compare(instance, builders, methods, multiple=None):
    out = instance.path.with_name("solved")
    ours = command(
        ["solve", f"scenarios={instance.path}", f"out={out}", *PROBLEMS[instance.name][0]], out.parent
    )
    vrp = json.loads(Path(out, "result.json").read_text())["vrp"]
    print(f"  hydroplan solve: {ours}, {vrp['low']:,.0f} to {vrp['high']:,.0f} EUR", flush=True)
    alone, _ = in_fresh_process(solved_alone, instance)
    print(f"  Its solver alone: {alone}", flush=True)
    limit_s = multiple * ours.seconds if multiple else PATIENCE_S
    for builder in builders:
        for method, options in methods.items():
            run, peak_gb = in_fresh_process(baselines.solved, BUILDERS[builder], options, instance, limit_s)
            answer = "stopped" if run.profit is None else f"{run.profit:,.0f} to {run.bound:,.0f} EUR"
            print(
                f"  HiGHS, {method}: {run.seconds:.1f} s ({run.seconds / ours.seconds:.1f} times, and "
                f"{run.seconds / alone.seconds:.1f} times the solver alone), "
                f"{run.cpu_seconds:.1f} s of CPU ({run.cpu_seconds / ours.cpu_seconds:.1f} times), "
                f"{peak_gb:.2f} GB, {answer}; built by {builder} in {run.build_seconds:.1f} s more",
                flush=True,
            )
            if run.profit is not None or not multiple:
                assert max(run.profit, vrp["low"]) <= min(run.bound, vrp["high"]) * (1 + ROUNDING), (
                    "They disagree."
                )


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or CASES:
            few, many, multiple = CASES[name]
            methods = baselines.INTEGER_METHODS if name == "maintenance" else baselines.LINEAR_METHODS
            print(f"{name}, {few} scenarios", flush=True)
            compare(Instance.drawn(name, few, folder), BUILDERS, dict([*methods.items()][:1]))
            print(f"{name}, {many} scenarios", flush=True)
            compare(Instance.drawn(name, many, folder), ["Pyomo"], methods, multiple)
