"""River files: YAML, a table with a row for each plant, or a workbook with a sheet for each kind of part."""

from itertools import chain
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from forecast.readers.files import read_yaml
from forecast.readers.settings import Reading
from hydroplan_base import FORMAT, InputError, check_format, first_fault, limits, matching
from optimize.watercourse.checks import LINK_KEYS
from optimize.watercourse.gate import Gate
from optimize.watercourse.limits import DatedLimit
from optimize.watercourse.network import Network
from optimize.watercourse.part_tables import read_part_tables
from optimize.watercourse.parts import LevelPoint, Segment
from optimize.watercourse.plant import Plant
from optimize.watercourse.pump import Pump
from optimize.watercourse.reservoir import SEA, VOLUME_UNITS, Reservoir, Spill
from optimize.watercourse.units import CurvePoint, Efficiency, Penstock, Unit

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet")
_KINDS = ("reservoirs", "plants", "gates", "pumps")
_SCHEMAS = (
    Network,
    Reservoir,
    Plant,
    Gate,
    Pump,
    Segment,
    DatedLimit,
    LevelPoint,
    Unit,
    CurvePoint,
    Efficiency,
    Penstock,
)
_KEYS = tuple(dict.fromkeys(key for schema in _SCHEMAS for key in schema.model_fields))
_CHOICES = {"volume_unit": tuple(VOLUME_UNITS), "spill": get_args(Spill)}


def read_content(path: Path, reading: Reading) -> Any:
    """What a river file holds, spelled as the schema spells it."""
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    content = _respelled(read_part_tables(path, reading) if is_table else read_yaml(path), path)
    check_format(content, path)
    if isinstance(content, dict) and content.get("format") == str(FORMAT):
        del content["format"]
    if isinstance(content, dict):
        lists = {kind: content[kind] for kind in _KINDS if isinstance(content.get(kind), list)}
        for parts in lists.values():
            limits.PLANTS.check(len(parts), path)
        _link({kind: [part for part in lists.get(kind, ()) if isinstance(part, dict)] for kind in _KINDS})
    return content


def fault_in(path: Path, content: Any, error: ValidationError) -> InputError:
    steps, remedy = first_fault(error, content, Network)
    return InputError(f"{', '.join([str(path), *_place(content, steps)])}: {remedy}")


def _respelled(content: Any, path: Path) -> Any:
    """The content, with keys and their choices as the schema spells them."""
    if isinstance(content, list):
        return [_respelled(item, path) for item in content]
    if not isinstance(content, dict):
        return content
    record: dict[str, Any] = {}
    for given, value in content.items():
        if (key := matching(str(given), _KEYS) or str(given)) in record:
            raise InputError(f"{path}: the key '{key}' comes twice, once as '{given}'. Remove one.")
        choice = key in _CHOICES and matching(str(value), _CHOICES[key])
        record[key] = value if key == "inflow_from" else choice or _respelled(value, path)
    return record


def _link(parts: dict[str, list[dict[str, Any]]]) -> None:
    """Spell each reservoir that a part names as that reservoir spells itself."""
    reservoirs = [*parts["reservoirs"], *(plant for plant in parts["plants"] if not plant.get("reservoir"))]
    names = [str(reservoir.get("name")).strip() for reservoir in reservoirs]
    for part in chain(*parts.values()):
        for key in LINK_KEYS:
            if isinstance(target := part.get(key), str):
                part[key] = matching(target, names) or matching(target, [SEA]) or target
    for reservoir in reservoirs:
        if "level_m" in reservoir and "start_level_m" not in reservoir:
            reservoir["start_level_m"] = reservoir.pop("level_m")


def _place(content: Any, steps: list[str | int]) -> list[str]:
    """A path of keys in words, with a part or a unit by its name."""
    words = [f"entry {step + 1}" if isinstance(step, int) else step for step in steps]
    if len(steps) > 1 and steps[0] in _KINDS:
        part = content[steps[0]][steps[1]]
        if isinstance(part, dict) and part.get("name"):
            words[:2] = [f"{words[0].removesuffix('s')} '{part['name']}'"]
            unit = part["units"][steps[3]] if steps[2:3] == ["units"] and steps[3:] else None
            if isinstance(unit, dict) and unit.get("name"):
                words[1:3] = [f"unit '{unit['name']}'"]
    return words
