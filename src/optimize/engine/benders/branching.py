"""Where to split a box whose best point is not whole."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydroplan_base.arrays import Array, Indices
from optimize.engine.compile.program import Stage

_WHOLE = 1e-6


class Split(NamedTuple):
    choice: int
    spread: float
    boxes: tuple[Stage, Stage]


def fractions(box: Stage, point: Array) -> Array:
    """How far each integer variable lies above a whole number."""
    return np.where(box.integer & (np.abs(point - point.round()) > _WHOLE), point % 1, 0)


class Brancher:
    """Binaries that sum to one are a choice, which splits into its earlier and its later options.

    Forbidding one option would only move its weight to a neighbour. Any other integer is a choice by itself.
    """

    def __init__(self, stage: Stage) -> None:
        self.choices = _choices(stage)
        self.losses: dict[int, list[float]] = {}

    def split(self, box: Stage, point: Array) -> Split | None:
        """The choice that promises to lower the bound most, and first those not yet tried."""
        fraction = fractions(box, point)
        undecided = [number for number, options in enumerate(self.choices) if fraction[options].any()]
        if not undecided:
            return None
        splits = (self._halved(number, box, point) for number in undecided)
        return max(splits, key=self._promise)

    def learn(self, split: Split, losses: list[float]) -> None:
        self.losses.setdefault(split.choice, []).append(min(losses, default=0) / split.spread)

    def _promise(self, split: Split) -> tuple[float, float]:
        return split.spread * float(np.mean(self.losses.get(split.choice, np.inf))), split.spread

    def _halved(self, number: int, box: Stage, point: Array) -> Split:
        options = self.choices[number]
        if len(options) == 1:
            lower, upper = box.lower.copy(), box.upper.copy()
            lower[options], upper[options] = np.ceil(point[options]), np.floor(point[options])
            share = float(point[options[0]] % 1)
            return Split(number, share * (1 - share), (replace(box, upper=upper), replace(box, lower=lower)))
        weights = point[options]
        places = np.arange(len(options))
        middle = weights @ places
        early, late = box.upper.copy(), box.upper.copy()
        early[options[places > middle]], late[options[places <= middle]] = 0, 0
        return Split(
            number,
            float(weights @ np.abs(places - middle)),
            (replace(box, upper=early), replace(box, upper=late)),
        )


def _choices(stage: Stage) -> list[Indices]:
    binary, found = stage.integer & (stage.lower == 0), []
    alone = stage.integer.copy()
    for row in np.flatnonzero((stage.row_lower == 1) & (stage.row_upper == 1)):
        terms = stage.matrix[[row]]
        if binary[terms.indices].all() and (terms.data == 1).all():
            found.append(np.sort(terms.indices))
            alone[terms.indices] = False
    return found + list(np.flatnonzero(alone)[:, None])
