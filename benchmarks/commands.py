"""Whole commands, from the shell to the report, beside release 1.1.0 in the same run.

    python -m benchmarks.commands [start | solve | quarters | sddp | backtest]

It needs a clone with its history. Each command has its defaults, and the prices are synthetic.
"""

import io
import json
import statistics
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import command, machine

RELEASE = "07c870c"
# The arguments, and the exit status.
SHORT = {"convert prices=prices.csv": 0, "solve n=-1": 2, "solve rivr=lule": 2}
REPEATS = 7
START = "start=2030-01-15"


def unpacked_release(folder):
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE]))) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release" / "src"


def start(folder, release):
    hours = (f"2026-03-10T{hour:02}:00+01:00,{30 + hour}" for hour in range(24))
    (folder / "prices.csv").write_text("\n".join(["time,price", *hours]))
    for text, status in SHORT.items():
        pairs = [
            [command(text.split(), folder, source, status).seconds for source in (release, None)]
            for _ in range(REPEATS)
        ]
        then, now = map(statistics.median, zip(*pairs, strict=True))
        print(f"{text:28} {now:.2f} s against {then:.2f} s: {now / then:.2f}", flush=True)


def timed(folder, source, text, against=None):
    run = command([*text.split(), "out=run", "overwrite=true"], folder, source)
    told = f"{'1.1.0' if source else 'Now':6}{text}: {run}"
    if against:
        told += f"; {run.seconds / against.seconds:.2f} of the release's time"
    if vrp := (result := json.loads((folder / "run/result.json").read_text())).get("vrp"):
        told += (
            f"; VRP's interval is {vrp['high'] - vrp['low']:,.0f} EUR wide, gap {result['gap']['high']:,.0f}"
        )
    print(told, flush=True)
    return run


def compared(folder, release, text):
    timed(folder, None, text, then := timed(folder, release, text))
    return then


def solve(folder, release):
    compared(folder, release, f"solve {START}")


def quarters(folder, release):
    then = compared(folder, release, f"solve step=15min {START}")
    timed(folder, None, f"solve step=15min water_value=25 saa.measure=false {START}", then)


def sddp(folder, release):
    compared(folder, release, f"water-value method=sddp {START}")


def backtest(folder, release):
    command(["sample", "n=1", "days=60", "step=15min", "start=2029-11-25", "out=path"], folder)
    pd.read_csv(folder / "path/scenarios.csv")[["time", "price"]].to_csv(folder / "history.csv", index=False)
    compared(folder, release, f"backtest step=15min days=7 prices=history.csv {START}")


if __name__ == "__main__":
    print(machine())
    parts = {part.__name__: part for part in (start, solve, quarters, sddp, backtest)}
    with TemporaryDirectory() as name:
        release = unpacked_release(Path(name))
        for source in (release, None):  # so that neither has to compile anything
            command(
                ["solve", "n=8", "saa.evaluation=8", "saa.tolerance=100", "water_value=25"],
                Path(name),
                source,
            )
        for part in sys.argv[1:] or parts:
            parts[part](Path(name), release)
