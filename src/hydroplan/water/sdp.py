"""`method=sdp`"""

import numpy as np

from hydroplan.keys.shared import PlanningKeys
from hydroplan.streams import Stream
from hydroplan.water import Work
from optimize.measures.intervals import Interval
from optimize.rivers.river import River
from optimize.sdp.chain_file import chain_record
from optimize.sdp.chains import Chains
from optimize.sdp.problem import YearProblem
from optimize.sdp.recursion import Recursion, Tabulation, solve_recursion
from optimize.sdp.settings import SdpSettings
from optimize.sdp.simulation import INCOMES, simulate_years
from optimize.water.result import Valuation
from optimize.water.sdp import SdpValuation

CONFIDENCE = 0.95


def valuation(keys: PlanningKeys, method: SdpSettings, chains: Chains, work: Work) -> Valuation:
    recursion, table = solved_recursion(keys, method, keys.loaded_river, chains, work)
    operated = simulated = None
    with work.stop.abandonable():
        work.stop.check()
        operated, simulated = simulate_years(
            recursion, table, method, Stream.CHAIN_YEARS.random(keys.seed), *work
        )
    found, income = SdpValuation(recursion), None
    tables = {"marginal_values": found.marginal_values(), "surface": found.surface()}
    if operated:
        years = operated.years()
        tables |= {"years": years, "percentiles": operated.percentiles(), "durations": operated.durations()}
        income = {name: Interval.of_mean(years[name].to_numpy(), (1 - CONFIDENCE) / 2) for name in INCOMES}
    return Valuation.of(
        found.water_values(),
        keys.loaded_river,
        found.today_eur_mwh(),
        converged=bool(operated) and all(recursion.converged(own, method) for own in (table, simulated)),
        seed=keys.seed,
        recursion=method.recursion,
        simulation=method.simulation,
        reserves=chains.has_reserves,
        passes=recursion.passes,
        change=_measured(recursion.change),
        table_error=table and _measured(table.error),
        simulation_error=simulated and _measured(simulated.error),
        envelope_error_eur=found.envelope_error_eur,
        years=income and method.years,
        confidence=income and CONFIDENCE,
        income=income,
        chain=chain_record(chains),
        tables=tables,
    )


def solved_recursion(
    keys: PlanningKeys, method: SdpSettings, river: River, chains: Chains, work: Work
) -> tuple[Recursion, Tabulation | None]:
    problem = YearProblem.of(river, chains, method, method.recursion)
    return solve_recursion(problem, method, Stream.TABLE.random(keys.seed), *work, method.tabulate)


def _measured(figure: float) -> float | None:
    """A run may be stopped before it has any."""
    return figure if np.isfinite(figure) else None
