"""A backtest's result, as files and in a trader's words."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hydroplan.reports.blocks import Block, TextTable, counterflow_remarks, whole
from optimize.measures.result import Interval
from optimize.simulation.backtest import LEAST_DAYS, PERFECT, UNINFORMED, WITH_RESERVES, Backtest

T = TypeVar("T")

NAMES = {
    "stochastic": "Stochastic bids",
    "ladder": "Planner's ladder",
    "expected_value": "Expected-value bids",
    "rule": "Water-value rule",
    UNINFORMED: "Without known inputs",
    WITH_RESERVES: "With reserves",
    PERFECT: "Perfect foresight",
}
MONEY = {
    "profit": "Profit, EUR",
    "assumed_profit": "Profit under the penalty, EUR",
    "imbalance_penalty": "Imbalance, EUR",
    "assumed_penalty": "The penalty, EUR",
    "reserve_sales": "Reserves, EUR",
}
ENERGY = {
    "production_mwh": "Production, MWh",
    "bought_mwh": "Bought, MWh",
    "imbalance_mwh": "Imbalance, MWh",
    "spill_mwh": "Spill, MWh",
}


def backtest_summary(result: Backtest, resumable: Path | None) -> list[Block]:
    blocks: list[Block] = [
        *(
            _verdict(name, result.differences[name]["profit"])
            for name in result.differences
            if name != PERFECT
        ),
        _table(result.totals, MONEY, whole),
        _table(result.totals, ENERGY, whole),
    ]
    if result.differences:
        blocks += [
            f"The stochastic bids less each of the others, with {100 * result.confidence:g}% intervals:",
            _table(result.differences, MONEY, _with_limits),
        ]
    elif result.days < LEAST_DAYS:
        blocks.append(f"Intervals need {LEAST_DAYS} days or more.")
    blocks.append(
        f"The inflows are {result.inflows}. Profit includes the change in the stored water's value."
    )
    blocks.append(
        "Imbalance is settled at its real price, with the fee. The assumed penalty is shown beside that."
        if result.settlement == "real"
        else "Imbalance pays the assumed penalty, on which the leads depend. Better, give imbalance_prices=."
    )
    if broken := [NAMES[name] for name, sums in result.totals.items() if round(sums["violation_penalty"])]:
        blocks.append(f"Limits were broken, at a cost that the profit includes: {', '.join(broken)}.")
    blocks += counterflow_remarks(result.tables)
    if resumable:
        blocks.append(f"The run was stopped. Continue it with `hydroplan backtest resume={resumable}`.")
    elif not result.converged:
        blocks.append("Some days fell short of solver.gap or method.tolerance. Raise their limits.")
    return blocks


def _table(
    figures: dict[str, dict[str, T]], headings: dict[str, str], written: Callable[[T], str]
) -> TextTable:
    """A row for each strategy, and a column for each of these figures that the result has."""
    keys = [key for key in headings if key in next(iter(figures.values()))]
    rows = [[NAMES[name], *(written(values[key]) for key in keys)] for name, values in figures.items()]
    return TextTable(["", *(headings[key] for key in keys)], rows)


def _with_limits(interval: Interval, unit: str = "") -> str:
    return f"{whole(interval.estimate)}{unit} ({whole(interval.low)} to {whole(interval.high)})"


def _verdict(other: str, lead: Interval) -> str:
    sure = "" if lead.low > 0 or lead.high < 0 else ", which may be chance"
    if other == UNINFORMED:
        return f"The known inputs were worth {_with_limits(lead, ' EUR')}{sure}."
    if other == WITH_RESERVES:
        return f"Selling reserves added {_with_limits(Interval.exact(0) - lead, ' EUR')}{sure}."
    way = "more" if lead.estimate >= 0 else "less"
    amount = whole(abs(lead.estimate))
    return f"The stochastic bids earned {amount} EUR {way} than the {NAMES[other].lower()}{sure}."
