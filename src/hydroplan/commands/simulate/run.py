"""The run of `simulate`."""

from hydroplan.commands.simulate.keys import Config
from hydroplan.commands.simulate.summary import simulation_summary
from hydroplan.commands.simulate.years import inputs_by_year, simulated
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.formats import result_files
from optimize.simulation.long_term.result import (
    Simulation,
    differences,
    inflow_transitions,
    simulation_tables,
    totals,
)


def run(config: Config, context: Context) -> Outcome:
    river, wanted = config.loaded_river, inputs_by_year(config)
    with started_work(config, context) as work:
        runs = simulated(config, wanted, work)
    year_inputs = wanted[: len(runs)]
    years = [inputs.year for inputs in year_inputs]
    tables = simulation_tables(river, years, runs)
    result = Simulation(
        weeks=config.weeks,
        converged=len(runs) == len(wanted)
        and all(run.converged for by_policy in runs for run in by_policy.values()),
        seed=config.seed,
        overlaps_training=any(inputs.realised.overlaps_training for inputs in year_inputs),
        years=[inputs.record() for inputs in year_inputs],
        totals=totals(tables["years"]),
        confidence=config.confidence,
        differences=differences(tables["years"], config.confidence),
        inflow_transitions=inflow_transitions(river, years).tolist(),
        tables=tables,
    )

    numbers = ", ".join(str(year["year"]) for year in result.years)
    title = f"{river.name} through {config.weeks} weeks of {numbers}"
    summary = simulation_summary(result, len(wanted), config.sdp_is_unlike_the_others)
    return Outcome(result, title, summary, lambda: result_files(result), (result, river), result.converged)
