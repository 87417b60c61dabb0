"""The text of `--help`, read from the keys' fields, so that it cannot go stale."""

import json
import re
from collections.abc import Iterator
from textwrap import fill
from typing import Any

from hydroplan.base import CONF, Schema, descriptions
from hydroplan.commands import COMMANDS

WIDTH, NOTE_COLUMN = 120, 30
FIRST = ("river", "state", "fill", "start", "prices", "inflows")  # the keys that most runs need


def overview() -> str:
    jobs = "\n".join(f"  {name:<13}{own.job.rstrip('.')}" for name, own in COMMANDS.items())
    return (
        "hydroplan plans hydropower under uncertain prices and inflows.\n\n"
        f"Usage: hydroplan COMMAND key=value ...\n\n{jobs}\n\n"
        "`hydroplan COMMAND --help` lists a command's keys."
    )


def command_help(name: str) -> str:
    examples = "\n".join(f"  hydroplan {name} {example}".rstrip() for example in COMMANDS[name].keys.examples)
    keys = "\n".join(_key_lines(name))
    return (
        f"{COMMANDS[name].job}\n\nExamples:\n{examples}\n\n"
        f"Keys and their defaults. Write an indented key as section.key=value.\n{keys}\n\n"
        "Options:\n"
        "  -m                 run once for each combination of values, such as seed=1,2,3\n"
        "  +experiment=NAME   a bundled study's keys, for solve and water-value\n"
        "  --cfg job          show the configuration, and run nothing\n"
        "  --config-dir DIR   also look for configs in DIR"
    )


def as_typed(value: Any) -> str:
    """A value as it is written on the command line."""
    return re.sub(r'"|\.0\b', "", json.dumps(value, separators=(",", ":")))


def in_yaml_words(note: str) -> str:
    return re.sub(r"\b(None|True|False)\b", lambda word: word[0].lower().replace("none", "null"), note)


def _key_lines(command: str) -> Iterator[str]:
    """The plain keys come first, and then each section and each choice."""
    keys = COMMANDS[command].keys
    notes, values = descriptions(keys), keys.default_values()
    values["out"], notes["out"] = f"outputs/DAY/TIME-{command}", "The folder to write to."
    for key in sorted(
        filter(values.__contains__, notes), key=lambda key: (bool(keys.usual_settings(key)), key not in FIRST)
    ):
        if (settings := keys.usual_settings(key)) is None:
            yield _line(1, key, values[key], notes[key])
        elif not (choices := keys.choices(key)):
            yield from ("", _line(1, key, "", notes[key]), *_setting_lines(2, settings()))
        else:
            names = sorted({*choices, *(preset.stem for preset in (CONF / key).glob("*.yaml"))})
            yield from (
                "",
                _line(1, key, settings.default_name(), f"{notes[key]} One of {', '.join(names)}."),
            )
            for name in sorted(choices, key=lambda name: choices[name] is not settings):
                yield from ([] if choices[name] is settings else [f"  {key}: {name}"])
                yield from _setting_lines(2, choices[name]())


def _setting_lines(depth: int, settings: Schema) -> Iterator[str]:
    notes = descriptions(type(settings))
    for key, value in settings:
        if isinstance(value, Schema):
            yield from (_line(depth, key, "", notes.get(key, "")), *_setting_lines(depth + 1, value))
        elif key != "name":
            yield _line(depth, key, value, notes.get(key, ""))


def _line(depth: int, key: str, value: Any, note: str) -> str:
    start = f"{'  ' * depth}{key}: {as_typed(value)}".ljust(NOTE_COLUMN - 1)
    return (
        fill(
            in_yaml_words(note).replace("`", ""),
            WIDTH,
            initial_indent=f"{start} # ",
            subsequent_indent=" " * NOTE_COLUMN + "# ",
        )
        or start
    )
