"""A backtest's result, as files and in a trader's words."""

from pathlib import Path

from hydroplan.output.blocks import Block, Table
from hydroplan.output.counterflow import counterflow_remarks
from hydroplan.output.formats import whole
from optimize.measures.intervals import Interval
from optimize.simulation.backtest.result import LEAST_DAYS, PERFECT, UNINFORMED, Backtest

NAMES = {
    "stochastic": "Stochastic bids",
    "ladder": "Planner's ladder",
    "expected_value": "Expected-value bids",
    "rule": "Water-value rule",
    UNINFORMED: "Without known inputs",
    "perfect": "Perfect foresight",
}
HEADINGS = {"profit": "Profit, EUR", "imbalance_mwh": "Imbalance, MWh", "spill_mwh": "Spill, MWh"}


def backtest_summary(result: Backtest, resumable: Path | None) -> list[Block]:
    shown = HEADINGS | {"imbalance_penalty": "Imbalance penalty, EUR", "production_mwh": "Production, MWh"}
    if "counterflow" in result.tables:
        shown["bought_mwh"] = "Bought, MWh"
    totals = [[NAMES[name], *(whole(sums[key]) for key in shown)] for name, sums in result.totals.items()]
    blocks: list[Block] = [
        *(
            _verdict(name, result.differences[name]["profit"])
            for name in result.differences
            if name != PERFECT
        ),
        Table(["", *shown.values()], totals),
    ]
    if result.differences:
        rows = [
            [
                NAMES[name],
                *(f"{whole(i.estimate)} ({whole(i.low)} to {whole(i.high)})" for i in leads.values()),
            ]
            for name, leads in result.differences.items()
        ]
        blocks += [
            f"The stochastic bids less each of the others, with {100 * result.confidence:g}% intervals:",
            Table(["", *HEADINGS.values()], rows),
        ]
    else:
        blocks.append(f"Intervals need {LEAST_DAYS} days or more.")
    blocks.append(
        f"The inflows are {result.inflows}. Profit includes the change in the stored water's value."
    )
    if broken := [NAMES[name] for name, sums in result.totals.items() if sums["violation_penalty"] < 0]:
        blocks.append(f"Limits were broken, at a cost that the profit includes: {', '.join(broken)}.")
    blocks += counterflow_remarks(result.tables)
    if resumable:
        blocks.append(f"The run was stopped. Continue it with `hydroplan backtest resume={resumable}`.")
    elif not result.converged:
        blocks.append("Some days fell short of solver.gap or method.tolerance. Raise their limits.")
    return blocks


def _verdict(other: str, lead: Interval) -> str:
    sure = "" if lead.low > 0 or lead.high < 0 else ", which may be chance"
    if other == UNINFORMED:
        interval = f"{whole(lead.low)} to {whole(lead.high)}"
        return f"The known inputs were worth {whole(lead.estimate)} EUR ({interval}){sure}."
    way = "more" if lead.estimate >= 0 else "less"
    amount = whole(abs(lead.estimate))
    return f"The stochastic bids earned {amount} EUR {way} than the {NAMES[other].lower()}{sure}."
