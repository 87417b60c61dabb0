"""Solvers for stochastic linear programs that maximise. Nothing here knows of hydropower."""

from optimize.engine.benders.duals import Duals, expected_duals
from optimize.engine.benders.look_ahead import solve_look_ahead
from optimize.engine.benders.lshaped import LShaped
from optimize.engine.benders.recourse import Recourse, similar_groups
from optimize.engine.benders.solver import ABSOLUTE_GAP, THE_GAP, Enough, Solution, Solver
from optimize.engine.compile.preferences import is_preferred, preferred_solution
from optimize.engine.compile.program import (
    Data,
    Layout,
    Preferences,
    Problem,
    Program,
    Sample,
    Stage,
    Tuning,
    evenly,
    picking,
)
from optimize.engine.compile.risk import NEUTRAL, Risk
from optimize.engine.extensive import Extensive
from optimize.engine.multistage.cuts import best_few, closing_columns, heights, with_future
from optimize.engine.multistage.graph import Branching, MarkovStage, PolicyGraph
from optimize.engine.multistage.passes import CutPolicy
from optimize.engine.multistage.training import Training
from optimize.engine.parallel.tasks import Cached
from optimize.engine.parallel.workers import InProcess, Work, Workers, local_workers
