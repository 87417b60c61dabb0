"""Solvers for stochastic linear programs that maximise. Nothing here knows of hydropower."""

from optimize.engine.benders import LShaped, solve_look_ahead
from optimize.engine.lp import load_batch
from optimize.engine.lp.highs import (
    Basis,
    HighsModel,
    MipSolution,
    is_infeasible,
    nearest_point,
    search_mip,
    solve_lp,
    solve_mip,
)
from optimize.engine.lp.preferences import is_preferred, preferred_solution
from optimize.engine.lp.program import (
    Data,
    Layout,
    LinearProgram,
    Preferences,
    Problem,
    Sample,
    Tuning,
    TwoStageProgram,
    closing_columns,
    evenly,
    picking,
    with_future,
)
from optimize.engine.recourse import Duals, Recourse, expected_duals, similar_groups
from optimize.engine.risk import NEUTRAL, Risk
from optimize.engine.sddp import Branching, CutPolicy, MarkovStage, PolicyGraph, Training, best_few, heights
from optimize.engine.solvers import ABSOLUTE_GAP, THE_GAP, Extensive, Solution, Solver, StoppingRule
from optimize.engine.workers import Cached, InProcess, Work, Workers, local_workers
