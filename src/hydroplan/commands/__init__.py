"""The commands. `keys.py` has the keys of each, and a file of its name has its run and its function."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Command(NamedTuple):
    """A command's job, and where its parts are. They load on first use, so that `--help` answers at once."""

    job: str
    keys_at: str
    run_at: str

    @property
    def keys(self) -> Any:
        return resolve_name(self.keys_at)

    @property
    def run(self) -> Any:
        return resolve_name(self.run_at)


COMMANDS = {
    "convert": Command(
        "Read prices, inflows or what is sold, and say how it was understood.",
        "hydroplan.commands.keys:ConvertKeys",
        "hydroplan.commands.convert:run_convert",
    ),
    "train": Command(
        "Fit a scenario generator to price or inflow history.",
        "hydroplan.commands.keys:TrainKeys",
        "hydroplan.commands.train:run_train",
    ),
    "score": Command(
        "Score a generator on real history, beside simple baselines.",
        "hydroplan.commands.keys:ScoreKeys",
        "hydroplan.commands.score:run_score",
    ),
    "sample": Command(
        "Draw scenarios of price and inflow.",
        "hydroplan.commands.keys:SampleKeys",
        "hydroplan.commands.sample:run_sample",
    ),
    "water-value": Command(
        "Value the stored water.",
        "hydroplan.commands.keys:WaterValueKeys",
        "hydroplan.commands.water_value:run_water_value",
    ),
    "solve": Command(
        "Plan bids, reserve offers, maintenance, expansion or production under uncertainty.",
        "hydroplan.commands.keys:SolveKeys",
        "hydroplan.commands.solve:run_solve",
    ),
    "dispatch": Command(
        "Plan which unit runs when, under the true heads.",
        "hydroplan.commands.keys:DispatchKeys",
        "hydroplan.commands.dispatch:run_dispatch",
    ),
    "backtest": Command(
        "Bid day after day against real prices, beside simpler strategies.",
        "hydroplan.commands.keys:BacktestKeys",
        "hydroplan.commands.backtest:run_backtest",
    ),
    "simulate": Command(
        "Run long-term policies week by week through real or sampled years.",
        "hydroplan.commands.keys:SimulateKeys",
        "hydroplan.commands.simulate:run_simulate",
    ),
    "equivalent": Command(
        "Reduce a river to one station that produces as the river does.",
        "hydroplan.commands.keys:EquivalentKeys",
        "hydroplan.commands.equivalent:run_equivalent",
    ),
    "compare": Command(
        "Set a sweep's results against the keys that varied.",
        "hydroplan.commands.keys:CompareKeys",
        "hydroplan.commands.compare:run_compare",
    ),
}
