"""`hydroplan compare`"""

from collections.abc import Sequence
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
    shown = _shown(runs, keys.show or ())
    title, summary = f"{counted(len(runs.table), 'run')} in {keys.runs}", _summary(runs, shown)
    plots = Plots("hydroplan.reports.plots.compare:compare_plots", (runs, shown))
    return Outcome(runs.table, title, summary, lambda: {"runs.csv": csv_bytes(runs.table)}, plots)


compare = command(CompareKeys, run_compare)


def _shown(runs: Runs, asked: Sequence[str]) -> list[str]:
    if unknown := [name for name in asked if name not in runs.measures]:
        raise InputError(
            f"show: the runs have no result '{unknown[0]}'. {suggestion(unknown[0], runs.measures)}"
        )
    usual = [name for pattern in HEADLINES for name in runs.measures if fnmatch(name, pattern)]
    return list(asked or (usual or runs.measures)[:MOST_SHOWN])


def _summary(runs: Runs, shown: list[str]) -> list[Block]:
    columns = ["run", "status", *runs.keys, *shown]
    rows = [[_cell(value) for value in row] for row in runs.table[columns].itertuples(index=False)]
    failures = [f"Run {row.run}: {row.message}" for row in runs.table.itertuples() if pd.notna(row.message)]
    return [TextTable(columns, rows, text_columns=2 + len(runs.keys)), *failures]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
