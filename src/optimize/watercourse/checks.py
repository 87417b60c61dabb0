"""The checks of a river that concern several of its parts. Each raises a ValueError that names the part."""

from graphlib import CycleError
from itertools import pairwise
from math import prod

from hydroplan.base import listed, suggestion
from optimize.watercourse.machines import alike, groups_of
from optimize.watercourse.network import Link, Network
from optimize.watercourse.parts import SEA, NamedPart, Plant

# The keys that name a reservoir, and by kind of part, those that cannot name the sea.
LINK_KEYS = ("reservoir", "downstream", "spill_to", "upstream")
_NOT_THE_SEA = {("plant", "reservoir"), ("gate", "reservoir"), ("pump", "upstream")}
MOST_COMBINATIONS = 256
_ROUNDING_MW = 1e-9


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
            raise ValueError(f"plant '{plant.name}': {error}") from None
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
