"""A station under Markov chains, and what it takes to decide its weeks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from hydroplan_base import Array, Indices, InputError, SolverError
from optimize.engine import Workers
from optimize.models.parts import LEAST_VIOLATION_PRICE, VIOLATION_FACTOR
from optimize.water_values.sdp.chains import Chains
from optimize.water_values.sdp.settings import Formulation, RecursionSettings, check_one_reservoir
from optimize.water_values.sdp.station import GAP_SHARE, Solved, Station, Week, left_to_release_m3s
from optimize.watercourse import River


class States(NamedTuple):
    weeks: Indices
    nodes: Indices  # [chain, state]
    opening_he: Array


class Decisions(NamedTuple):
    """A week's decisions in each state. `value` is the week's profit and the future's."""

    value: Array
    closing_he: Array
    energy_sales: Array
    reserve_sales: Array
    start_cost: Array
    shortfall_he: Array
    discharge_he: Array
    output_mw: Array  # [state, unit, period]


class WeekSolver(Protocol):
    """Decides weeks. `future` is the worth of each closing volume, by this week's nodes: [*nodes, volume]."""

    def values(self, week: int, future: Array) -> Array:
        """The value of opening with each volume on the grid, in each node."""

    def decide(self, week: int, nodes: Indices, opening_he: Array, future: Array) -> Decisions: ...


@dataclass(frozen=True, eq=False)
class YearProblem:
    """A station under chains. `week_eur`, a week's income at mean prices, scales the tolerances."""

    station: Station
    chains: Chains
    week_eur: float

    @classmethod
    def build(
        cls, river: River, chains: Chains, settings: RecursionSettings, formulation: Formulation
    ) -> Self:
        check_one_reservoir(river)
        if settings.reserves and not chains.has_reserves:
            raise InputError(
                "reserves=true needs reserve prices. Give reserve_model=, or a file that has `reserve_price`."
            )
        plant, energy = river.plants[0], float(river.energy_mwh_per_he()[0])
        # A unit can offer no more reserve than its output, so this bounds what an MWh earns.
        dearest = np.abs(chains.price.values).max() * np.abs(chains.price_profile).max()
        dearest += chains.reserve_price.values.max() * chains.reserve_profile.max()
        flow = np.clip(chains.inflow.values.mean(), 0.1 * plant.full_discharge_m3s, plant.full_discharge_m3s)
        price = max(np.abs(chains.price.values).mean(), LEAST_VIOLATION_PRICE)
        week_eur = float(chains.first_week.hours * flow * energy * price)
        least, most = river.volume_limits_he()[0]
        station = Station(
            river,
            chains.first_week,
            settings.block_hours,
            (settings.max_reserve_mw or np.inf) if chains.has_reserves else 0.0,
            np.linspace(least, most, settings.volumes),
            relaxed=formulation == "lp",
            violation_eur_he=VIOLATION_FACTOR * max(float(dearest), LEAST_VIOLATION_PRICE) * energy,
            gap_eur=GAP_SHARE * settings.tolerance * week_eur,
        )
        return cls(station, chains, week_eur)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a week's values."""
        return *self.chains.nodes, len(self.station.volumes_he)

    @cached_property
    def min_flow(self) -> Array:
        """What is left to release, in m³/s, [week, inflow node]."""
        return left_to_release_m3s(self.station.plant, self.chains.year, self.chains.inflow.values.T).T

    def week(self, week: int, nodes: Indices) -> Week:
        chains, steady = self.chains, np.ones(self.station.calendar.periods)
        inflow, price, reserve = (chain.values[week, n] for chain, n in zip(chains.each, nodes, strict=True))
        return Week(
            price * chains.price_profile,
            reserve * chains.reserve_profile,
            inflow * steady,
            self.min_flow[week, nodes[0]] * steady,
        )

    def solved(self, states: States, futures: Array, workers: Workers) -> list[Solved]:
        """Each state's week, with its own future, [state, volume]."""

        def tasks() -> Iterator[tuple[Week, float, Array]]:
            for week, nodes, opening, future in zip(
                states.weeks, states.nodes.T, states.opening_he, futures, strict=True
            ):
                yield self.week(week, nodes), opening, future

        return [solved for _, solved in sorted(workers.map(self.station.solve, tasks()))]


@dataclass(frozen=True, eq=False)
class ModelWeeks(WeekSolver):
    """The plain way, which solves the week's model for every state."""

    problem: YearProblem
    workers: Workers

    def values(self, week: int, future: Array) -> Array:
        grid = np.indices(future.shape).reshape(future.ndim, -1)
        opening = self.problem.station.volumes_he[grid[-1]]
        return self.decide(week, grid[:-1], opening, future).value.reshape(future.shape)

    def decide(self, week: int, nodes: Indices, opening_he: Array, future: Array) -> Decisions:
        problem, station = self.problem, self.problem.station
        states = States(np.full(len(opening_he), week), nodes, opening_he)
        hours, heads, rows = station.calendar.step_hours, station.heads[station.levels(opening_he)], []
        for n, solved in enumerate(problem.solved(states, future[*nodes], self.workers)):
            if not station.is_proven(solved):
                raise SolverError(f"Week {week + 1} could not be solved within method.tolerance. Raise it.")
            known = problem.week(week, nodes[:, n])
            rows.append(
                (
                    solved.value,
                    solved.volume[-1],
                    hours * known.price @ solved.output.sum(axis=0),
                    hours * known.reserve_price @ solved.reserve,
                    solved.start_cost.sum(),
                    hours * solved.shortfall.sum(),
                    hours * station.discharge_m3s(solved.on, solved.output, heads[n]).sum(),
                    solved.output,
                )
            )
        return Decisions(*map(np.array, zip(*rows, strict=True)))
