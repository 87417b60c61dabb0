"""The run of `water-value`."""

from contextlib import nullcontext

from forecast.series import HOUR, Calendar, Scenarios
from hydroplan.commands.water_value.keys import Config
from hydroplan.commands.water_value.summary import valuation_files, valuation_summary
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.given import CONDITIONS, given_scenarios
from hydroplan.inputs.workers import started_work
from hydroplan.outcome import Context, Outcome
from hydroplan.output.unfinished import journal_for
from hydroplan_base import InputError
from optimize.journal import Journal
from optimize.water_values.interface import ValuationTask


def run(config: Config, context: Context) -> Outcome:
    river, method = config.loaded_river, config.method
    method.check(river)
    if config.risk.weight and not method.is_multistage:
        raise InputError(f"method={method.name} weighs no risk. Remove risk.weight, or add method=sddp.")
    if config.resume and not method.is_multistage:
        raise InputError(f"method={method.name} keeps no progress. Remove resume=, or add method=sddp.")
    plan, future = _future(config)
    with (
        started_work(config, context) as work,
        journal_for(config, config.resume, work.stop)
        if method.is_multistage
        else nullcontext(Journal()) as journal,
    ):
        result = method.valuation(
            ValuationTask(river, config.river_as_filed, plan, future, config.seed, work, config.risk, journal)
        )
    title, summary = f"The value of {river.name}'s water on {result.date}", valuation_summary(result, method)
    home = (config.resume or config.out) if method.is_multistage else None
    if work.stop.requested and home:
        summary.append(f"Continue the run with `hydroplan water-value resume={home}`.")
    finished = None if work.stop.requested else home
    return Outcome(
        result,
        title,
        summary,
        lambda: valuation_files(result),
        (result, river),
        result.converged,
        finished=finished,
    )


def _future(config: Config) -> tuple[Calendar, Forecaster | Scenarios]:
    """The planned day, and where its scenarios come from."""
    if filed := config.method.filed_future(config.loaded_river):
        source, first_day = filed
        names = [key for key in ("scenarios", *CONDITIONS) if getattr(config, key) is not None]
        if config.start not in (None, first_day):
            names.append("start")
        if names:
            raise InputError(
                f"{source} already sets the future and its calendar. Remove {'=, '.join(names)}=, "
                "or else that file."
            )
        return config.market_days(first_day, 1, HOUR), Forecaster(config)
    if (given := given_scenarios(config)) is None:
        return config.market_days(config.first_day, 1, HOUR), Forecaster.for_planning(config)
    return given.calendar.days()[0], given
