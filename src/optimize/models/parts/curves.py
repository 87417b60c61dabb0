"""Power as a piecewise linear function of discharge, which all models of units are made of."""

from collections.abc import Hashable, Mapping
from itertools import pairwise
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

    A binary chooses among the stretches between breaks, which stands in for an SOS2 set. `weight` has the
    curves' points one after another.
    """
    model.weight = Var(range(sum(len(curve.power_mw) for curve in curves.values())), within=NonNegativeReals)
    model.stretch = Var(
        range(sum(len(curve.breaks) + 1 for curve in curves.values() if curve.breaks)), within=Binary
    )
    model.on_curve = ConstraintList()
    unused_weights, unused_stretches, sums = iter(model.weight.values()), iter(model.stretch.values()), {}
    for key, curve in curves.items():
        weights = [next(unused_weights) for _ in curve.power_mw]
        model.on_curve.add(quicksum(weights) == on[key])
        if curve.breaks:
            spans = [
                (*ends, next(unused_stretches)) for ends in pairwise([0, *curve.breaks, len(weights) - 1])
            ]
            model.on_curve.add(quicksum(chosen for _, _, chosen in spans) == on[key])
            for point, weight in enumerate(weights):
                model.on_curve.add(
                    weight <= quicksum(chosen for first, last, chosen in spans if first <= point <= last)
                )
        discharge, power = (
            quicksum(value * weight for value, weight in zip(values.tolist(), weights, strict=True))
            for values in (curve.discharge_m3s, curve.power_mw)
        )
        sums[key] = discharge, power
    return sums
