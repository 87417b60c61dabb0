"""The river as a plan understood it: its drawing, its dated limits, and the prices at which its parts run."""

from functools import partial
from math import isfinite
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroplan.reports.blocks import Block, Plot, TextTable
from hydroplan.reports.plots.page import BLUE, GREEN, GREY, INK, ORANGE
from optimize.models.parts.water_value import WaterValue, marginal_costs
from optimize.watercourse.positions import Part
from optimize.watercourse.river import River

SEA = -1  # in place of a part's position
ROW_INCHES, LANE_WIDTH, MOST_LANES_WIDTH = 0.3, 0.035, 0.26  # widths are shares of the figure's
COLOURS = {"plant": BLUE, "gate": GREEN, "pump": ORANGE, "spill": GREY}
MARKERS = {"reservoir": "s", "plant": "o", "gate": "D", "pump": "^"}


class Arrow(NamedTuple):
    """A line between two parts, down which water runs, unless it is a pump's."""

    upper: int
    lower: int
    kind: str


def network_plot(river: River) -> Plot:
    caption = (
        "The river, with each reservoir's filling at the start. Squares are reservoirs, circles plants, "
        "diamonds gates and triangles pumps. Dashes are spill that takes a way of its own."
    )
    return Plot("river", caption, partial(_draw, river), 0.5 + ROW_INCHES * (len(river.parts) + 1))


def _arrows(river: River) -> list[Arrow]:
    """Each part's main way down comes first."""
    arrows = []
    for position, part in enumerate(river.parts):
        if part.waterway is not None:
            way = river.waterways[part.waterway]
            above, below = (way.target, way.source) if way.kind == "pump" else (way.source, way.target)
            if part.reservoir is None and above is not None:
                arrows.append(Arrow(above, position, way.kind))
            arrows.append(Arrow(position, SEA if below is None else below, way.kind))
    for position, spillway in enumerate(river.spillways):
        if all(river.waterways[way].target != spillway.target for way in river.outlets(position)):
            arrows.append(Arrow(position, SEA if spillway.target is None else spillway.target, "spill"))
    return arrows


def _order(river: River, arrows: list[Arrow]) -> list[int]:
    """The parts from the top down, with each branch in one piece."""
    # Pumps may close loops, so they are placed last.
    pumps = {position for position, part in enumerate(river.parts) if part.kind == "pump"}
    above: dict[int, list[int]] = {part: [] for part in (SEA, *range(len(river.parts)))}
    for arrow in sorted(arrows, key=lambda arrow: arrow.kind in ("spill", "pump")):
        if arrow.upper not in pumps:
            above[arrow.lower].append(arrow.upper)
    order: dict[int, None] = {}
    stack = [*sorted(above.keys() - {SEA} - pumps, reverse=True), SEA]
    while stack:
        if waiting := [part for part in above[stack[-1]] if part not in order]:
            stack.append(waiting[0])
        else:
            order[stack.pop()] = None
    rows = [*(part for part in order if part != SEA), SEA]
    for pump in sorted(pumps):
        # Just above the lower of its two reservoirs.
        ends = [arrow.upper if arrow.lower == pump else arrow.lower for arrow in arrows if pump in arrow[:2]]
        rows.insert(max(map(rows.index, ends)), pump)
    return rows


def _lanes(rows: list[int], arrows: list[Arrow]) -> tuple[dict[int, int], list[int]]:
    """The lane of each part, and of each arrow. No arrow passes through a part that it does not join."""
    of_parts, of_arrows = {}, [0] * len(arrows)
    taken: dict[int, int] = {}  # the arrow in each lane

    def free_lane() -> int:
        return min(set(range(len(taken) + 1)) - taken.keys())

    for part in rows:
        arriving = [lane for lane, number in taken.items() if part in arrows[number][:2]]
        ended = [taken.pop(lane) for lane in arriving]
        of_parts[part] = min(arriving, default=free_lane())
        for number, arrow in enumerate(arrows):
            if part in arrow[:2] and number not in ended:
                of_arrows[number] = free_lane() if of_parts[part] in taken else of_parts[part]
                taken[of_arrows[number]] = number
    return of_parts, of_arrows


def _draw(river: River, figure: Figure) -> None:
    axes, arrows = figure.subplots(), _arrows(river)
    rows = _order(river, arrows)
    of_parts, of_arrows = _lanes(rows, arrows)
    lanes = 1 + max(of_arrows)
    width = min(LANE_WIDTH, MOST_LANES_WIDTH / lanes)
    places = {part: (width * of_parts[part], row) for row, part in enumerate(rows)}
    for arrow, lane in zip(arrows, of_arrows, strict=True):
        start, end = (arrow.lower, arrow.upper) if arrow.kind == "pump" else arrow[:2]
        _draw_arrow(axes, places[start], places[end], width * lane, arrow.kind)
    for position, part in enumerate(river.parts):
        x, row = places[position]
        axes.plot(x, row, MARKERS[part.kind], color=INK, ms=6)
        axes.text(width * lanes, row, part.name, va="center", weight="bold", clip_on=True)
        axes.text(width * lanes + 0.17, row, _facts(river, part), va="center", clip_on=True)
        if part.reservoir is not None:
            fill = river.storages[part.reservoir].start_fill
            axes.barh(row, [0.09, 0.09 * fill], 0.5, 0.86, color=["#e9edf1", BLUE])
            axes.text(1, row, f"{fill:.0%}", va="center", ha="right")
    axes.plot(*places[SEA], "_", color=GREY, ms=14, mew=2)
    axes.text(width * lanes, len(rows) - 1, "The sea", va="center", color=GREY)
    axes.set(xlim=(-0.02, 1), ylim=(len(rows) - 0.4, -0.6))
    axes.set_axis_off()


def _draw_arrow(axes: Axes, start: tuple[float, int], end: tuple[float, int], x: float, kind: str) -> None:
    turn = 0.45 if end[1] > start[1] else -0.45
    corners = [start, (x, start[1] + turn), (x, end[1] - turn), end]
    axes.plot(*zip(*corners, strict=True), color=COLOURS[kind], lw=1.2, ls="--" if kind == "spill" else "-")
    axes.plot(x, end[1] - turn, marker=7 if turn > 0 else 6, color=COLOURS[kind], ms=4.5)


def _facts(river: River, part: Part) -> str:
    facts = []
    if part.reservoir is not None:
        facts.append(f"{round(river.storages[part.reservoir].max_volume, 3):,.9g} {river.volume_unit}")
    if part.waterway is not None:
        way = river.waterways[part.waterway]
        source, target = ("the sea" if end is None else river.names[end] for end in (way.source, way.target))
        if way.kind != "gate":
            facts.append(f"{way.available_mw:,.{0 if way.available_mw >= 10 else 1}f} MW")
        elif isfinite(way.max_flow_m3s):
            facts.append(f"{way.min_flow_m3s:g} to {way.max_flow_m3s:g} m³/s")
        elif way.min_flow_m3s:
            facts.append(f"at least {way.min_flow_m3s:g} m³/s")
        course = f"to {target}" if part.reservoir is not None else f"from {source} to {target}"
        facts.append(course + (f" in {way.delay_hours:.3g} h" if way.delay_hours else ""))
    return ", ".join(facts)


def river_blocks(river: River, water: WaterValue | None) -> list[Block]:
    return [network_plot(river), *_dated_limits(river), *(break_even_prices(river, water) if water else [])]


def _dated_limits(river: River) -> list[Block]:
    rows = [
        [
            part.name if limit.unit is None else f"{part.name}, unit {limit.unit}",
            f"{' to '.join(limit.span)}, {'every year' if limit.yearly else 'once'}",
            ", ".join(f"{key} {getattr(limit, key):g}" for key in limit.limited),
        ]
        for part in river.given_parts
        for limit in part.limits
    ]
    table = TextTable(["Part", "When", "Limit"], rows, 3)
    return ["These limits hold at some times only:", table] if rows else []


def break_even_prices(river: River, water: WaterValue) -> list[Block]:
    rows = []
    for position, costs in marginal_costs(river, water).items():
        way = river.waterways[position]
        rows.append(
            [way.name, "Pumps below" if way.kind == "pump" else "Produces above", f"{costs[0]:z,.2f}"]
        )
    return [
        "At the water's value with today's volumes, each plant and pump breaks even at these prices, at its "
        "best efficiency and with the production fee. Limits and starts move the plan away from them.",
        TextTable(["Part", "", "EUR/MWh"], rows, 2),
    ]
