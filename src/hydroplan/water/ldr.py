"""`method=ldr`"""

import pandas as pd

from forecast.calendar import WEEK, YEAR_WEEKS, Calendar
from forecast.errors import InputError
from forecast.scenarios import Scenarios
from hydroplan.inputs.supply import Supply
from hydroplan.keys.shared import PlanningKeys
from hydroplan.streams import Stream
from hydroplan.water import Work
from optimize.long_term.aggregate import flexibility
from optimize.rivers.river import River
from optimize.water.ldr import RuleValuation
from optimize.water.result import Valuation
from optimize.water.settings import LdrSettings
from optimize.water.values import WaterValues


def valuation(
    keys: PlanningKeys, method: LdrSettings, day: Calendar, source: Supply | Scenarios, work: Work
) -> Valuation:
    river = keys.loaded_river
    found = solved_rules(keys, method, river, day, source, True, work)
    problem, mean = found.problem, found.problem.mean
    assert found.dual is not None
    primal, dual = found.rules[0].profit - found.opening_value, found.dual - found.opening_value
    rivers = [river] if problem.river is river else [problem.river, river]
    figures = pd.concat(
        [flexibility(own, own.inflow(mean)[0].mean(axis=1)) for own in rivers], ignore_index=True
    )
    return Valuation.of(
        WaterValues.of(method.name, mean.calendar.start.date(), river, found.cuts),
        problem.river,
        found.marginal_eur_mwh(),
        converged=len(found.fills) == len(set(method.fills)),
        seed=keys.seed,
        weeks=mean.calendar.periods,
        closing_eur_mwh=found.end_eur_mwh,
        primal=primal,
        dual=dual,
        gap=(dual - primal) / (abs(primal) or 1),
        dual_is_bound=method.covariance == "independent",
        tables={"marginal_values": found.marginal_values(), "levels": found.levels(), "flexibility": figures},
    )


def solved_rules(
    keys: PlanningKeys,
    method: LdrSettings,
    river: River,
    plan: Calendar,
    source: Supply | Scenarios,
    with_dual: bool,
    work: Work,
) -> RuleValuation:
    """From the start of `plan`, so that the forecast sees no history of the plan's own days."""
    if isinstance(source, Scenarios):
        given = source.calendar
        weeks = (given.end - given.start) // WEEK
        if WEEK % given.step or weeks < (method.weeks or 1):
            raise InputError(
                f"{source.source}: method=ldr needs {method.weeks or 'whole'} weeks, in steps that divide a "
                "week. Give a longer file, or lower method.weeks."
            )
        weekly, usual = source.on(Calendar(given.start, WEEK, method.weeks or weeks)), 0.0
    else:
        work.progress("Drawing scenarios")
        calendar = Calendar(plan.start, WEEK, method.weeks or YEAR_WEEKS)
        sampler = source.sampler(calendar, "sobol")
        sampler.check(method.scenarios, f"method.scenarios={method.scenarios}")
        weekly = sampler.draw(method.scenarios, Stream.FUTURE.random(keys.seed))
        usual = max(float(weekly.price.mean()), 0.0)
    end_eur_mwh = usual if method.closing_value == "auto" else method.closing_value
    return RuleValuation.of(river, weekly, method, end_eur_mwh, with_dual, *work)
