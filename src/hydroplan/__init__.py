"""Hydropower planning under uncertain prices and inflows.

Each command is a function. Positional arguments are overrides, as on the command line. Keywords are
top-level keys, and may be objects such as a pandas Series. Nothing is written without `out`.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecast.errors import InputError, SolverError

if TYPE_CHECKING:
    from pandas import DataFrame

    from forecast.generator import Generator
    from forecast.scenarios import Scenarios
    from forecast.scoring.scores import Scores
    from optimize.backtest.accounts import Backtest
    from optimize.long_term.accounts import Simulation
    from optimize.long_term.equivalent import Equivalent
    from optimize.measures.intervals import Interval
    from optimize.measures.result import Result
    from optimize.water.result import Valuation

__all__ = [
    "Backtest",
    "Equivalent",
    "Generator",
    "InputError",
    "Interval",
    "Result",
    "Scenarios",
    "Scores",
    "Simulation",
    "SolverError",
    "Valuation",
    "backtest",
    "compare",
    "convert",
    "equivalent",
    "sample",
    "score",
    "simulate",
    "solve",
    "train",
    "water_value",
]

# What the functions return. Each loads when first named, since `hydroplan --help` should answer at once.
_HOMES = {
    "Backtest": "optimize.backtest.accounts",
    "Equivalent": "optimize.long_term.equivalent",
    "Generator": "forecast.generator",
    "Interval": "optimize.measures.intervals",
    "Result": "optimize.measures.result",
    "Scenarios": "forecast.scenarios",
    "Scores": "forecast.scoring.scores",
    "Simulation": "optimize.long_term.accounts",
    "Valuation": "optimize.water.result",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> type:
        if name not in _HOMES:
            raise AttributeError(f"module 'hydroplan' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def convert(*overrides: str, **keys: Any) -> DataFrame:
    """Read `prices` or `inflows` into the table of series.csv."""
    return _call("convert", overrides, keys)


def train(*overrides: str, **keys: Any) -> Generator:
    """Fit a generator to `prices` or to `inflows`. Pass it on as `price_model` or `inflow_model`."""
    return _call("train", overrides, keys)


def score(*overrides: str, **keys: Any) -> dict[str, Scores]:
    """Score generators on history, under `price` and `inflow`. `to_frame()` gives each one's table."""
    return _call("score", overrides, keys)


def sample(*overrides: str, **keys: Any) -> Scenarios:
    """Draw scenarios. `to_frame()` gives the table of scenarios.csv."""
    return _call("sample", overrides, keys)


def water_value(*overrides: str, **keys: Any) -> Valuation:
    """Value the stored water. Pass the result to `solve` as `water_value`."""
    return _call("water-value", overrides, keys)


def solve(*overrides: str, **keys: Any) -> Result:
    """Plan, and measure what planning for uncertainty is worth."""
    return _call("solve", overrides, keys)


def backtest(*overrides: str, **keys: Any) -> Backtest:
    """Bid day after day against the real `prices`, beside simpler strategies."""
    return _call("backtest", overrides, keys)


def simulate(*overrides: str, **keys: Any) -> Simulation:
    """Run each `policy` week by week through real or sampled years."""
    return _call("simulate", overrides, keys)


def equivalent(*overrides: str, **keys: Any) -> Equivalent:
    """Fit one station to the river. With `out`, it is written as river.yaml."""
    return _call("equivalent", overrides, keys)


def compare(*overrides: str, **keys: Any) -> DataFrame:
    """The table of runs.csv, for the sweep in the folder `runs`."""
    return _call("compare", overrides, keys)


def _call(command: str, overrides: tuple[str, ...], keys: dict[str, Any]) -> Any:
    from hydroplan.commands import Context
    from hydroplan.configuration import compose_values
    from hydroplan.execution import execute

    return execute(command, compose_values(command, overrides, keys), Context()).value
