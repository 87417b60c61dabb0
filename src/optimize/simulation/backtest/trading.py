"""The strategies through consecutive days, each on its own reservoirs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from forecast.series import Calendar, Scenarios
from optimize.engine import InProcess, Work, Workers
from optimize.journal import Journal
from optimize.market import ReserveResults
from optimize.models.parts import WaterValue, recalled_water_value
from optimize.simulation.backtest.bidding import AtNoon, Bidding, Day, Traded
from optimize.simulation.backtest.result import STOCHASTIC, UNINFORMED
from optimize.simulation.loop import Step, take_step
from optimize.watercourse import River


class Forecasts(Protocol):
    """What could be known of a day before it came."""

    def at_noon(self, day: Calendar, informed: bool) -> Scenarios:
        """The scenarios on its eve. Those that are not `informed` are denied the known inputs."""

    def water_value(self, river: River, day: Calendar) -> tuple[WaterValue, bool]:
        """That at its end, as known on its eve, and whether it is as exact as was asked."""

    def at_midnight(self, real: Scenarios) -> Scenarios:
        """The day with its cleared prices, and its inflows as forecast when it begins."""


@dataclass(eq=False)
class Trading:
    """The bidders of one stretch of days. They share each day's forecast, and the first one's water value."""

    bidding: Bidding
    bidders: Sequence[str]
    forecasts: Forecasts
    reserves: ReserveResults | None
    revalue_days: int
    journal: Journal
    days: list[dict[str, Step]] = field(default_factory=list)  # those that all bidders have finished
    water_values: list[WaterValue] = field(default_factory=list)  # one for each of them, or more
    converged: bool = True

    def run(self, river: River, reals: Sequence[Scenarios]) -> None:
        """Trade until the days end, or a stop is due."""
        stop = self.bidding.work.stop
        # At noon a bidder knows its plan for the rest of the day, but not yet the day's inflow.
        true, expected = dict.fromkeys(self.bidders, river), dict.fromkeys(self.bidders, river)
        with stop.abandonable():
            for real in reals:
                if stop.due:
                    break
                self.bidding.work.progress(f"{real.calendar.first_day}: bidding")
                self._value_water(expected[self.bidders[0]], real.calendar)
                reserves = None if self.reserves is None else self.reserves.on(real.calendar)
                day = Day(real, self.forecasts.at_midnight(real), reserves)
                steps = {}
                for name, traded in dict(self._traded(day, expected, true)).items():
                    steps[name] = take_step(true[name], traded.followed, real)
                    expected[name] = take_step(true[name], traded.planned, day.expected).closing
                    true[name] = steps[name].closing
                    self.converged &= traded.converged
                self.days.append(steps)
        self.converged &= len(self.days) == len(reals)

    def _value_water(self, river: River, day: Calendar) -> None:
        if len(self.days) % self.revalue_days:
            self.water_values.append(self.water_values[-1])
            return
        water, tight = recalled_water_value(
            self.journal, f"{day.first_day}-water", lambda: self.forecasts.water_value(river, day)
        )
        self.bidding.work.stop.check()
        self.water_values.append(water)
        self.converged &= tight

    def _traded(
        self, day: Day, expected: dict[str, River], true: dict[str, River]
    ) -> Iterator[tuple[str, Traded]]:
        """Each bidder's day, from the journal or else anew."""
        calendar, work, left = day.real.calendar, self.bidding.work, []
        for name in self.bidders:
            if record := self.journal.recall(f"{calendar.first_day}-{name}"):
                yield name, Traded.from_record(record)
            else:
                left.append(name)
        kinds = {name != UNINFORMED for name in left}
        forecasts = {informed: self.forecasts.at_noon(calendar, informed) for informed in kinds}
        # Where each worker can have a stochastic bidder, that beats sharing out one bidder's scenarios.
        bidding = self.bidding
        workers: Workers = InProcess()
        if 1 < work.workers.count <= len(set(self.bidders) & set(STOCHASTIC)):
            bidding, workers = replace(bidding, work=Work(stop=work.stop)), work.workers
        left.sort(key=lambda name: name not in STOCHASTIC)
        tasks = [
            (
                bidding,
                name,
                AtNoon(expected[name], self.water_values[-1], forecasts[name != UNINFORMED]),
                true[name],
                day,
            )
            for name in left
        ]
        for number, traded in workers.map(Bidding.trade, tasks):
            work.stop.check()  # or its bids may have been cut short
            self.journal.record(f"{calendar.first_day}-{left[number]}", traded.as_record())
            yield left[number], traded
