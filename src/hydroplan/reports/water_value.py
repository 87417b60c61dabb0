"""Water values, as files and in a planner's words."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

from hydroplan.reports.blocks import Block, TextTable, cell, counted, whole
from hydroplan.reports.files import json_bytes, result_files
from optimize.water_values.settings import Ldr, Method, Sddp, Sdp, WeekAhead
from optimize.water_values.values import Valuation, WaterValues

INCOME_NAMES = {
    "energy_sales": "Energy",
    "reserve_sales": "Reserves",
    "production_fee": "Production fee",
    "start_cost": "Starts",
    "violation_penalty": "Minimum flow not kept",
    "stock_gain": "Change in stored water",
    "profit": "Profit",
}


def water_value_bytes(values: WaterValues) -> bytes:
    return json_bytes(values.model_dump(mode="json", exclude_defaults=True))


def valuation_files(result: Valuation) -> dict[str, bytes]:
    values = {"water_value.json": water_value_bytes(result.values)}
    return values | ({"chain.json": json_bytes(result.chain)} if result.chain else {}) | result_files(result)


def valuation_summary(result: Valuation, method: Method) -> list[Block]:
    rows = [
        [storage.name, f"{storage.start_fill:.0%}", f"{result.marginal_eur_mwh[storage.name]:.2f}"]
        for storage in result.river.storages
    ]
    today = TextTable(["Reservoir", "Filling", "EUR/MWh"], rows)
    sections: dict[str, tuple[Callable[[Valuation, Any], list[Block]], ...]] = {
        "week_ahead": (_week_ahead,),
        "sddp": (_passes,),
        "ldr": (_rules,),
        "sdp": (_recursion, _income),
    }
    return [today, *(block for section in sections.get(method.name, ()) for block in section(result, method))]


def _week_ahead(result: Valuation, method: WeekAhead) -> list[Block]:
    target = method.target_fill
    usual = "at the season's levels, or after less than a year, at the river's start volumes."
    return [
        f"Where the day's plans end, the {result.cut_count} cuts overstate the value "
        f"by about {result.cut_error:.2%} of its profit.",
        f"They come from {result.scenarios} scenarios, each run with foresight, that end with the reservoirs "
        + (usual if target is None else f"{target:.0%} full."),
    ]


def _passes(result: Valuation, method: Sddp) -> list[Block]:
    policy, is_averse = result.policy, result.policy is not None and result.gap is None
    measure = "a risk-weighted profit" if is_averse else "an expected profit"
    bound = (
        f"After {counted(result.passes or 0, 'pass', 'passes')}, no policy has {measure} of more than "
        f"{result.bound:z,.0f} EUR over {counted(result.weeks or 0, 'week')}, discounted. Water left at the "
        f"end is worth {result.closing_eur_mwh:.2f} EUR/MWh."
    )
    if policy is None:
        return [bound, "The run was stopped before its policy was tried."]
    return [
        bound,
        f"In the same model, the cuts earn {policy.estimate:z,.0f} EUR on average ({result.confidence:.0%} "
        f"interval: {policy.low:z,.0f} to {policy.high:z,.0f})"
        + ("." if is_averse else f", which is {result.gap:z.2%} below the bound."),
    ]


def _rules(result: Valuation, method: Ldr) -> list[Block]:
    dual = f"{result.dual:z,.0f} EUR, or {result.gap:z.1%} more"
    forms = ".2f", ",.0f", ".0%"
    rows = [
        [name, *map(cell, figures, forms)]
        for name, *figures in result.tables["flexibility"].itertuples(index=False)
    ]
    return [
        f"Over {result.weeks} weeks the rules earn {result.primal:z,.0f} EUR, discounted. "
        + (
            f"Within the box, no policy earns more than {dual}."
            if result.dual_is_bound
            else f"The dual is {dual}. With the generator's covariances that is an estimate, and no bound."
        ),
        f"Water left at the end is worth {result.closing_eur_mwh:.2f} EUR/MWh.",
        TextTable(["Reservoir", "Regulation, years", "Utilisation, hours", "Load factor"], rows),
    ]


def _recursion(result: Valuation, method: Sdp) -> list[Block]:
    passes, change = result.passes, result.change
    if change is None:
        settled = "The water values have not converged: the run was stopped in its first pass."
    elif change <= method.tolerance:
        settled = f"After {passes} passes, the water values repeat from year to year within {change:.3%}."
    else:
        settled = (
            f"The water values have not converged: after {passes} passes they still change by {change:.2%} "
            "from year to year. Raise method.max_passes."
        )
    errors = [
        f"In the {part}, the table of plans fell short of the week's model by {error:.3%} of a week's income."
        + (" That is over method.tolerance. Raise method.max_solves." if error > method.tolerance else "")
        for part, error in (("recursion", result.table_error), ("simulation", result.simulation_error))
        if error is not None
    ]
    return [
        settled,
        *errors,
        "For `solve`, the file holds their concave envelope, which overstates the value by at most "
        f"{result.envelope_error_eur:z,.0f} EUR.",
    ]


def _income(result: Valuation, method: Sdp) -> list[Block]:
    if result.income is None:
        return ["The run was stopped before its years were simulated."]
    rows = [[label, *map(whole, astuple(result.income[name]))] for name, label in INCOME_NAMES.items()]
    return [
        f"Income in EUR a year, over {result.years:,} synthetic years from the chain, with the recursion by "
        f"the {method.recursion.upper()}, and the simulation by the {method.simulation.upper()}:",
        TextTable(["", "Mean", f"{result.confidence:.0%} interval: low", "High"], rows),
    ]
