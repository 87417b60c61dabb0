"""Rows that sum up the others."""

from collections.abc import Sequence

import numpy as np

from forecast.readers.numbers import readings
from forecast.readers.sheets import Cell, Row
from forecast.readers.table import as_text
from forecast.series import vocabulary
from hydroplan_base import Array, is_named, says

_ROUNDING = 0.01


def names_a_statistic(cells: Sequence[Cell], column: int) -> bool:
    return says(_label(cells, column), vocabulary.STATISTIC)


def total_rows(rows: Sequence[Row], column: int) -> set[int]:
    """The numbers of such rows in a table of plants, whose names are in `column`.

    A longer name, such as `Total river`, could be a plant's, so its row must also hold a sum.
    """
    labelled = [row for row in rows if says(_label(row.cells, column), vocabulary.TOTAL)]
    numbers = {row.number for row in labelled}
    plants = [row for row in rows if row.number not in numbers]
    return {
        row.number
        for row in labelled
        if is_named(_label(row.cells, column), vocabulary.TOTAL) or _holds_a_sum(row, plants)
    }


def _label(cells: Sequence[Cell], column: int) -> str:
    """The cell in that column, or else the first."""
    return as_text(next((cell for cell in (*cells[column : column + 1], *cells) if cell != ""), ""))


def _holds_a_sum(row: Row, others: Sequence[Row]) -> bool:
    """In most of its columns: of all the others, or of those just above it."""
    row_values = _values(row, len(row.cells))
    values = np.array([_values(other, len(row.cells)) for other in others]).reshape(-1, *row_values.shape)
    above = np.array([other.number < row.number for other in others], dtype=bool)
    sums = np.concatenate([np.nancumsum(values[above][::-1], axis=0), np.nansum(values, axis=0)[None]])
    agrees = np.isclose(sums, row_values, rtol=_ROUNDING).any(axis=2)
    return bool((2 * agrees.sum(axis=1) > np.isfinite(row_values).any(axis=1).sum()).any())


def _values(row: Row, width: int) -> Array:
    """[column, decimal mark]"""
    return np.array([readings(cell) for cell in [*row.cells, *[""] * width][:width]], dtype=float)
