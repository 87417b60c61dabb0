"""The run of `compare`."""

from fnmatch import fnmatch

import pandas as pd

from hydroplan.commands.compare.keys import Config
from hydroplan.commands.compare.runs import Runs
from hydroplan.outcome import Context, Outcome
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import counted, csv_bytes
from hydroplan_base import InputError, suggestion

HEADLINES = (
    "vrp",
    "vss",
    "expected_profit",
    "cvar",
    "differences.*.profit",
    "totals.*.profit",
    "income.profit",
    "income.*_sales",
    "*.crps_*",
    "value",
)
MOST_SHOWN = 4


def run(config: Config, context: Context) -> Outcome:
    if config.runs is None:
        raise InputError("compare needs a sweep to look at. Give its folder with runs=DIR.")
    runs = Runs.read(config.runs)
    if unknown := [name for name in config.show or () if name not in runs.measures]:
        raise InputError(
            f"show: the runs have no result '{unknown[0]}'. {suggestion(unknown[0], runs.measures)}"
        )
    usual = [name for pattern in HEADLINES for name in runs.measures if fnmatch(name, pattern)]
    shown = list(config.show or (usual or runs.measures)[:MOST_SHOWN])
    columns = ["run", "status", *runs.keys, *shown]
    rows = [[_cell(value) for value in row] for row in runs.table[columns].itertuples(index=False)]
    failures = [f"Run {row.run}: {row.message}" for row in runs.table.itertuples() if pd.notna(row.message)]
    summary: list[Block] = [Table(columns, rows, text_columns=2 + len(runs.keys)), *failures]

    title = f"{counted(len(rows), 'run')} in {config.runs}"
    return Outcome(runs.table, title, summary, lambda: {"runs.csv": csv_bytes(runs.table)}, (runs, shown))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
