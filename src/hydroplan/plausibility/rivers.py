"""Rivers and their states."""

import logging

from forecast.series import vocabulary
from hydroplan_base import InputError, listed, says
from optimize.watercourse import SEA, VOLUME_UNITS, Plant, River

log = logging.getLogger(__name__)

MW_PER_M3S_AND_M = 9.81e-3  # of water that falls without losses
# No plant has a head of 1,900 m, no river a flood of 400,000 m³/s, and no reservoir 250,000 Mm³.
HIGHEST_HEAD_M, GREATEST_FLOW_M3S, GREATEST_VOLUME_MM3 = 2_000, 400_000, 250_000
USUAL_HEADS_M = (0.5, 1_300)
USUAL_EFFICIENCIES = (0.3, 1.1)
LONGEST_USUAL_DELAY_MIN = 7 * 24 * 60
LONGEST_USUAL_STORAGE_YEARS = 20
FLOOD_MULTIPLE = 10  # of a plant's discharge, beyond which a steady flow is unlikely
NEARLY_EMPTY = 0.01


def check_river(river: River, source: str) -> None:
    for plant in river.plants:
        place = f"{source}, plant '{plant.name}'"
        _check_power(plant, place)
        _check_storage(plant, river, place)
        _check_delays(plant, place)
        for key in ("mean_inflow_m3s", "min_flow_m3s"):
            check_flow(getattr(plant, key) or 0, plant, f"{place}: {key}")
    _check_totals(river, source)


def check_state(river: River, source: str) -> None:
    """The volumes and releases from which a plan starts."""
    for plant in river.plants:
        check_flow(plant.prior_discharge_m3s, plant, f"{source}, plant '{plant.name}': its recent discharge")
    fills = [plant.start_fill for plant in river.plants if plant.max_volume > plant.min_volume]
    if 0 < max(fills, default=0) <= NEARLY_EMPTY:
        log.warning(
            "%s: no reservoir is more than %.2g%% full. Check that shares are not given as percentages or "
            "volumes, and that volumes are in %s.",
            *(source, 100 * max(fills), river.volume_unit),
        )


def check_flow(flow_m3s: float, plant: Plant, what: str) -> None:
    remedy = "Check that it is in m³/s, and not in l/s."
    if flow_m3s > GREATEST_FLOW_M3S:
        raise InputError(f"{what} is {flow_m3s:,.0f} m³/s, which is more than any river has. {remedy}")
    if flow_m3s > FLOOD_MULTIPLE * plant.full_discharge_m3s:
        log.warning(
            "%s is %s m³/s, but the plant takes %.4g. %s",
            *(what, f"{flow_m3s:,.6g}", plant.full_discharge_m3s, remedy),
        )


def _check_power(plant: Plant, place: str) -> None:
    head_m = plant.curve[0].mw_per_m3s / MW_PER_M3S_AND_M
    rating = f"{place}: {plant.full_power_mw:,.6g} MW from {plant.full_discharge_m3s:,.6g} m³/s"
    remedy = "Check that power is in MW, and discharge in m³/s."
    if head_m > HIGHEST_HEAD_M:
        raise InputError(f"{rating} needs a head of {head_m:,.0f} m or more, which no plant has. {remedy}")
    stated_m = plant.head_m
    if not USUAL_HEADS_M[0] <= head_m <= USUAL_HEADS_M[1]:
        log.warning("%s means a head of about %s m, which is unlikely. %s", rating, f"{head_m:,.4g}", remedy)
    elif stated_m and not USUAL_EFFICIENCIES[0] <= head_m / stated_m <= USUAL_EFFICIENCIES[1]:
        log.warning(
            "%s means an efficiency of %.0f%% at its head of %.4g m. Check its power and its levels.",
            *(rating, 100 * head_m / stated_m, stated_m),
        )


def _check_storage(plant: Plant, river: River, place: str) -> None:
    volume_he = (plant.max_volume - plant.min_volume) * river.he_per_unit
    volume = f"{place}: max_volume {plant.max_volume:,.10g} {river.volume_unit}"
    if volume_he > GREATEST_VOLUME_MM3 * VOLUME_UNITS["Mm3"]:
        raise InputError(f"{volume} is more than any reservoir holds. Check its unit.")
    if (years := volume_he / plant.full_discharge_m3s / 8766) > LONGEST_USUAL_STORAGE_YEARS:
        log.warning("%s lasts %s years at full discharge. Check its unit.", volume, f"{years:,.0f}")


def _check_delays(plant: Plant, place: str) -> None:
    spills_to = plant.spill_to or plant.downstream
    delays = {
        # Spill takes the discharge's delay, unless it has its own.
        "discharge_delay_min": (plant.discharge_delay_min, [plant.downstream, plant.spill_to]),
        "spill_delay_min": (plant.spill_delay_min or 0, [spills_to]),
    }
    for key, (minutes, targets) in delays.items():
        if minutes and all(target in (None, SEA) for target in targets):
            log.warning(
                "%s: %s has no use, since the water goes to the sea. Give downstream, or remove the delay.",
                *(place, key),
            )
        elif minutes > LONGEST_USUAL_DELAY_MIN:
            log.warning("%s: %s is %.0f days. Check that it is in minutes.", place, key, minutes / 1440)


def _check_totals(river: River, source: str) -> None:
    """Warn of a plant that no water joins to the others, and that may be a spreadsheet's total."""
    linked = {position for route in river.routes for position in (route.source, route.target)}
    suspects = [
        plant.name
        for position, plant in enumerate(river.plants)
        if position not in linked
        and len(river.plants) > 1
        and (says(plant.name, vocabulary.TOTAL) or (len(river.plants) > 2 and _is_half_of(plant, river)))
    ]
    if suspects:
        log.warning(
            "%s: %s looks like a total, but is taken as a plant. Remove it if it is a total.",
            source,
            listed(suspects),
        )


def _is_half_of(plant: Plant, river: River) -> bool:
    return abs(2 * plant.full_power_mw / river.capacity_mw - 1) < 0.001
