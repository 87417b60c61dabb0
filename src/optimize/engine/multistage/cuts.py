"""Cuts on the value of a stock: how they are kept and selected, and how they enter a linear program."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from hydroplan_base import Array, Indices
from optimize.engine.compile.program import Layout, Stage


def heights(planes: Array, stocks: Array) -> Array:
    """[cut, stock], of planes that are [cut, the intercept and then the slopes]."""
    return planes[:, :1] + planes[:, 1:] @ stocks.T


@dataclass(frozen=True, eq=False)
class StageCuts:
    """Cuts on the profit from a stage on, against its opening stock: one for each trial stock and state.

    Both kinds are [trial, state, the intercept and then the slopes].
    """

    trials: Array
    expected: Array  # given the state before the stage
    within: Array  # given the stage's own state

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.concatenate([vars(self)[name], vars(other)[name]]) for name in vars(self)))

    def selected(self, before: int) -> Array:
        """The cuts after a state that are the lowest at some trial (level 1 of de Matos et al., 2015)."""
        planes = self.expected[:, before]
        return planes[np.unique(heights(planes, self.trials).argmin(axis=0))]

    def value(self, before: int, stock: Array) -> float:
        return float(heights(self.expected[:, before], stock[None]).min())


def best_few(planes: Array, trials: Array, count: int) -> Indices:
    """At most `count` cuts, each the one that most lowers those before it, in sum over the trials."""
    table = heights(planes, trials)
    chosen = [int(table.sum(axis=1).argmin())]
    while len(chosen) < count:
        gains = (table[chosen].min(axis=0) - table).clip(min=0).sum(axis=1)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
    return np.sort(chosen)


def closing_columns(stage: Stage) -> Indices:
    return stage.layout.unpack(np.arange(stage.layout.size))["closing"]


def with_future(
    stage: Stage, planes: Array, discount: float = 1.0, of: tuple[str, ...] = ("closing",)
) -> Stage:
    """The stage, whose profit also has discount × the least of these planes, at the variables `of`.

    The last column is that value, shifted and in the steepest slope's unit. In EUR it would be too large for
    the solver's absolute tolerances.
    """
    unit, shift = np.abs(planes[:, 1:]).max() or 1.0, planes[:, 0].min()
    size, matrix = stage.layout.size, stage.matrix
    columns = stage.layout.unpack(np.arange(size))
    valued = np.concatenate([columns[name] for name in of])
    entries = np.c_[-planes[:, 1:] / unit, np.ones(len(planes))]
    rows = (
        np.r_[matrix.data, entries.ravel()],
        np.r_[matrix.indices, np.tile(np.r_[valued, size], len(planes))],
        np.r_[matrix.indptr, matrix.nnz + entries.shape[1] * np.arange(1, len(planes) + 1)],
    )
    return replace(
        stage,
        layout=Layout(stage.layout.shapes | {"future": ()}),
        profit=np.r_[stage.profit, discount * unit],
        offset=stage.offset + discount * shift,
        lower=np.r_[stage.lower, -np.inf],
        upper=np.r_[stage.upper, np.inf],
        integer=np.r_[stage.integer, False],
        matrix=scipy.sparse.csr_array(rows, shape=(len(stage.row_lower) + len(planes), size + 1)),
        row_lower=np.r_[stage.row_lower, np.full(len(planes), -np.inf)],
        row_upper=np.r_[stage.row_upper, (planes[:, 0] - shift) / unit],
    )
