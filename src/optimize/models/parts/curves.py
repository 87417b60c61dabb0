"""Power as a piecewise linear function of discharge, which all models of units are made of."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

from pyomo.environ import Binary, Block, ConstraintList, NonNegativeReals, Var, quicksum

from hydroplan_base import Array

Key = TypeVar("Key", bound=Hashable)


class Curve(NamedTuple):
    """Points by rising discharge. Those on different sides of a `break` never mix.

    Without breaks, the curve stands for its concave envelope.
    """

    discharge_m3s: Array
    power_mw: Array
    breaks: tuple[int, ...] = ()


def add_curves(model: Block, curves: Mapping[Key, Curve], on: Any) -> dict[Key, tuple[Any, Any]]:
    """Σ weight = on[key], discharge = Σ weight × a point's, and power likewise. Returns those two by key.

    At a break, Σ the weights after it ≤ beyond ≤ Σ those from it on, with `beyond` binary. That stands in for
    an SOS2 set. `weight` has the curves' points one after another.
    """
    model.weight = Var(range(sum(len(curve.power_mw) for curve in curves.values())), within=NonNegativeReals)
    model.beyond = Var(range(sum(len(curve.breaks) for curve in curves.values())), within=Binary)
    model.on_curve = ConstraintList()
    unused_weights, unused_binaries, sums = iter(model.weight.values()), iter(model.beyond.values()), {}
    for key, curve in curves.items():
        weights = [next(unused_weights) for _ in curve.power_mw]
        model.on_curve.add(quicksum(weights) == on[key])
        for point in curve.breaks:
            beyond = next(unused_binaries)
            model.on_curve.add(quicksum(weights[point + 1 :]) <= beyond)
            model.on_curve.add(beyond <= quicksum(weights[point:]))
        discharge, power = (
            quicksum(value * weight for value, weight in zip(values.tolist(), weights, strict=True))
            for values in (curve.discharge_m3s, curve.power_mw)
        )
        sums[key] = discharge, power
    return sums
