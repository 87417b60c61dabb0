"""Put similar scenarios together: their cuts lose little when summed, and their bases suit each other."""

import numpy as np

from forecast.base import Array, Indices

_POWER_ITERATIONS = 8


def similar_groups(points: Array, count: int) -> list[Indices]:
    """`count` groups of the rows, nearly equal in size, by halving along the direction of most spread."""

    def split(rows: Indices, parts: int) -> list[Indices]:
        centred = points[rows] - points[rows].mean(axis=0)
        position = centred.sum(axis=1) + np.abs(centred).sum(axis=1)
        for _ in range(_POWER_ITERATIONS):
            position = centred @ (position @ centred)
            position /= np.abs(position).max() or 1
        rows = rows[np.argsort(position, kind="stable")]
        if parts == 1:
            return [rows]
        middle = len(rows) * (parts // 2) // parts
        return split(rows[:middle], parts // 2) + split(rows[middle:], parts - parts // 2)

    return split(np.arange(len(points)), min(count, len(points)))
