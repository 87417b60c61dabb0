"""River files: YAML, or a table with a row for each plant."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from forecast.readers.documents import read_yaml
from forecast.readers.settings import Reading
from hydroplan_base import FORMAT, InputError, check_format, first_fault, limits, matching
from optimize.watercourse.parts import CurvePoint, DatedLimit, LevelPoint, Unit
from optimize.watercourse.plant import SEA, VOLUME_UNITS, Plant, Segment
from optimize.watercourse.plant_table import read_plant_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet")
_PARTS = (Plant, Segment, DatedLimit, LevelPoint, Unit, CurvePoint)
_KEYS = tuple(
    dict.fromkeys(
        ["name", "timezone", "volume_unit", "plants", *(key for part in _PARTS for key in part.model_fields)]
    )
)


def read_content(path: Path, reading: Reading) -> Any:
    """What a river file holds, spelled as the schema spells it."""
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    content = _respelled(read_plant_table(path, reading) if is_table else read_yaml(path), path)
    check_format(content, path)
    if isinstance(content, dict) and content.get("format") == str(FORMAT):
        del content["format"]
    if isinstance(content, dict) and isinstance(plants := content.get("plants"), list):
        limits.PLANTS.check(len(plants), path)
        _link(plants)
    return content


def fault_in(path: Path, content: Any, error: ValidationError) -> InputError:
    steps, remedy = first_fault(error, content, _KEYS)
    return InputError(f"{', '.join([str(path), *_place(content, steps)])}: {remedy}")


def _respelled(content: Any, path: Path) -> Any:
    """The content, with keys and the volume's unit as the schema spells them."""
    if isinstance(content, list):
        return [_respelled(item, path) for item in content]
    if not isinstance(content, dict):
        return content
    record: dict[str, Any] = {}
    for given, value in content.items():
        if (key := matching(str(given), _KEYS) or str(given)) in record:
            raise InputError(f"{path}: the key '{key}' comes twice, once as '{given}'. Remove one.")
        unit = key == "volume_unit" and matching(str(value), VOLUME_UNITS)
        record[key] = value if key == "inflow_from" else unit or _respelled(value, path)
    return record


def _link(plants: list[Any]) -> None:
    """Spell each plant that water goes to as that plant spells itself."""
    records = [plant for plant in plants if isinstance(plant, dict)]
    names = [str(plant.get("name")).strip() for plant in records]
    for plant in records:
        for key in ("downstream", "spill_to"):
            if isinstance(target := plant.get(key), str):
                plant[key] = matching(target, names) or matching(target, [SEA]) or target


def _place(content: Any, steps: list[str | int]) -> list[str]:
    """A path of keys in words, with a plant or a unit by its name."""
    words = [f"entry {step + 1}" if isinstance(step, int) else step for step in steps]
    if len(steps) > 1 and steps[0] == "plants":
        plant = content["plants"][steps[1]]
        if isinstance(plant, dict) and plant.get("name"):
            words[:2] = [f"plant '{plant['name']}'"]
            unit = plant["units"][steps[3]] if steps[2:3] == ["units"] and steps[3:] else None
            if isinstance(unit, dict) and unit.get("name"):
                words[1:3] = [f"unit '{unit['name']}'"]
    return words
