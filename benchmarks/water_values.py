"""What each method's water values earn, when Skellefteälven is run day by day through two years.

Each day is planned at its real prices, so that no bidding blurs the comparison. The inflows are a synthetic
path. Each method runs on one core, and its times are CPU seconds.

python -m benchmarks.water_values PRICE_FILE PRICE_MODEL [METHOD ...]
"""

import logging
import sys
import time

import pandas as pd

from benchmarks.measure import machine
from forecast.series.calendar import HOUR
from hydroplan.base import Stop
from hydroplan.inputs.case import Case
from hydroplan.inputs.realisation import Realisation
from hydroplan.inputs.water_value import water_for_plan
from optimize.engine.workers import Work
from optimize.models.parts.water_value import FlatWaterValue
from optimize.planning.settlement import accounts_of, accounts_table, violation_price
from optimize.repeating import Journal
from optimize.simulation.backtest import Bidding
from optimize.simulation.loop import Policy, run_policy
from optimize.water_values.methods import VALUERS
from optimize.water_values.settings import ValuationTask
from tests.cases import case_of

START, DAYS = "2024-01-01", 2 * 364
# The days between valuations, and the keys. Only the file of sddp serves a whole year.
METHODS = {"week_ahead": (14, ["method.scenarios=8"]), "ldr": (28, []), "sddp": (364, [])}


class Planner(Policy):
    def __init__(self, case, forecaster, every):
        self.case, self.forecaster, self.every, self.seconds, keys = case, forecaster, every, [], case.keys
        self.bidding = Bidding(keys.market, keys.problem, keys.solver, keys.risk, Work())

    def dispatch(self, number, today, real):
        case, keys, day = self.case, self.case.keys, real.calendar
        valuer = VALUERS[keys.method.name]
        if not number % self.every:
            began = time.process_time()
            task = ValuationTask(today, case.river_as_filed, day, self.forecaster, keys.seed, Work())
            if keys.method.name == "sddp":
                self.filed = Case(
                    keys.changed(water_value=valuer.valuation(keys.method, task).values), case.now
                )
            else:
                self.water = valuer.cuts(keys.method, task)[0]
            self.seconds.append(time.process_time() - began)
        if keys.method.name == "sddp":
            self.water = water_for_plan(self.filed, today, day, self.forecaster, Work(), Journal())[0]
        return self.bidding.dispatch(today, self.water, real, None)


def two_years(prices, price_model, method):
    every, more = METHODS[method]
    given = [f"prices={prices}", f"price_model={price_model}", f"start={START}", f"method={method}", *more]
    case = case_of("backtest", *given)
    keys = case.keys
    river, calendar = case.river, case.market_days(case.first_day, DAYS, HOUR)
    realised = Realisation.from_case(case, calendar.first_day, calendar.last_day, None)
    real, planner = realised.on(calendar), Planner(case, realised.forecaster, every)
    steps = list(run_policy(river, planner, [real.on(day) for day in calendar.days()], Stop()))
    water = FlatWaterValue(real.price.mean())
    violation_eur_mwh = violation_price(river, real, water)
    days = accounts_table([accounts_of(step, water, violation_eur_mwh, keys.market) for step in steps], river)
    years = days.groupby(days.index // 364)[["profit", "stock_gain", "violation_penalty", "spill_mwh"]].sum()
    print(f"{method}: {len(planner.seconds)} valuations of {pd.Series(planner.seconds).mean():.0f} s.")
    print(f"In millions, with stored water at the mean price of {real.price.mean():.2f} EUR/MWh:")
    print(pd.concat([years, years.sum().to_frame("all").T]).div(1e6).round(3), flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(machine())
    for name in sys.argv[3:] or METHODS:
        two_years(*sys.argv[1:3], name)
