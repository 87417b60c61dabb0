"""Where a river's water comes from, where it goes, and what it yields on its way."""

from collections.abc import Iterator
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from forecast.series import Scenarios
from hydroplan.base import Array
from optimize.watercourse.positions import Positions

# What was released before the horizon, the latest first: for how many hours, and how many m³/s.
Releases: TypeAlias = tuple[tuple[float, float], ...]


class Route(NamedTuple):
    """A way that water takes to a reservoir: a waterway's discharge, or another reservoir's spill."""

    release: Literal["discharge", "spill"]
    source: int  # the position of that waterway or reservoir
    target: int
    delay_hours: float
    released: Releases

    def on_its_way_he(self, hours: float = 0.0) -> float:
        """What was released before the horizon, and has not arrived so many hours into it."""
        left, amount_he = self.delay_hours - hours, 0.0
        for span_hours, flow_m3s in self.released:
            amount_he += flow_m3s * min(span_hours, max(left, 0.0))
            left -= span_hours
        return amount_he


class Link(NamedTuple):
    """A waterway or a spillway between two reservoirs, where None is the sea."""

    kind: Literal["plant", "gate", "pump", "spill"]
    name: str  # of the waterway, or of the reservoir that spills
    source: int | None
    target: int | None
    delay_hours: float
    mw_per_m3s: float  # at its best


class Network(Positions):
    """The parts of a river, with the ways between them."""

    def __hash__(self) -> int:
        """Pydantic's own would fail on the keys that hold a dict."""
        return hash((self.name, *(storage.start_volume for storage in self.storages)))

    @cached_property
    def spillways(self) -> tuple[Link, ...]:
        """Each reservoir's spill, which by default runs beside its first plant, or else to the sea."""
        spillways, names = [], self.names
        for position, storage in enumerate(self.storages):
            given, outlets = storage.given, [self.waterways[way] for way in self.outlets(position)]
            outlets.sort(key=lambda way: way.name != given.name)
            if given.spill_to is None:
                target = outlets[0].target if outlets and outlets[0].kind == "plant" else None
            else:
                target = names.index(given.spill_to) if given.spill_to in names else None
            beside = [way for way in outlets if way.target == target] or [
                way for way in outlets if way.kind == "plant"
            ]
            hours = beside[0].delay_hours if beside else 0.0
            hours = hours if given.spill_delay_min is None else given.spill_delay_min / 60
            spillways.append(Link("spill", storage.name, position, target, hours, 0.0))
        return tuple(spillways)

    def links(self) -> Iterator[Link]:
        for way in self.waterways:
            yield Link(way.kind, way.name, way.source, way.target, way.delay_hours, way.mw_per_m3s[0])
        yield from self.spillways

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        """All routes that end at a reservoir. Water with none goes to the sea."""
        return self.steady_routes()

    def steady_routes(self) -> tuple[Route, ...]:
        routes = [
            Route("discharge", position, way.target, way.delay_hours, ((way.delay_hours, way.prior_m3s),))
            for position, way in enumerate(self.waterways)
            if way.target is not None
        ]
        routes += [
            Route("spill", position, spillway.target, spillway.delay_hours, ())
            for position, spillway in enumerate(self.spillways)
            if spillway.target is not None
        ]
        return tuple(routes)

    def upstream_first(self) -> list[int]:
        """The reservoirs in the order that water runs without pumps."""
        sources: dict[int, list[int]] = {position: [] for position in range(len(self.storages))}
        for link in self.links():
            if link.kind != "pump" and link.source is not None and link.target is not None:
                sources[link.target].append(link.source)
        return list(TopologicalSorter(sources).static_order())

    @cached_property
    def best_ways(self) -> tuple[tuple[Link, float], ...]:
        """For each reservoir, the first link of its best way down to the sea, and the MWh per HE of that way.

        Spill counts as a way only where no plant draws and spill is allowed.
        """
        ways: dict[int | None, list[Link]] = {}
        for link, way in zip(self.links(), self.waterways, strict=False):
            if link.kind != "pump" and way.max_flow_m3s:
                ways.setdefault(link.source, []).append(link)
        best: dict[int | None, tuple[Link, float]] = {}
        for position in reversed(self.upstream_first()):
            links, may_spill = ways.get(position, []), self.storages[position].given.max_spill_m3s != 0
            if not links or (may_spill and links[0].kind != "plant"):
                links = [*links, self.spillways[position]]
            energies = [
                link.mw_per_m3s + (0 if link.target is None else best[link.target][1]) for link in links
            ]
            best[position] = links[int(np.argmax(energies))], max(energies)
        return tuple(best[position] for position in range(len(self.storages)))

    def energy_mwh_per_he(self) -> Array:
        """Each reservoir's energy content: what one HE yields at best efficiency on its best way down."""
        return np.array([energy for _, energy in self.best_ways])

    def valued_mwh_per_he(self) -> Array:
        """The MWh that a value in EUR/MWh is per: the energy content, or if none, the river's highest."""
        energy = self.energy_mwh_per_he()
        return np.where(energy > 0, energy, energy.max())

    @property
    def is_chain(self) -> bool:
        """Whether each reservoir has one plant, and there is no gate and no pump."""
        return not (self.gates or self.pumps) and len({way.source for way in self.waterways}) == len(
            self.plants
        ) == len(self.storages)

    @property
    def stations(self) -> tuple[str, ...]:
        """The series of inflow that it needs: each reservoir's own, or those that its `inflow_from` names."""
        return tuple(dict.fromkeys(name for weights in self._inflow_shares() for name in weights))

    def inflow_weights(self) -> Array:
        """The weight of each station in each reservoir's inflow, [reservoir, station]."""
        stations = self.stations
        return np.array([[shares.get(name, 0.0) for name in stations] for shares in self._inflow_shares()])

    def _inflow_shares(self) -> list[dict[str, float]]:
        return [storage.given.inflow_from or {storage.name: 1.0} for storage in self.storages]

    def inflow(self, scenarios: Scenarios) -> Array:
        """Local inflows in m³/s, [scenario, reservoir, period]."""
        measured = scenarios.inflow(self.stations)
        weighted = any(storage.given.inflow_from for storage in self.storages)
        return self.inflow_weights() @ measured if weighted else measured

    def start_stock_he(self) -> Array:
        """Each reservoir at the start, with the water on its way to it."""
        stock = self.start_volume_he()
        for route in self.routes:
            stock[route.target] += route.on_its_way_he()
        return stock

    @property
    def may_gain_by_overfilling(self) -> bool:
        """Whether a plan could gain, under any water value, by sending water where there is no room for it.

        Down a chain, water only loses energy, unless the reservoirs have values of their own.
        """
        return not self.is_chain or any(storage.given.end_value_eur is not None for storage in self.storages)

    def room_for_stock_he(self) -> dict[int, tuple[float, float]]:
        """A reservoir's greatest volume, plus what its waterways can pass on while water is on its way.

        The first figure is for its own routes, and the second also for what overflows above it.
        """
        room, overflow_hours = {}, np.zeros(len(self.storages))
        for r in self.upstream_first():
            own_hours = max((route.delay_hours for route in self.routes if route.target == r), default=0)
            hours = max(own_hours, overflow_hours[r])
            most_he = float(self.volume_limits_he()[r, 1])
            flow_m3s = sum(way.max_flow_m3s for way in self.drawing_from(r))
            if hours and flow_m3s < np.inf:
                room[r] = most_he + own_hours * flow_m3s, most_he + hours * flow_m3s
                if (below := self.spillways[r].target) is not None:
                    overflow_hours[below] = max(overflow_hours[below], hours)
        return room

    def within_room(self, stock_he: Array) -> tuple[Array, Array]:
        """The stock once all that has no room has overflowed, and that excess, for each with a room."""
        stock, from_above, excess = stock_he.copy(), np.zeros(len(stock_he)), []
        for r, (own_he, whole_he) in self.room_for_stock_he().items():
            excess.append(max(stock[r] - min(own_he + from_above[r], whole_he), 0.0))
            stock[r] -= excess[-1]
            if (below := self.spillways[r].target) is not None:
                stock[below] += excess[-1]
                from_above[below] += excess[-1]
        return stock, np.array(excess)

    def valued_stock_he(self) -> Array:
        """The start stock, where there is room for it."""
        stock = self.start_stock_he()
        return self.within_room(stock)[0] if self.may_gain_by_overfilling else stock
