"""`hydroplan compare`"""

from fnmatch import fnmatch

import pandas as pd

from hydroplan.base import InputError, suggestion
from hydroplan.commands.execution import command
from hydroplan.commands.keys import CompareKeys
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.reports.blocks import Block, TextTable, counted
from hydroplan.reports.files import csv_bytes
from hydroplan.reports.runs import Runs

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


def run_compare(keys: CompareKeys, context: Context) -> Outcome[pd.DataFrame]:
    if keys.runs is None:
        raise InputError("compare needs a sweep to look at. Give its folder with runs=DIR.")
    runs = Runs.read(keys.runs)
    if unknown := [name for name in keys.show or () if name not in runs.measures]:
        raise InputError(
            f"show: the runs have no result '{unknown[0]}'. {suggestion(unknown[0], runs.measures)}"
        )
    usual = [name for pattern in HEADLINES for name in runs.measures if fnmatch(name, pattern)]
    shown = list(keys.show or (usual or runs.measures)[:MOST_SHOWN])
    columns = ["run", "status", *runs.keys, *shown]
    rows = [[_cell(value) for value in row] for row in runs.table[columns].itertuples(index=False)]
    failures = [f"Run {row.run}: {row.message}" for row in runs.table.itertuples() if pd.notna(row.message)]
    summary: list[Block] = [TextTable(columns, rows, text_columns=2 + len(runs.keys)), *failures]

    title = f"{counted(len(rows), 'run')} in {keys.runs}"
    return Outcome(
        runs.table,
        title,
        summary,
        lambda: {"runs.csv": csv_bytes(runs.table)},
        Plots("hydroplan.reports.plots.compare:compare_plots", (runs, shown)),
    )


compare = command(CompareKeys, run_compare)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
