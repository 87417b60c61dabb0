"""A solve's result, as files and in a planner's words."""

from dataclasses import asdict, fields, is_dataclass
from typing import Any

from forecast.calendar import Calendar
from hydroplan.output.blocks import Block, Table
from hydroplan.output.formats import csv_bytes, json_bytes
from optimize.measures.result import Result
from optimize.river import River

LISTED_VIOLATIONS = 100

SUBJECTS = {
    "day_ahead": "Bids",
    "maintenance": "Maintenance and bids",
    "expansion": "Added capacity",
    "schedule": "Production",
}
MEANINGS = {
    "vrp": "Expected profit, planning for uncertainty",
    "eev": "Expected profit, planning for the average forecast",
    "vss": "Gain from planning for uncertainty",
    "ws": "Expected profit with a perfect forecast",
    "evpi": "Further gain from a perfect forecast",
}


def solution_files(result: Result) -> dict[str, bytes]:
    values = {
        field.name: getattr(result, field.name) for field in fields(result) if "tables" not in field.name
    }
    record = {name: _plain(value) for name, value in values.items() if value not in (None, ())}
    if result.no_expansion:
        record["vss_share_of_gain"] = result.vss_share_of_gain
    violations = result.tables["violations"]
    record["violation_count"] = len(violations)
    record["violations"] = violations.head(LISTED_VIOLATIONS).to_dict("records")
    tables = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    return tables | {"result.json": json_bytes(record)}


def solution_title(result: Result, river: River, calendar: Calendar) -> str:
    first, last = calendar.start.date(), calendar.last_day
    when = f"on {first}" if first == last else f"from {first} to {last}"
    count = f"{result.scenarios:,} scenario{'s' * (result.scenarios > 1)}"
    return f"{SUBJECTS[result.problem]} for {river.name} {when}, planned on {count}"


def solution_summary(result: Result) -> list[Block]:
    limits = f"{100 * result.confidence:g}% interval" if result.confidence < 1 else "Proven limits"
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
    return [Table(["", "", "EUR", limits], rows, text_columns=2), *verdict(result), *_remarks(result)]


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
        sentences.append(f"The run stopped short of the accuracy asked for. Raise {remedy}.")
    if len(violations := result.tables["violations"]):
        worst = violations.iloc[0]
        sentences.append(
            f"Limits are broken {len(violations):,} times, at a cost that the profit includes. The worst is "
            f"{worst['limit']} at {worst['plant']}; violations.csv lists them all."
        )
    return sentences


def _remarks(result: Result) -> list[str]:
    """What only some problems have to say."""
    sentences = []
    if result.ws_method == "relaxation":
        sentences.append("WS and EVPI are upper bounds, from foresight with stops that may be split.")
    if result.ws_method == "subsample":
        sentences.append("WS and EVPI are estimated from saa.foresight_scenarios of the scenarios.")
    if result.no_expansion:
        added, share = result.tables["expansion"]["added_mw"].sum(), result.vss_share_of_gain
        sentences.append(
            f"It adds {added:,.1f} MW. With no expansion, the expected profit is "
            f"{euros(result.no_expansion.estimate)} EUR."
            + ("" if share is None else f" VSS is {share:.1%} of the gain over that.")
        )
        sentences.append(
            "Each scenario is operated with foresight, and mean prices hide the value of peak hours."
        )
    if "shadow_prices" in result.tables:
        dearest = result.tables["shadow_prices"].iloc[0]
        binds = dearest["limit"] != "water_balance"
        sentences.append(
            f"The limit that costs most: {dearest['meaning']}." if binds else "No limit costs anything."
        )
    return sentences


def euros(amount: float) -> str:
    return f"{round(amount):,}"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
