"""`hydroplan simulate`"""

from hydroplan.commands.execution import command
from hydroplan.commands.keys import SimulateKeys
from hydroplan.commands.long_run import long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import Case
from hydroplan.inputs.realisation import YearInputs, inputs_by_year, simulated
from hydroplan.reports.files import result_files
from hydroplan.reports.simulate import simulation_summary
from optimize.simulation.long_term import (
    Run,
    Simulation,
    differences,
    inflow_transitions,
    simulation_tables,
    totals,
)
from optimize.simulation.settings import PolicyName
from optimize.watercourse.river import River


def run_simulate(keys: SimulateKeys, context: Context) -> Outcome[Simulation]:
    case = Case(keys, context.now)
    river, wanted = case.river, inputs_by_year(case)
    with long_run(keys, context) as run:
        runs = simulated(case, wanted, run.work)
    result = _result(keys, river, wanted, runs)
    numbers = ", ".join(str(year["year"]) for year in result.years)
    title = f"{river.name} through {keys.weeks} weeks of {numbers}"
    summary = simulation_summary(result, len(wanted), _sdp_is_unlike_the_others(keys, river))
    plots = Plots("hydroplan.reports.plots.long_term:simulate_plots", (result, river))
    return Outcome(result, title, summary, lambda: result_files(result), plots, result.converged)


simulate = command(SimulateKeys, run_simulate)


def _result(
    keys: SimulateKeys, river: River, wanted: list[YearInputs], runs: list[dict[PolicyName, Run]]
) -> Simulation:
    year_inputs = wanted[: len(runs)]
    years = [inputs.year for inputs in year_inputs]
    tables = simulation_tables(river, years, runs)
    return Simulation(
        weeks=keys.weeks,
        converged=len(runs) == len(wanted)
        and all(run.converged for by_policy in runs for run in by_policy.values()),
        seed=keys.seed,
        overlaps_training=any(inputs.realised.overlaps_training for inputs in year_inputs),
        years=[inputs.record() for inputs in year_inputs],
        totals=totals(tables["years"]),
        confidence=keys.confidence,
        differences=differences(tables["years"], keys.confidence),
        inflow_transitions=inflow_transitions(river, years).tolist(),
        tables=tables,
    )


def _sdp_is_unlike_the_others(keys: SimulateKeys, river: River) -> bool:
    plant = river.plants[0]
    detailed = keys.sdp.units and bool(plant.units or plant.tailwater_m is not None)
    return keys.runs_sdp and len(keys.policies) > 1 and (detailed or keys.sells_reserves)
