"""A solve's result, as files and in a planner's words."""

from dataclasses import asdict, fields, is_dataclass
from typing import Any

from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import csv_bytes, json_bytes
from optimize.measures.result import Result

LISTED_VIOLATIONS = 100

MEANINGS = {
    "vrp": "Expected profit, planning for uncertainty",
    "eev": "Expected profit, planning for the average forecast",
    "vss": "Gain from planning for uncertainty",
    "ws": "Expected profit with a perfect forecast",
    "evpi": "Further gain from a perfect forecast",
}


def solution_files(result: Result) -> dict[str, bytes]:
    values = {field.name: getattr(result, field.name) for field in fields(result) if field.name != "tables"}
    record = {name: _plain(value) for name, value in values.items() if value not in (None, ())}
    violations = result.tables["violations"]
    record["violation_count"] = len(violations)
    record["violations"] = violations.head(LISTED_VIOLATIONS).to_dict("records")
    tables = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    return tables | {"result.json": json_bytes(record)}


def solution_summary(result: Result) -> list[Block]:
    limits = f"{100 * result.confidence:g}% interval" if result.history else "Proven limits"
    rows = []
    for name, meaning in MEANINGS.items():
        interval = getattr(result, name)
        rows.append(
            [
                name.upper(),
                meaning,
                euros(interval.estimate),
                f"{euros(interval.low)} to {euros(interval.high)}",
            ]
        )
    return [Table(["", "", "EUR", limits], rows, text_columns=2), *verdict(result)]


def verdict(result: Result) -> list[str]:
    """The answer, and all that qualifies it."""
    vss = result.vss
    if round(vss.low) > 0:
        sentences = [
            f"This plan earns about {euros(vss.estimate)} EUR more than one for the average forecast."
        ]
    else:
        sentences = ["This plan cannot be shown to earn more than one made for the average forecast."]
    sentences.append(
        f"The best possible plan would earn at most {euros(result.gap.high)} EUR more than this one."
    )
    if not result.converged:
        remedy = (
            "saa.sizes, saa.time_limit or saa.tolerance" if result.history else "saa.time_limit or solver.gap"
        )
        sentences.append(f"That is more than was asked for: the run stopped early. Raise {remedy}.")
    if len(violations := result.tables["violations"]):
        worst = violations.iloc[0]
        sentences.append(
            f"Limits are broken {len(violations):,} times, at a cost that the profit includes. The worst is "
            f"{worst['limit']} at {worst['plant']}; violations.csv lists them all."
        )
    return sentences


def euros(amount: float) -> str:
    return f"{round(amount):,}"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
