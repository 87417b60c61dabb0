"""`hydroplan simulate`"""

from typing import Any

from pydantic import Field, field_validator

from hydroplan.commands import Context, Outcome
from hydroplan.inputs.workers import started_workers
from hydroplan.inputs.years import settings_of
from hydroplan.keys.simulation import SimulationKeys
from hydroplan.output.blocks import Block
from hydroplan.output.formats import result_files
from hydroplan.output.simulation import simulation_summary
from hydroplan.simulating import simulated
from optimize.long_term.accounts import Simulation, books, differences, inflow_transitions, totals
from optimize.long_term.simulator import PolicyName


class Config(SimulationKeys):
    policy: tuple[PolicyName, ...] = Field(min_length=1)
    confidence: float = Field(ge=0.5, lt=1)

    @field_validator("policy", mode="before")
    @classmethod
    def _listed(cls, policy: Any) -> Any:
        return [policy] if isinstance(policy, str) else policy

    @property
    def policies(self) -> list[PolicyName]:
        return list(dict.fromkeys(self.policy))

    @property
    def sdp_is_unlike_the_others(self) -> bool:
        plant = self.loaded_river.plants[0]
        detailed = self.sdp.units and bool(plant.units or plant.level_curve)
        return self.runs_sdp and len(self.policies) > 1 and (detailed or self.sells_reserves)


def run(config: Config, context: Context) -> Outcome:
    river, wanted = config.loaded_river, settings_of(config)
    with started_workers(config) as workers, context.stoppable() as stop:
        runs = simulated(config, wanted, workers, stop, context.progress)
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
        confidence=config.confidence,
        differences=differences(tables["years"], config.confidence),
        inflow_transitions=inflow_transitions(river, years).tolist(),
        tables=tables,
    )

    def plots() -> list[Block]:
        from hydroplan.report.simulation import simulation_plots

        return simulation_plots(result, river)

    title = (
        f"{river.name} through {config.weeks} weeks of {', '.join(str(own['year']) for own in result.years)}"
    )
    summary = simulation_summary(result, len(wanted), config.sdp_is_unlike_the_others)
    return Outcome(result, title, summary, lambda: result_files(result), plots, result.converged)
