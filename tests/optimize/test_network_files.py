"""Networks as YAML and as workbooks, their states, and the faults that they may have."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml

from hydroplan import InputError, River
from hydroplan.base import CONF
from tests import made
from tests.dialects import with_state, workbook, written

PUMPED = River.load("pumped")
SHEETS = {
    "About": [["A fictional river"]],
    "Reservoirs": [
        ["timezone", "Europe/Stockholm"],
        [
            "Reservoir",
            "Max volume (Mm3)",
            "start_volume",
            "max_level_m",
            "Start level (m)",
            "spill_to",
            "mean_inflow_m3s",
            "end_value_eur",
        ],
        ["Tarn", 40, 22, "", "", "sea", 3, 17000],
        ["High", "", "", 512, 506, "low", 2, 17000],
        ["Low", 4, 2, "", "", "Sea", 1.5, 4000],
    ],
    "plants": [
        ["name", "reservoir", "downstream", "capacity_mw", "max_discharge_m3s", "maintenance_hours"],
        ["Main", "High", "Low", 58, 40, 4],
        ["Tail", "Low", "-", 9, 20, 3],
    ],
    "gates": [
        ["gate", "reservoir", "downstream", "min_flow_m3s", "max_flow_m3s"],
        ["Tunnel", "Tarn", "High", "", 6],
        ["Fishway", "Low", "", 0.5, 2],
    ],
    "Pump": [
        [
            "name",
            "reservoir",
            "upstream",
            "segment_1_discharge_m3s",
            "segment_1_mw_per_m3s",
            "reversible",
            "fixed_speed",
        ],
        ["Lift", "Low", "High", 25, 1.85, "Main", False],
    ],
    "levels": [["reservoir", "volume", "level_m"], ["High", 0, 495], ["High", 6, 506], ["High", 12, 512]],
}


def filed(**changes):
    """The bundled river's file, with changes by part. None removes a key."""
    river = yaml.safe_load((CONF / "rivers/pumped.yaml").read_text(encoding="utf-8"))
    for kind in ("reservoirs", "plants", "gates", "pumps"):
        parts = [part | changes.get(part["name"], {}) for part in river[kind]]
        river[kind] = [{key: value for key, value in part.items() if value is not None} for part in parts]
    return made.write_river(".", river)


def season(**keys):
    return {"limits": [{"first_day": "05-01", "last_day": "09-30", **keys}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"Tunnel": {"downstream": "Hihg"}},
            "gate 'Tunnel', downstream: there is no reservoir 'Hihg'. Did you mean 'High'",
        ),
        (
            {"Main": {"downstream": "Tail"}},
            "plant 'Main', downstream: there is no reservoir 'Tail'. That is a plant: name a reservoir, "
            "such as 'Low'",
        ),
        ({"Tail": {"reservoir": "sea"}}, "plant 'Tail', reservoir: there is no reservoir 'sea'"),
        ({"Lift": {"upstream": "sea"}}, "pump 'Lift', upstream: there is no reservoir 'sea'"),
        ({"Lift": {"upstream": "Low"}}, "pump 'Lift' delivers to the reservoir that it draws from"),
        (
            {"Lift": {"reversible": "Mian"}},
            "pump 'Lift', reversible: there is no unit or plant 'Mian'. Did you mean 'Main'",
        ),
        (
            {"Fishway": {"downstream": "High"}},
            "without a pump: High → plant 'Main' → Low → gate 'Fishway' → High",
        ),
        ({"Low": {"spill_to": "High"}}, "without a pump: High → plant 'Main' → Low → its spill → High"),
        (
            {"Lift": {"segments": [{"discharge_m3s": 25, "mw_per_m3s": 1.4}]}},
            "pump 'Lift' closes a loop that makes energy: Low → pump 'Lift' → High → plant 'Main' → Low",
        ),
        (
            {"Lift": {"reservoir": "sea"}},
            "sea → pump 'Lift' → High → plant 'Main' → Low → plant 'Tail' → sea",
        ),
        (
            {"Tunnel": {"reservoir": "High", "downstream": "Low"}, "Tarn": {"spill_to": None}},
            "reservoir 'Tarn' has no way out",
        ),
        ({"Tunnel": {"max_flow_m3s": 0}, "Tarn": {"max_spill_m3s": 0}}, "reservoir 'Tarn' has no way out"),
        (
            {"Tail": {"reservoir": "High"}, "High": {"spill_to": None}},
            "reservoir 'High': Main, Tail lead to different places",
        ),
        ({"Tunnel": {"name": "Main"}}, "a plant and a gate are named 'Main'"),
        ({"Tail": {"name": "High"}}, "a reservoir and a plant are named 'High'"),
        ({"Main": {"max_volume": 3}}, "plant 'Main': max_volume is a key of its reservoir, 'High'"),
        (
            {"Main": {"reservoir": None}},
            "plant 'Main': the key 'max_volume' is missing. Add it, or name the plant's `reservoir`",
        ),
        (
            {"Tunnel": {"max_flow": 6}},
            "gate 'Tunnel', max_flow: there is no such key. Did you mean 'max_flow_m3s'",
        ),
        ({"Fishway": {"min_flow_m3s": 3}}, "gate 'Fishway': min_flow_m3s 3 is above max_flow_m3s 2"),
        ({"Fishway": season(available_mw=1)}, "gate 'Fishway': limits, entry 1: a gate has no available_mw"),
        ({"Main": season(min_volume=1)}, "a plant without its own reservoir has no min_volume"),
        (
            {"Low": season(min_level_m=1)},
            "reservoir 'Low': limits, entry 1: min_level_m 1 needs a level_curve",
        ),
        (
            {"High": {"start_level_m": 513}},
            "reservoir 'High': start_level_m 513 is outside the level_curve, 495 to 512 m",
        ),
        ({"High": {"min_level_m": 507}}, "start_level_m 506 is below min_level_m 507"),
        ({"High": {"start_volume": 6}}, "start_volume and start_level_m say the same thing"),
        ({"Low": {"end_volume": 5}}, "reservoir 'Low': end_volume 5 is above max_volume 4"),
        ({"Tail": {"tailwater_m": 5}}, "plant 'Tail': tailwater_m has no use without a level_curve"),
        (
            {"Lift": {"segments": [{"discharge_m3s": 9, "mw_per_m3s": slope} for slope in (2, 1.9)]}},
            "pump 'Lift': mw_per_m3s falls",
        ),
    ],
)
def test_a_bad_network_is_refused_by_its_part(changes, message):
    with pytest.raises(InputError, match=r"^river\.yaml") as error:
        River.load(filed(**changes))
    assert message in str(error.value)


def test_a_loop_through_two_pumps_may_not_make_energy():
    """Neither pump closes a loop alone."""
    lakes = [{"name": name, "max_volume": 1, "start_volume": 0} for name in "ABCD"]
    keys = {"name": "Ring", "timezone": "UTC", "volume_unit": "HE", "reservoirs": lakes}

    def ring(taken):
        def parts(pairs, key, slope):
            segments = [{"discharge_m3s": 1, "mw_per_m3s": slope}]
            return [
                {"name": pair, "reservoir": pair[0], key: pair[1], "segments": segments} for pair in pairs
            ]

        return River(
            **keys, plants=parts(["AB", "CD"], "downstream", 1), pumps=parts(["BC", "DA"], "upstream", taken)
        )

    assert ring(1.1).energy_mwh_per_he().tolist() == [1, 0, 1, 0]
    with pytest.raises(InputError, match=r"gives 2 MW and takes 1\.8"):
        ring(0.9)


def test_levels_stand_for_volumes():
    changes = {"min_level_m": 500.5, "end_level_m": 509, "start_level_m": None, "level_m": 507} | season(
        max_level_m=510
    )
    river = River.load(filed(High=changes))
    high = river.storages[1]
    assert [high.min_volume, high.start_volume, high.end_volume, high.max_volume] == pytest.approx(
        [3, 7, 9, 12]
    )
    assert high.limits[0].max_volume == pytest.approx(10)
    assert river.filled(1).storages[1].start_volume == 12
    river.save("saved.yaml")
    assert River.load("saved.yaml") == river


def test_the_two_forms_mix():
    plants = [
        PUMPED.plant("Main").changed(downstream="Tail"),
        PUMPED.plant("Tail").changed(reservoir=None, max_volume=4, start_volume=2),
    ]
    lakes = [PUMPED.reservoirs[0], PUMPED.reservoirs[1].changed(spill_to=None)]
    pumps = [PUMPED.pumps[0].changed(reservoir="Tail")]
    mixed = PUMPED.changed(reservoirs=lakes, plants=plants, gates=PUMPED.gates[:1], pumps=pumps)
    assert mixed.names == ("Tarn", "High", "Tail")
    assert mixed.routes == PUMPED.changed(gates=PUMPED.gates[:1]).routes
    assert mixed.energy_mwh_per_he() == pytest.approx((58 / 40 * np.array([1, 1, 0]) + 9 / 20) / 0.9875)


def test_a_copy_forgets_the_old_parts():
    assert len(PUMPED.waterways) == 5
    assert len(PUMPED.model_copy(update={"pumps": ()}).waterways) == 4


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_workbook_is_the_same_river(suffix):
    assert River.load(workbook(f"pumped.{suffix}", **SHEETS)) == PUMPED.changed(name="pumped")


def test_a_workbook_has_dated_limits_and_gates_without_numbers():
    limits = [
        ["part", "first_day", "last_day", "min_level_m", "min_flow_m3s"],
        ["High", "05-15", "09-30", 505, ""],
        ["fishway", date(2027, 5, 1), date(2027, 6, 1), "", 1],
    ]
    gates = [*SHEETS["gates"], [], ["Outlet", "Tarn", "Low"]]
    river = River.load(
        workbook("river.xlsx", **SHEETS | {"limits": limits, "gates": gates, "Pump": SHEETS["Pump"][:1]})
    )
    assert ([gate.name for gate in river.gates], river.pumps) == (["Tunnel", "Fishway", "Outlet"], ())
    assert river.reservoirs[1].limits[0].min_level_m == 505
    assert river.gates[1].limits[0].first_day == "2027-05-01"


UNITS = [
    ["Plant", "Unit", "min_mw", "max_mw", "start_cost_eur", "running"]
    + [f"point_{number}_{key}" for number in (1, 2, 3) for key in ("discharge_m3s", "power_mw")],
    ["main", "G1", 10, 29, 300, "true", 8, 10, 16, 24, 20, 29],
    ["Main", 2, 12, 29, 200, "", 9, 12, 20, 29],
]


def test_a_workbook_has_units():
    plants = [["name", "reservoir", "downstream"], ["Main", "High", "Low"], ["Tail", "Low", ""]]
    plants = [
        [*row, *more]
        for row, more in zip(plants, (["capacity_mw", "max_discharge_m3s"], [], [9, 20]), strict=True)
    ]
    river = River.load(workbook("river.xlsx", **SHEETS | {"plants": plants, "Units": UNITS}))
    assert [unit.model_dump(mode="json", exclude_defaults=True) for unit in river.plant("Main").units] == [
        made.unit("G1", [(8, 10), (16, 24), (20, 29)], 300) | {"running": True},
        made.unit("2", [(9, 12), (20, 29)], 200),
    ]
    assert not river.plant("Tail").units


def test_a_sheet_of_units_of_measure_is_passed_over():
    measures = [["quantity", "is in"], ["power", "MW"]]
    assert River.load(workbook("pumped.xlsx", **SHEETS, units=measures)) == PUMPED.changed(name="pumped")


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        (
            {"units": UNITS},
            "plant 'Main': give either capacity_mw and max_discharge_m3s, or segments, or units",
        ),
        ({"units": [row[1:] for row in UNITS]}, "sheet 'units': the column 'plant' is missing"),
        ({"units": [UNITS[0], ["Man", *UNITS[1][1:]]]}, "is no plant of the river. Did you mean 'Main'"),
        ({"units": [UNITS[0], UNITS[1][:8]]}, "plant 'Main', unit 'G1': give either a curve of two points"),
        ({"Pumpar": SHEETS["Pump"]}, "sheet 'Pumpar': it holds a table, but is no kind of part"),
        ({"pumps": SHEETS["Pump"]}, "another sheet holds pumps too"),
        ({"gates": [["Tunnel", "Tarn", "High", 6]]}, "sheet 'gates': no table was found"),
        (
            {"gates": [["name", "reservoir", "max_flow_m3s"], ["Tunnel", "Tarn", "six"]]},
            "sheet 'gates', row 2, gate 'Tunnel'",
        ),
        (
            {"levels": [["name", "volume", "level_m"], ["Hgh", 0, 495]]},
            "is no part of the river. Did you mean 'High'",
        ),
        (
            {"levels": [["name", "volume (HE)", "level_m"], ["High", 0, 495]]},
            "volume_unit is both HE and Mm3",
        ),
    ],
)
def test_a_bad_workbook(sheets, message):
    with pytest.raises(InputError) as error:
        River.load(workbook("river.xlsx", **SHEETS | sheets))
    assert message in str(error.value)


def test_a_state_goes_by_reservoir_in_volumes_or_levels():
    rows = "reservoir,volume,level_m,discharge_m3s // Tarn,30,,4 // High,,509,12 // Low,1,,"
    river = with_state(PUMPED, written(f"{rows} // Tail,,,7 // Fishway,,,1"))
    assert [storage.start_volume for storage in river.storages] == pytest.approx([30, 9, 1])
    assert {way.name: way.prior_m3s for way in river.waterways} == {
        "Main": 12,
        "Tail": 7,
        "Tunnel": 4,
        "Fishway": 1,
        "Lift": 0,
    }
    table = pd.DataFrame({"reservoir": PUMPED.names, "fill": 0.25})
    assert with_state(PUMPED, table) == PUMPED.filled(0.25)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Tarn,30,, // High,9,,", "there is no row for Low. Give every reservoir"),
        ("Tarn,30,, // Main,9,, // High,9,, // Low,1,,", "is for a reservoir, and Main is a plant"),
        ("Tarn,,600, // High,9,, // Low,1,,", "needs a level_curve"),
        ("Tarn,30,, // High,9,509, // Low,1,,", "says the same as its volume"),
        ("Tarn,30,, // High,,,3 // Low,1,,", "is not a number"),
        ("Tarn,30,, // High,9,,3 // Low,1,, // Main,,,4", "comes twice"),
        ("Tarn,30,, // High,9,, // Low,1,, // Lift,,,4", "a pump's water arrives at once"),
    ],
)
def test_a_bad_state(rows, message):
    with pytest.raises(InputError, match=message):
        with_state(PUMPED, written(f"reservoir,volume,level_m,discharge_m3s // {rows}"))


def test_a_shared_reservoirs_discharge_is_not_guessed_at():
    shared = PUMPED.with_plant("Tail", reservoir="High")
    with pytest.raises(InputError, match="Give each its own row"):
        with_state(shared, written("reservoir,volume,discharge_m3s // Tarn,30,0 // High,9,5 // Low,1,0"))


def test_a_sheet_that_is_not_read_is_named(caplog):
    plants = [
        ["name", "capacity_mw", "max_discharge_m3s", "max_volume (HE)", "start_volume"],
        ["Low", 1, 1, 1, 1],
    ]
    assert not River.load(workbook("river.xlsx", Sheet1=plants, gates=SHEETS["gates"])).gates
    assert (
        "only one of the sheets Sheet1, gates is read. To read several, name each for its parts"
        in caplog.text
    )


def test_pumps_name_either_a_plant_or_its_units():
    river = PUMPED.with_plant(
        "Main", capacity_mw=None, max_discharge_m3s=None, units=[made.unit("G1", [(1, 1), (5, 5)], 0)]
    )
    with pytest.raises(InputError, match="pump 'Second', reversible: it names a unit of Main"):
        river.changed(pumps=[*river.pumps, river.pumps[0].changed(name="Second", reversible="G1")])
