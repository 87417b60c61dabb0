"""Hydropower planning under uncertain prices and inflows.

Each command is a function, and nothing is written without `out`:

    river = hydroplan.River.load("skellefte").filled(0.6)
    scenarios = hydroplan.sample(river=river, n=50)
    result = hydroplan.solve(river=river, scenarios=scenarios, water_value=25)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hydroplan.catalogue import COMMANDS
from hydroplan.commands.backtest import backtest as backtest
from hydroplan.commands.compare import compare as compare
from hydroplan.commands.convert import convert as convert
from hydroplan.commands.dispatch import dispatch as dispatch
from hydroplan.commands.equivalent import equivalent as equivalent
from hydroplan.commands.sample import sample as sample
from hydroplan.commands.score import score as score
from hydroplan.commands.simulate import simulate as simulate
from hydroplan.commands.solve import solve as solve
from hydroplan.commands.train import train as train
from hydroplan.commands.water_value import water_value as water_value
from hydroplan_base.errors import InputError as InputError
from hydroplan_base.errors import SolverError as SolverError

if TYPE_CHECKING:
    from forecast.generators.generator import Description as Description
    from forecast.generators.generator import Generator as Generator
    from forecast.generators.generator import Outlook as Outlook
    from forecast.generators.noise import Noise as Noise
    from forecast.generators.rnn.recipe import RnnRecipe as RnnRecipe
    from forecast.generators.rnn.settings import RnnInflows as RnnInflows
    from forecast.generators.rnn.settings import RnnPrices as RnnPrices
    from forecast.generators.statistical.arx import ArxRecipe as ArxRecipe
    from forecast.generators.statistical.autoregression import AutoregressionRecipe as AutoregressionRecipe
    from forecast.generators.statistical.garch import GarchRecipe as GarchRecipe
    from forecast.generators.statistical.naive import NaiveRecipe as NaiveRecipe
    from forecast.generators.statistical.one_factor import OneFactorRecipe as OneFactorRecipe
    from forecast.generators.statistical.past_years import PastYearsRecipe as PastYearsRecipe
    from forecast.generators.statistical.two_factor import TwoFactorRecipe as TwoFactorRecipe
    from forecast.readers.settings import Reading as Reading
    from forecast.scoring.scores import Scores as Scores
    from forecast.series.scenarios import Scenarios as Scenarios
    from optimize.engine.benders.lshaped import LShaped as LShaped
    from optimize.engine.compile.risk import Risk as Risk
    from optimize.engine.extensive import Extensive as Extensive
    from optimize.market.auction import OrderNames as OrderNames
    from optimize.market.rules import Market as Market
    from optimize.measures.intervals import Interval as Interval
    from optimize.measures.result import Result as Result
    from optimize.measures.settings import Saa as Saa
    from optimize.models.problems.day_ahead.settings import DayAhead as DayAhead
    from optimize.models.problems.expansion.settings import Expansion as Expansion
    from optimize.models.problems.maintenance.settings import Maintenance as Maintenance
    from optimize.models.problems.reserves.settings import Offering as Offering
    from optimize.models.problems.reserves.settings import ReserveOffers as ReserveOffers
    from optimize.models.problems.schedule.settings import Schedule as Schedule
    from optimize.models.user_terms import Model as Model
    from optimize.planning.settings import Search as Search
    from optimize.simulation.backtest.result import Backtest as Backtest
    from optimize.simulation.long_term.equivalent import Equivalent as Equivalent
    from optimize.simulation.long_term.result import Simulation as Simulation
    from optimize.simulation.long_term.settings import LdrPolicy as LdrPolicy
    from optimize.simulation.long_term.settings import PerfectPolicy as PerfectPolicy
    from optimize.simulation.long_term.settings import RollingPolicy as RollingPolicy
    from optimize.simulation.long_term.settings import SddpPolicy as SddpPolicy
    from optimize.simulation.long_term.settings import SdpPolicy as SdpPolicy
    from optimize.simulation.long_term.settings import StationFit as StationFit
    from optimize.simulation.unit_plan import UnitPlan as UnitPlan
    from optimize.water_values.ldr.settings import Ldr as Ldr
    from optimize.water_values.sddp.settings import Sddp as Sddp
    from optimize.water_values.sdp.settings import Sdp as Sdp
    from optimize.water_values.values import Valuation as Valuation
    from optimize.water_values.week_ahead.settings import WeekAhead as WeekAhead
    from optimize.watercourse.gate import Gate as Gate
    from optimize.watercourse.limits import DatedLimit as DatedLimit
    from optimize.watercourse.parts import LevelPoint as LevelPoint
    from optimize.watercourse.parts import Segment as Segment
    from optimize.watercourse.plant import Plant as Plant
    from optimize.watercourse.pump import Pump as Pump
    from optimize.watercourse.reservoir import Reservoir as Reservoir
    from optimize.watercourse.river import River as River
    from optimize.watercourse.units import CurvePoint as CurvePoint
    from optimize.watercourse.units import Efficiency as Efficiency
    from optimize.watercourse.units import Penstock as Penstock
    from optimize.watercourse.units import Unit as Unit
else:
    # Each class loads when first named, since `hydroplan --help` should answer at once.
    _HOMES = {
        "ArxRecipe": "forecast.generators.statistical.arx",
        "AutoregressionRecipe": "forecast.generators.statistical.autoregression",
        "Backtest": "optimize.simulation.backtest.result",
        "CurvePoint": "optimize.watercourse.units",
        "DatedLimit": "optimize.watercourse.limits",
        "DayAhead": "optimize.models.problems.day_ahead.settings",
        "Description": "forecast.generators.generator",
        "Efficiency": "optimize.watercourse.units",
        "Equivalent": "optimize.simulation.long_term.equivalent",
        "Expansion": "optimize.models.problems.expansion.settings",
        "Extensive": "optimize.engine.extensive",
        "GarchRecipe": "forecast.generators.statistical.garch",
        "Gate": "optimize.watercourse.gate",
        "Generator": "forecast.generators.generator",
        "Interval": "optimize.measures.intervals",
        "LShaped": "optimize.engine.benders.lshaped",
        "Ldr": "optimize.water_values.ldr.settings",
        "LdrPolicy": "optimize.simulation.long_term.settings",
        "LevelPoint": "optimize.watercourse.parts",
        "Maintenance": "optimize.models.problems.maintenance.settings",
        "Market": "optimize.market.rules",
        "Model": "optimize.models.user_terms",
        "NaiveRecipe": "forecast.generators.statistical.naive",
        "Noise": "forecast.generators.noise",
        "Offering": "optimize.models.problems.reserves.settings",
        "OneFactorRecipe": "forecast.generators.statistical.one_factor",
        "OrderNames": "optimize.market.auction",
        "Outlook": "forecast.generators.generator",
        "PastYearsRecipe": "forecast.generators.statistical.past_years",
        "Penstock": "optimize.watercourse.units",
        "PerfectPolicy": "optimize.simulation.long_term.settings",
        "Plant": "optimize.watercourse.plant",
        "Pump": "optimize.watercourse.pump",
        "Reading": "forecast.readers.settings",
        "ReserveOffers": "optimize.models.problems.reserves.settings",
        "Reservoir": "optimize.watercourse.reservoir",
        "Result": "optimize.measures.result",
        "Risk": "optimize.engine.compile.risk",
        "River": "optimize.watercourse.river",
        "RnnInflows": "forecast.generators.rnn.settings",
        "RnnPrices": "forecast.generators.rnn.settings",
        "RnnRecipe": "forecast.generators.rnn.recipe",
        "RollingPolicy": "optimize.simulation.long_term.settings",
        "Saa": "optimize.measures.settings",
        "Scenarios": "forecast.series.scenarios",
        "Schedule": "optimize.models.problems.schedule.settings",
        "Scores": "forecast.scoring.scores",
        "Sddp": "optimize.water_values.sddp.settings",
        "SddpPolicy": "optimize.simulation.long_term.settings",
        "Sdp": "optimize.water_values.sdp.settings",
        "SdpPolicy": "optimize.simulation.long_term.settings",
        "Search": "optimize.planning.settings",
        "Segment": "optimize.watercourse.parts",
        "Simulation": "optimize.simulation.long_term.result",
        "StationFit": "optimize.simulation.long_term.settings",
        "TwoFactorRecipe": "forecast.generators.statistical.two_factor",
        "Unit": "optimize.watercourse.units",
        "UnitPlan": "optimize.simulation.unit_plan",
        "Valuation": "optimize.water_values.values",
        "WeekAhead": "optimize.water_values.week_ahead.settings",
    }
    __all__ = ["InputError", "SolverError", *_HOMES, *(command.python_name for command in COMMANDS.values())]

    def __getattr__(name: str) -> type:
        if name not in _HOMES:
            raise AttributeError(f"module 'hydroplan' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
