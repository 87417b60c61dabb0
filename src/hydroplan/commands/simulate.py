"""`hydroplan simulate`"""

from typing import Any

from pydantic import Field, field_validator

from hydroplan.commands import Context, Outcome
from hydroplan.output.blocks import Block
from hydroplan.output.formats import result_files
from hydroplan.output.simulation import simulation_summary
from hydroplan.workers import started_workers
from hydroplan.years import SimulationKeys, settings_of, simulated
from optimize.long_term.accounts import Simulation, books, inflow_transitions, totals
from optimize.long_term.simulator import PolicyName


class Config(SimulationKeys):
    policy: tuple[PolicyName, ...] = Field(min_length=1)

    @field_validator("policy", mode="before")
    @classmethod
    def _listed(cls, policy: Any) -> Any:
        return [policy] if isinstance(policy, str) else policy


def run(config: Config, context: Context) -> Outcome:
    river, wanted, policies = config.loaded_river, settings_of(config), list(dict.fromkeys(config.policy))
    with started_workers(config) as workers, context.stoppable() as stop:
        runs = simulated(config, wanted, policies, workers, stop, context.progress)
    settings = wanted[: len(runs)]
    years = [setting.year for setting in settings]
    tables = books(river, years, runs)
    result = Simulation(
        weeks=config.weeks,
        converged=len(runs) == len(wanted) and all(run.converged for own in runs for run in own.values()),
        seed=config.seed,
        overlaps_training=any(setting.past.overlaps_training for setting in settings),
        years=[setting.record() for setting in settings],
        totals=totals(tables["years"]),
        inflow_transitions=inflow_transitions(river, years).tolist(),
        tables=tables,
    )

    def plots() -> list[Block]:
        from hydroplan.report.simulation import simulation_plots

        return simulation_plots(result, river)

    title = (
        f"{river.name} through {config.weeks} weeks of {', '.join(str(own['year']) for own in result.years)}"
    )
    summary = simulation_summary(result, len(wanted))
    return Outcome(result, title, summary, lambda: result_files(result, {}), plots, result.converged)
