"""How far a plan's set points move from period to period, as further columns of its program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hydroplan_base import Array
from optimize.engine import Layout, Stage
from optimize.models.parts import Linearisation

GATE_MW_PER_M3S = 0.1  # what a gate's flow counts as, beside the machines' power


def with_changes(stage: Stage, linear: Linearisation, eur_per_mw: float) -> Stage:
    """change ≥ |set point[t] − set point[t−1]|, in MW at best efficiency, each at this cost."""
    periods, set_points = linear.calendar.periods, _set_points(stage.layout, linear)
    later = np.flatnonzero(np.arange(set_points.shape[0]) % periods)
    moves, count = set_points[later] - set_points[later - 1], len(later)
    change = -sparse.eye_array(count)
    rows = sparse.block_array([[moves, change], [-moves, change]])
    stage = stage.with_columns("change", np.full(count, -eur_per_mw), np.full(count, np.inf))
    return stage.with_rows(rows, np.zeros(2 * count))


def steadiest(stage: Stage, linear: Linearisation, least_eur: float) -> Stage:
    """The program of the least changes, among the plans that earn this much."""
    earning = stage.with_rows(sparse.csr_array(-stage.profit[None]), np.array([stage.offset - least_eur]))
    return with_changes(replace(earning, profit=0 * stage.profit, offset=0.0), linear, 1)


def restarts_for_free(linear: Linearisation, on: Array) -> bool:
    """Whether a unit with no start cost starts twice, by these commitments, [combination, period]."""
    river = linear.river
    for position, machine in enumerate(river.machines):
        runs = on[[position in one.positions for one in river.combinations]].sum(axis=0) > 0.5
        if machine.unit.starts_for_free and (np.diff(np.r_[machine.unit.running, runs] * 1) > 0).sum() > 1:
            return True
    return False


def _set_points(layout: Layout, linear: Linearisation) -> sparse.csr_array:
    """The matrix from a solution to each committed machine's and each other waterway's, period by period."""
    river, periods = linear.river, linear.calendar.periods
    columns = layout.unpack(np.arange(layout.size))
    mw_per_m3s = [abs(way.mw_per_m3s[0]) or GATE_MW_PER_M3S for way in river.waterways]
    places: dict[object, int] = {}
    entries, weights = [], iter(columns["weight"].tolist())
    for (number, t), loading in linear.loadings.items():
        combination = river.combinations[number]
        for flows_m3s in (mw_per_m3s[combination.waterway] * loading.flows_m3s).tolist():
            column = next(weights)
            for machine, flow in zip(combination.positions, flows_m3s, strict=True):
                entries.append((places.setdefault(machine, len(places)) * periods + t, column, flow))
    for way, owned in enumerate(river.segment_owners()):
        if way not in river.committed:
            first = places.setdefault(river.waterways[way].name, len(places)) * periods
            for flow in columns["flow"][owned].tolist():
                entries += [(first + t, column, mw_per_m3s[way]) for t, column in enumerate(flow)]
    rows, chosen, values = np.array(entries).reshape(-1, 3).T
    shape = len(places) * periods, layout.size
    return sparse.csr_array((values, (rows.astype(int), chosen.astype(int))), shape)
