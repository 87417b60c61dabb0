from pathlib import Path

import pytest

from optimize.watercourse.river import River
from tests import made
from tests.dialects import written


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"downstream": "Övre"}, ["cycle", "Övre → Övre"]),
        ({"downstream": "Nedr"}, ["plant 'Övre'", "downstream", "Did you mean 'Nedre'"]),
        ({"start_volume": 401}, ["plant 'Övre'", "start_volume 401 is above max_volume 400"]),
        ({"min_volume": 200}, ["below min_volume"]),
        ({"max_volum": 1}, ["plant 'Övre'", "Did you mean 'max_volume'"]),
        ({"capacity_mw": -1}, ["plant 'Övre', capacity_mw", "greater than 0"]),
        ({"capacity_mw": float("nan")}, ["capacity_mw"]),
        ({"capacity_mw": None}, ["either capacity_mw and max_discharge_m3s, or segments"]),
        ({"name": "Nedre"}, ["two plants are named 'Nedre'"]),
        ({"name": "price"}, ["another name"]),
    ],
)
def test_a_bad_plant(small_case, refused, change, words):
    made.write_river(".", made.small_river(**change))
    message = refused("solve", *small_case)
    assert [word for word in ["river.yaml", *words] if word not in message] == []


def test_a_cycle_through_spill(small_case, refused):
    river = made.small_river()
    river["plants"][1]["spill_to"] = "Övre"
    made.write_river(".", river)
    assert "cycle" in refused("solve", *small_case)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name: a\nname: b\n", "line 2: not valid YAML (the key 'name' comes twice)"),
        ("name: [a\n", "not valid YAML"),
        ("name: !!python/object/apply:os.getcwd []\n", "not valid YAML"),
        ("", "keys with values"),
    ],
)
def test_bad_yaml(small_case, refused, text, words):
    Path("river.yaml").write_text(text)
    assert words in refused("solve", *small_case)


def test_yaml_values_are_taken_as_written():
    text = "Name: 1\ntimezone: UTC\nvolume_unit: mm³\nplants:\n" + "".join(
        f"  - {{name: {name}, capacity_mw: 010, max_discharge_m3s: 1e2, "
        f"max_volume: 1, start_volume: 1, downstream: {to}}}\n"
        for name, to in [("NO", "bergnas"), ("Bergnäs", "Sea")]
    )
    river = River.load(written(text, "river.yaml"))
    assert (river.names, river.volume_unit, river.capacity_mw) == (
        ("NO", "Bergnäs"),
        "Mm3",
        pytest.approx(20),
    )
    assert [(route.source, route.target) for route in river.routes] == [(0, 1), (0, 1)]


HEADER = "Plant;Capacity (MW);Max discharge (m³/s);Max volume (Mm3);Start volume;Downstream"


def test_a_plant_table():
    extra = "segment_1_discharge_m3s;segment_1_mw_per_m3s;timezone;Notes"
    river = River.load(
        written(
            f"{HEADER};{extra} // A;5;10;2,5;1;b;;;UTC;old // B;;;1;1;-;20;0,5;; // Total;5;10;3,5;2",
            "Elva.csv",
        )
    )
    assert (river.name, river.timezone, river.volume_unit) == ("Elva", "UTC", "Mm3")
    assert [plant.full_power_mw for plant in river.plants] == pytest.approx([5, 10])
    assert [(plant.max_volume, plant.downstream) for plant in river.plants] == [(2.5, "B"), (1, None)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            f"{HEADER} // A;5;10;2;1;Bb // Bbb;5;10;2;1;",
            "plant 'A', downstream: there is no plant 'Bb'. Did you",
        ),
        (f"{HEADER} // A;five;10;2;1;", "line 2, plant 'A', column 'capacity_mw': 'five'"),
        (f"{HEADER} // A;5;10;;1;", "plant 'A': the key 'max_volume' is missing"),
        (f"{HEADER};min flow // A;5;10;2;1;;3", "Did you mean 'min_flow_m3s'?"),
        (f"{HEADER};min_flow_m3s (l/s) // A;5;10;2;1;;3", "cannot be in l/s"),
        (f"{HEADER.replace(' (Mm3)', '')} // A;5;10;2;1;", "no unit"),
    ],
)
def test_a_bad_plant_table(refused, text, words):
    assert words in refused("sample", f"river={written(text)}")


def test_energy_is_summed_down_to_the_sea():
    river = River.load(made.write_river(".", made.small_river()))
    upper, lower = 40 / (0.9875 * 50), 30 / (0.9875 * 60)
    assert river.energy_mwh_per_he() == pytest.approx([upper + lower, lower])
    assert river.start_stock_he() == pytest.approx([150, 30 + 1.5 * 10])
    assert river.capacity_mw == pytest.approx(70)
