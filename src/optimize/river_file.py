"""River files."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from forecast.errors import InputError, first_fault
from forecast.readers.table import read_text
from optimize.river import Plant, River, Segment


def read_river(path: Path) -> River:
    content = read_yaml(path)
    try:
        return River.model_validate(content)
    except ValidationError as error:
        keys = [*River.model_fields, *Plant.model_fields, *Segment.model_fields]
        steps, remedy = first_fault(error, content, dict.fromkeys(keys))
        raise InputError(f"{', '.join([str(path), *_place(content, steps)])}: {remedy}") from None


def read_yaml(path: Path) -> Any:
    text = read_text(path)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}). Correct it there.") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"{path}: not valid YAML. Save it as plain text, with `key: value` lines.") from None


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would quietly keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{name}' comes twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


def _place(content: Any, steps: list[str | int]) -> list[str]:
    """A path of keys in words, with a plant by its name."""
    words = [f"entry {step + 1}" if isinstance(step, int) else step for step in steps]
    if len(steps) > 1 and steps[0] == "plants":
        plant = content["plants"][steps[1]]
        if isinstance(plant, dict) and plant.get("name"):
            words[:2] = [f"plant '{plant['name']}'"]
    return words
