"""`hydroplan water-value`"""

from functools import partial

from forecast.series.calendar import HOUR, Calendar, Scenarios
from hydroplan.base import InputError
from hydroplan.commands.execution import command
from hydroplan.commands.keys import WaterValueKeys
from hydroplan.commands.long_run import long_run
from hydroplan.commands.outcome import Context, Outcome, Plots
from hydroplan.inputs.case import CONDITIONS, Case, given_scenarios
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.reports.water_value import valuation_files, valuation_summary
from optimize.water_values.methods import VALUERS
from optimize.water_values.settings import ValuationTask
from optimize.water_values.values import Valuation


def run_water_value(keys: WaterValueKeys, context: Context) -> Outcome[Valuation]:
    case = Case(keys, context.now)
    river, method = case.river, keys.method
    method.check(river)
    plan, future = _future(case)
    with long_run(keys, context, case.as_run() if method.is_multistage else None) as run:
        task = ValuationTask(
            river, case.river_as_filed, plan, future, keys.seed, run.work, keys.risk, run.journal
        )
        result = VALUERS[method.name].valuation(method, task)
    title = f"The value of {river.name}'s water on {result.date}"
    summary = [*valuation_summary(result, method), *run.advice("water-value")]
    plots = Plots("hydroplan.reports.plots.water_value:water_value_plots", (result, river))
    files = partial(valuation_files, result)
    return Outcome(result, title, summary, files, plots, result.converged, case.as_run(), run.finished)


water_value = command(WaterValueKeys, run_water_value)


def _future(case: Case[WaterValueKeys]) -> tuple[Calendar, Forecaster | Scenarios]:
    """The planned day, and where its scenarios come from."""
    method = case.keys.method
    if (source := method.future_file) and (first_day_of := VALUERS[method.name].first_day):
        first_day = first_day_of(method, case.river)
        names = [key for key in ("scenarios", *CONDITIONS) if getattr(case.keys, key) is not None]
        if case.keys.start not in (None, first_day):
            names.append("start")
        if names:
            raise InputError(
                f"{source} already sets the future and its calendar. Remove {'=, '.join(names)}=, "
                "or else that file."
            )
        return case.market_days(first_day, 1, HOUR), Forecaster(case)
    if (given := given_scenarios(case)) is None:
        return case.market_days(case.first_day, 1, HOUR), Forecaster.for_planning(case)
    return given.calendar.days()[0], given
