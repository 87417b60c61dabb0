"""`hydroplan water-value`"""

from functools import partial

from forecast.calendar import HOUR, Calendar
from forecast.scenarios import Scenarios
from hydroplan.commands import Context, Outcome
from hydroplan.inputs.chains import chains_for, filed_chains
from hydroplan.inputs.given import given_scenarios
from hydroplan.inputs.supply import Supply
from hydroplan.inputs.workers import started_workers
from hydroplan.keys.shared import ValuingKeys
from hydroplan.output.blocks import Block
from hydroplan.output.water import valuation_files, valuation_summary
from hydroplan.water import Work, ldr, sdp, week_ahead
from optimize.sdp.chains import Chains
from optimize.sdp.settings import SdpSettings
from optimize.sdp.station import check_river
from optimize.water.settings import LdrSettings


class Config(ValuingKeys):
    @property
    def runs_linear_models(self) -> bool:
        return not self.runs_sdp


def run(config: Config, context: Context) -> Outcome:
    river, method = config.loaded_river, config.method
    if isinstance(method, SdpSettings):
        value = partial(sdp.valuation, config, method, _chains(config, method, context))
    elif isinstance(method, LdrSettings):
        value = partial(ldr.valuation, config, method, *_future(config))
    else:
        value = partial(week_ahead.valuation, config, method, *_future(config))
    with started_workers(config) as workers, context.stoppable() as stop:
        result = value(Work(workers, stop, context.progress))

    def plots() -> list[Block]:
        from hydroplan.report.water import water_plots

        return water_plots(result)

    title, summary = f"The value of {river.name}'s water on {result.date}", valuation_summary(result, method)
    return Outcome(result, title, summary, lambda: valuation_files(result), plots, result.converged)


def _future(config: Config) -> tuple[Calendar, Supply | Scenarios]:
    """The planned day, and where its scenarios come from."""
    if (given := given_scenarios(config)) is None:
        return config.market_days(config.first_day, 1, HOUR), Supply.for_planning(config)
    return given.calendar.days()[0], given


def _chains(config: Config, method: SdpSettings, context: Context) -> Chains:
    check_river(config.loaded_river)
    if method.chain is not None:
        return filed_chains(config, method)
    day, source = _future(config)
    return chains_for(config, method, day.start, source, context.progress)
