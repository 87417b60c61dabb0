"""How long each command takes to end after a signal, and what it leaves.

python -m benchmarks.interrupts [NAME[:SECONDS,...] ...]
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from tests import made

DAY = "start=2026-01-15"
FLAT = f"solve {DAY} water_value=25"
LONG_TERM = "years=[2027,2028,2029]"
# Each command line, and the seconds after its start at which to signal it.
CASES = {
    "water-in-solve": (f"solve {DAY}", (2, 6, 20)),
    "bids": (FLAT, (12, 25, 60)),
    "bids-alone": (f"{FLAT} workers=1", (15, 40)),
    "evaluation": (f"{FLAT} n=32 saa.replications=2", (12, 16)),
    "quarters": (f"{FLAT} step=15min", (15, 45)),
    "extensive": (f"{FLAT} solver=extensive n=64", (15, 30)),
    "glpk": (f"{FLAT} solver=extensive solver.backend=glpk n=64", (30,)),
    "maintenance": (f"{FLAT} problem=maintenance", (12, 35)),
    "expansion": (f"solve {DAY} problem=expansion", (20, 45)),
    "expansion-alone": (f"solve {DAY} +experiment=expansion_20_years workers=1", (100,)),
    "schedule": (f"{FLAT} problem=schedule problem.fixed_hours=6 days=7", (20,)),
    "week_ahead": (f"water-value {DAY}", (15, 35)),
    "ldr": (f"water-value {DAY} method=ldr method.aggregate=false workers=1", (30,)),
    "sdp": ("water-value +experiment=reserves", (10, 35)),
    "backtest": ("backtest prices=prices.csv start=2025-03-01 water_value=25 n=64", (12, 40)),
    "simulate": (f"simulate {LONG_TERM}", (12, 35)),
    "perfect": (f"simulate {LONG_TERM} policy=perfect weeks=13 workers=1", (12, 25)),
    "equivalent": ("equivalent years=[2027,2028] weeks=8 fit.generations=1000", (8, 30)),
    "train": ("train prices=prices.csv", (3, 12, 20)),
    "score": ("score prices=prices.csv start=2024-02-01 n=2000", (8,)),
    "sample": (f"sample {DAY} n=500000", (8, 25)),
    "sweep": (f"{FLAT} -m seed=1,2,3", (15,)),
    "joblib": (f"{FLAT} -m seed=1,2,3 hydra/launcher=joblib hydra.launcher.n_jobs=2", (20, 21)),
}


def signalled(arguments: str, after: float, number: signal.Signals, folder: Path) -> str:
    """As a terminal does, send Ctrl-C to the whole group. SIGTERM goes to the process alone."""
    made.price_history().rename_axis("time").rename("price").to_csv(folder / "prices.csv")
    command = [sys.executable, "-m", "hydroplan", *arguments.split(), "out=run"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True) as process,
    ):
        with suppress(subprocess.TimeoutExpired):
            return f"ended before the signal, with status {process.wait(after)}"
        children, sent = psutil.Process(process.pid).children(recursive=True), time.monotonic()
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        try:
            status = process.wait(90)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return "still running after 90 s"
        seconds = time.monotonic() - sent
    time.sleep(1)
    left = [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    for child in left:
        child.kill()
    names = {path.name for path in (folder / "run").rglob("*")}
    shown = sorted(name for name in names if name.endswith(("result.json", ".html", "_orders.csv", ".tmp")))
    said = (folder / "log").read_text()
    if "Traceback" in said:
        print(said[said.index("Traceback") :])
    notes = [
        line
        for line in said.splitlines()
        if line.startswith(("Traceback", "Stopped", "The run was", "There was")) or "leaked" in line
    ]
    return f"{seconds:4.1f} s, status {status}, {len(left)} processes left, {shown} {' '.join(notes)}"


def main() -> None:
    numbers = cycle([signal.SIGINT, signal.SIGTERM])
    for name, _, moments in (wanted.partition(":") for wanted in sys.argv[1:] or CASES):
        arguments, usual = CASES[name]
        for after in map(float, moments.split(",")) if moments else usual:
            with TemporaryDirectory() as folder:
                ending = signalled(arguments, after, number := next(numbers), Path(folder))
            print(f"{name}, {number.name} at {after:g} s: {ending}", flush=True)


if __name__ == "__main__":
    main()
