"""The extensive form, or deterministic equivalent: all scenarios in one Pyomo model."""

from typing import Any

from pyomo.environ import (
    Block,
    ConcreteModel,
    Constraint,
    NonNegativeReals,
    Objective,
    Var,
    maximize,
    quicksum,
)

from optimize.engine.compile.program import Layout, Problem, Sample
from optimize.engine.compile.risk import NEUTRAL, Risk


def extensive_form(
    problem: Problem, data_layout: Layout, sample: Sample, risk: Risk = NEUTRAL
) -> ConcreteModel:
    """The first stage, and a block for each scenario with its own numbers."""
    model = ConcreteModel()
    model.first = Block()
    problem.add_first_stage(model.first)
    model.scenarios = Block(range(len(sample)))
    for second, numbers in zip(model.scenarios.values(), sample.data, strict=True):
        # Pyomo multiplies Python's floats much faster than NumPy's.
        problem.add_second_stage(second, model.first, data_layout.unpack(numbers[1:].astype(object)))
    weighted = zip(sample.probability.tolist(), model.scenarios.values(), strict=True)
    expected = quicksum(probability * second.profit for probability, second in weighted)
    later = (
        (1 - risk.weight) * expected + risk.weight * add_cvar(model, sample, risk.tail)
        if risk.weight
        else expected
    )
    model.objective = Objective(expr=model.first.profit + later, sense=maximize)
    return model


def add_cvar(model: ConcreteModel, sample: Sample, tail: float) -> Any:
    """CVaR = threshold − Σ probability × shortfall / tail, with shortfall ≥ threshold − profit."""
    scenarios = range(len(sample))
    model.threshold, model.shortfall = Var(), Var(scenarios, within=NonNegativeReals)
    model.falls_short = Constraint(
        scenarios, rule=lambda _, s: model.shortfall[s] >= model.threshold - model.scenarios[s].profit
    )
    return model.threshold - quicksum(
        float(sample.probability[s]) / tail * model.shortfall[s] for s in scenarios
    )


def first_stage_values(model: ConcreteModel) -> list[float]:
    """The decision in a solved extensive form. A variable that no constraint uses has no value."""
    return [variable.value or 0.0 for variable in model.first.component_data_objects(Var)]
