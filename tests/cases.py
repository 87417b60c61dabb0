"""A command's keys and what they name, without its run."""

from hydroplan.commands import COMMANDS
from hydroplan.commands.execution import compose_values, execute
from hydroplan.commands.outcome import read_clock
from hydroplan.inputs.case import Case


def values_of(command, *overrides, **given):
    return compose_values(COMMANDS[command].keys, overrides, given)


def case_of(command, *overrides, **given):
    return Case(COMMANDS[command].keys(**values_of(command, *overrides, **given)), read_clock())


def outcome_of(command, context, *overrides, **given):
    return execute(COMMANDS[command].keys, values_of(command, *overrides, **given), context)


def study_of(settings, *inputs):
    """From the fields of `PlanInputs`."""
    from optimize.models.planning import PlanInputs
    from optimize.planning.problems import PLANNERS

    planner, inputs = PLANNERS[settings.name], PlanInputs(*inputs)
    return planner.study(planner.problem(settings, inputs), inputs.pilot.mean())
