"""Whole commands, from the shell to the report, beside release 1.0.0 in the same run.

    python -m benchmarks.commands [start | solve]

It needs a clone with its history. The unit is the wall time of 1.0.0's default `solve`.
"""

import io
import json
import statistics
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import command, machine

FIRST_RELEASE = "db712b0"
# The arguments, and the exit status.
SHORT = {
    "convert prices=prices.csv": 0,
    "solve n=-1": 2,
    "solve rivr=lule": 2,
    "solve colour=red": 2,
}
REPEATS = 7


def first_release(folder):
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "first", filter="data")
    return folder / "first" / "src"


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


def solve(folder, release):
    def solved(name, source, *keys):
        run = command(["solve", f"out={name}", *keys], folder, source)
        result = json.loads((folder / name / "result.json").read_text())
        return run, result, result["vrp"]["high"] - result["vrp"]["low"]

    for source in (release, None):  # so that neither has to compile its modules
        command(["solve", "n=4", "saa.evaluation=4", "saa.tolerance=100", "water_value=25"], folder, source)
    unit, _, first_width = solved("release", release)
    print(f"1.0.0    {unit}; VRP's interval is {first_width:,.0f} EUR wide", flush=True)
    for step in ("1h", "15min"):
        run, result, width = solved(step, None, f"step={step}")
        lead = result["lead_over_ladder"]
        print(
            f"{step:8} {run}: {run.seconds / unit.seconds:.2f} units; {width:,.0f} EUR wide, "
            f"{width / first_width:.2f} of that; gap {result['gap']['high']:,.0f}; lead over the ladder "
            f"{lead['estimate']:,.0f} ({lead['low']:,.0f} to {lead['high']:,.0f})",
            flush=True,
        )


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as name:
        release = first_release(Path(name))
        for part in sys.argv[1:] or ("start", "solve"):
            {"start": start, "solve": solve}[part](Path(name), release)
