from pathlib import Path

import pytest

from optimize.river_file import read_river
from tests import made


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


def test_energy_is_summed_down_to_the_sea():
    river = read_river(made.write_river(".", made.small_river()))
    upper, lower = 40 / (0.9875 * 50), 30 / (0.9875 * 60)
    assert river.energy_mwh_per_he() == pytest.approx([upper + lower, lower])
    assert river.start_stock_he() == pytest.approx([150, 30 + 1.5 * 10])
    assert river.capacity_mw == pytest.approx(70)
