"""Where a river's water comes from and goes, what it yields, and the checks that concern several parts."""

from collections.abc import Iterator
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from forecast.series.calendar import Scenarios
from hydroplan.base import Array, listed, suggestion
from optimize.watercourse.machines import alike, groups_of
from optimize.watercourse.parts import SEA, NamedPart, Plant
from optimize.watercourse.positions import Positions

# What was released before the horizon, the latest first: for how many hours, and how many m³/s.
Releases: TypeAlias = tuple[tuple[float, float], ...]

# The keys that name a reservoir, and by kind of part, those that cannot name the sea.
LINK_KEYS = ("reservoir", "downstream", "spill_to", "upstream")
_NOT_THE_SEA = {("plant", "reservoir"), ("gate", "reservoir"), ("pump", "upstream")}
MOST_COMBINATIONS = 256
_ROUNDING_MW = 1e-9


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
        sources = {way.source for way in self.waterways}
        return not (self.gates or self.pumps) and len(sources) == len(self.plants) == len(self.storages)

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


def check_network(river: Network) -> None:
    _check_names(river)
    _check_links(river)
    _check_times(river)
    _check_heads(river)
    _check_ways_out(river)
    _check_cycles(river)
    _check_energy(river)
    _check_reversibles(river)
    for route in river.routes:
        if (given := river.storages[route.target].given).unstorable_inflow_share:
            raise ValueError(
                f"{described(given)}: unstorable_inflow_share is only for a reservoir with none above it. "
                "Remove it, and lower min_flow_m3s instead"
            )


def described(part: NamedPart) -> str:
    """A part as messages name it, such as `gate 'Tunnel'`."""
    return f"{part.kind} '{part.name}'"


def _check_names(river: Network) -> None:
    earlier: dict[str, NamedPart] = {}
    for part in river.given_parts:
        if (other := earlier.get(part.name)) is not None:
            if type(other) is type(part):
                raise ValueError(f"two {part.kind}s are named '{part.name}'. Rename one")
            if not isinstance(part, Plant):
                raise ValueError(f"a {other.kind} and a {part.kind} are named '{part.name}'. Rename one")
            if part.reservoir != part.name:
                raise ValueError(
                    f"a reservoir and a plant are named '{part.name}'. Rename one, or let the plant draw "
                    "from it"
                )
        earlier[part.name] = part
    if any(reservoir.name.lower() == SEA for reservoir in river.reservoirs):
        raise ValueError(f"a reservoir is named '{SEA}', which stands for the end of the river. Rename it")


def _check_links(river: Network) -> None:
    wanted = "reservoir" if river.reservoirs else "plant"
    names, others = river.names, {part.name: part for part in river.given_parts}
    for part in river.given_parts:
        for key in LINK_KEYS:
            valid = list(names) if (part.kind, key) in _NOT_THE_SEA else [*names, SEA]
            if (target := getattr(part, key, None)) is None or target in valid:
                continue
            if (other := others.get(target)) is not None:
                drawn = getattr(other, "reservoir", None)
                remedy = f"That is a {other.kind}: name a reservoir" + (
                    f", such as '{drawn}'" if drawn in names else ""
                )
            else:
                remedy = suggestion(target, valid)
            raise ValueError(f"{described(part)}, {key}: there is no {wanted} '{target}'. {remedy}")
    for pump in river.pumps:
        if pump.reservoir == pump.upstream:
            raise ValueError(
                f"{described(pump)} delivers to the reservoir that it draws from. Change upstream"
            )


def _check_times(river: Network) -> None:
    for part in river.given_parts:
        for number, limit in enumerate(part.limits, 1):
            try:
                limit.check_times(river.timezone)
            except ValueError as error:
                raise ValueError(f"{described(part)}, limits, entry {number}: {error}") from None


def _check_heads(river: Network) -> None:
    storages = dict(zip(river.names, river.storages, strict=True))
    for plant in river.plants:
        try:
            plant.check_head(storages[plant.reservoir or plant.name].given)
        except ValueError as error:
            raise ValueError(f"{described(plant)}: {error}") from None
    for group in groups_of(river.machines, range(len(river.machines))):
        machines = [river.machines[position] for position in group]
        if (head_m := machines[0].reference_head_m) is None:
            continue
        place = described(river.plants[machines[0].waterway])
        if prod(len(kind) + 1 for kind in alike(river.machines, group, ())) > MOST_COMBINATIONS:
            raise ValueError(
                f"{place}, penstock '{machines[0].unit.penstock}': its units can run in more than "
                f"{MOST_COMBINATIONS} different combinations. Give similar units the same figures"
                + (", and remove limits that are past" if any(one.limits for one in machines) else "")
            )
        flow_m3s = sum(machine.grid_m3s[-1] for machine in machines)
        if (lost_m := machines[0].loss_factor * flow_m3s**2) > head_m / 2:
            raise ValueError(
                f"{place}, penstock '{machines[0].unit.penstock}': at its full {flow_m3s:g} m³/s it loses "
                f"{lost_m:,.4g} m of a head of {head_m:.4g} m. Check that loss_factor is in m per (m³/s)²"
            )
        for machine in machines:
            unit, (least, most) = machine.unit, machine.as_curve(1).range_mw()
            if least > most + 1e-9:
                power = machine.as_curve(1).points[1]
                raise ValueError(
                    f"{place}, unit '{unit.name}': at the reference head, {head_m:.4g} m, it gives "
                    f"{power[0]:.4g} to {power[-1]:.4g} MW, which is outside min_mw to max_mw. Check those, "
                    "and the levels"
                )


def _check_ways_out(river: Network) -> None:
    for position, reservoir in enumerate(river.reservoirs):
        ways = river.drawing_from(position)
        spills = reservoir.spill_to is not None and reservoir.max_spill_m3s != 0
        if not spills and not any(way.max_flow_m3s for way in ways):
            raise ValueError(
                f"{described(reservoir)} has no way out. Let a plant, a gate or a pump draw from it, or let "
                "it spill by spill_to"
            )
        followed = [way for way in ways if way.kind == "plant"]
        if reservoir.spill_to is None and len({way.target for way in followed}) > 1:
            raise ValueError(
                f"{described(reservoir)}: {listed(way.name for way in followed)} lead to different places, "
                "so its spill could follow either. Give spill_to"
            )


def _check_cycles(river: Network) -> None:
    try:
        river.upstream_first()
    except CycleError as error:
        circle = error.args[1]
        steps = list(pairwise(circle))
        links = {
            (link.source, link.target): link for link in reversed(list(river.links())) if link.kind != "pump"
        }
        raise ValueError(
            f"water runs in a cycle without a pump: {_loop(river, [links[step] for step in steps])}. "
            "Change downstream or spill_to so that it reaches the sea"
        ) from None


def _check_energy(river: Network) -> None:
    """Look for a loop of positive energy, by Bellman and Ford. The sea closes loops too."""
    if not river.pumps:
        return
    links = list(river.links())
    gained: dict[int | None, float] = dict.fromkeys([None, *range(len(river.storages))], 0.0)
    reached_by: dict[int | None, Link] = {}
    for _ in gained:
        last = None
        for link in links:
            if gained[link.source] + link.mw_per_m3s > gained[link.target] + _ROUNDING_MW:
                gained[link.target] = gained[link.source] + link.mw_per_m3s
                reached_by[link.target] = last = link
        if last is None:
            return
    assert last is not None
    path = []
    while last not in path:
        path.append(last)
        last = reached_by[last.source]
    loop = path[path.index(last) :][::-1]
    first = next(number for number, link in enumerate(loop) if link.kind == "pump")
    given = sum(link.mw_per_m3s for link in loop if link.kind == "plant")
    taken = -sum(link.mw_per_m3s for link in loop if link.kind == "pump")
    raise ValueError(
        f"pump '{loop[first].name}' closes a loop that makes energy: "
        f"{_loop(river, loop[first:] + loop[:first])}. Each m³/s gives {given:.4g} MW and takes "
        f"{taken:.4g}. Check the links, and raise the pump's mw_per_m3s"
    )


def _loop(river: Network, links: list[Link]) -> str:
    """A loop in words: its reservoirs, and between them the parts that have names of their own."""
    words = []
    for link in links:
        words.append(SEA if link.source is None else river.names[link.source])
        if link.kind == "spill":
            words.append("its spill")
        elif link.name != words[-1]:
            words.append(f"{link.kind} '{link.name}'")
    return " → ".join([*words, words[0]])


def _check_reversibles(river: Network) -> None:
    named = [(pump, turbine) for pump in river.pumps for turbine in river.turbines_named_by(pump)]
    for pump, (plant, unit) in named:
        if unit is not None and any(turbine == (plant, None) for _, turbine in named):
            raise ValueError(
                f"{described(pump)}, reversible: it names a unit of {river.plants[plant].name}, and another "
                "pump that whole plant. Let both name units, or both the plant"
            )
    for pump in river.pumps:
        if pump.reversible is None or len(turbines := river.turbines_named_by(pump)) == 1:
            continue
        place = f"{described(pump)}, reversible"
        if turbines:
            plants = listed(river.plants[position].name for position, _ in turbines)
            raise ValueError(f"{place}: '{pump.reversible}' is at each of {plants}. Rename all but one")
        names = [
            name for plant in river.plants for name in (plant.name, *(unit.name for unit in plant.units))
        ]
        raise ValueError(
            f"{place}: there is no unit or plant '{pump.reversible}'. {suggestion(pump.reversible, names)}"
        )
