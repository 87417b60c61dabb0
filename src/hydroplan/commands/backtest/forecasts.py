"""What the bidders and the dispatch could know of each day."""

from dataclasses import dataclass, replace

from forecast.generators.quarters import Quarters
from forecast.series import DAY, HOUR, QUARTER, Calendar, Scenarios
from hydroplan.commands.backtest.keys import Config
from hydroplan.inputs.forecaster import Forecaster
from hydroplan.inputs.realisation import Realisation
from hydroplan.inputs.water_value import water_for_plan
from optimize.engine import Work
from optimize.journal import Journal
from optimize.models.parts import WaterValue
from optimize.streams import Stream
from optimize.watercourse import River

QUARTER_DAYS = 365  # before a day, from which the variation inside the hour is learned


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """Forecasts from the histories as they stood."""

    keys: Config
    realised: Realisation
    work: Work
    journal: Journal

    def at_noon(self, day: Calendar, informed: bool) -> Scenarios:
        forecaster = forecaster_for(self.realised, day)
        if not informed:
            forecaster = replace(forecaster, known={})
        random = Stream.DAY_FORECAST.random(self.keys.seed, day.start.toordinal())
        return forecaster.sampler(day, "sobol").draw(self.keys.n, random)

    def water_value(self, river: River, day: Calendar) -> tuple[WaterValue, bool]:
        forecaster = forecaster_for(self.realised, day)
        return water_for_plan(self.keys, river, day, forecaster, self.work, self.journal)

    def at_midnight(self, real: Scenarios) -> Scenarios:
        inflows = replace(self.realised.forecaster, at_noon=False).expected_inflows(real.calendar)
        return replace(real, series=inflows | {"price": real.price})


def forecaster_for(realised: Realisation, day: Calendar) -> Forecaster:
    """A price generator from before the market had quarters learns them from the prices before the day."""
    forecaster = realised.forecaster
    generator = forecaster.generators["price"]
    if day.step == HOUR or generator.description.quarters is not None:
        return forecaster
    past = realised.prices.values["price"][day.start - QUARTER_DAYS * DAY : day.start - QUARTER]
    learned = generator.described_as(quarters=Quarters.fit(past, generator.description.timezone))
    return replace(forecaster, generators=forecaster.generators | {"price": learned})
