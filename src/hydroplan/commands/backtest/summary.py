"""A backtest's result, as files and in a trader's words."""

from pathlib import Path

from hydroplan.output.blocks import Block, Table
from hydroplan.output.counterflow import counterflow_remarks
from hydroplan.output.formats import whole
from optimize.measures.intervals import Interval
from optimize.simulation.backtest.result import LEAST_DAYS, PERFECT, UNINFORMED, WITH_RESERVES, Backtest

NAMES = {
    "stochastic": "Stochastic bids",
    "ladder": "Planner's ladder",
    "expected_value": "Expected-value bids",
    "rule": "Water-value rule",
    UNINFORMED: "Without known inputs",
    WITH_RESERVES: "With reserves",
    PERFECT: "Perfect foresight",
}
HEADINGS = {
    "profit": "Profit, EUR",
    "assumed_profit": "Under the penalty, EUR",
    "imbalance_mwh": "Imbalance, MWh",
    "spill_mwh": "Spill, MWh",
    "imbalance_penalty": "Imbalance cost, EUR",
    "assumed_penalty": "Assumed cost, EUR",
    "reserve_sales": "Reserves, EUR",
    "production_mwh": "Production, MWh",
    "bought_mwh": "Bought, MWh",
}


def backtest_summary(result: Backtest, resumable: Path | None) -> list[Block]:
    shown = {key: heading for key, heading in HEADINGS.items() if key in result.totals["stochastic"]}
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
            [NAMES[name], *map(_with_limits, leads.values())] for name, leads in result.differences.items()
        ]
        blocks += [
            f"The stochastic bids less each of the others, with {100 * result.confidence:g}% intervals:",
            Table(["", *(HEADINGS[key] for key in next(iter(result.differences.values())))], rows),
        ]
    elif result.days < LEAST_DAYS:
        blocks.append(f"Intervals need {LEAST_DAYS} days or more.")
    blocks.append(
        f"The inflows are {result.inflows}. Profit includes the change in the stored water's value."
    )
    blocks.append(
        "Imbalance is settled at its real price, with the fee. The assumed penalty is shown beside that."
        if result.settlement == "real"
        else "Imbalance pays the assumed penalty, on which the leads depend. Give imbalance_prices= if you can."
    )
    if broken := [NAMES[name] for name, sums in result.totals.items() if round(sums["violation_penalty"])]:
        blocks.append(f"Limits were broken, at a cost that the profit includes: {', '.join(broken)}.")
    blocks += counterflow_remarks(result.tables)
    if resumable:
        blocks.append(f"The run was stopped. Continue it with `hydroplan backtest resume={resumable}`.")
    elif not result.converged:
        blocks.append("Some days fell short of solver.gap or method.tolerance. Raise their limits.")
    return blocks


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
