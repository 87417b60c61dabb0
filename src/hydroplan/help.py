"""The text of `--help`, read from the signatures and the docstrings, so that it cannot go stale."""

import json
import re
from collections.abc import Iterator
from inspect import cleandoc
from textwrap import fill
from typing import Any

from hydroplan.catalogue import COMMANDS
from hydroplan.configuration import GROUPS, settings_of, signature_defaults
from hydroplan_base import CONF, Schema

WIDTH, NOTE_COLUMN = 120, 30


def overview() -> str:
    jobs = "\n".join(f"  {name:<13}{_job(name).rstrip('.')}" for name in COMMANDS)
    return (
        "hydroplan plans hydropower under uncertain prices and inflows.\n\n"
        f"Usage: hydroplan COMMAND key=value ...\n\n{jobs}\n\n"
        "`hydroplan COMMAND --help` lists a command's keys."
    )


def command_help(name: str) -> str:
    examples = "\n".join(f"  hydroplan {name} {example}".rstrip() for example in COMMANDS[name].examples)
    keys = "\n".join(_key_lines(name))
    return (
        f"{_job(name)}\n\nExamples:\n{examples}\n\n"
        f"Keys and their defaults. Write an indented key as section.key=value.\n{keys}\n\n"
        "Options:\n"
        "  -m                 run once for each combination of values, such as seed=1,2,3\n"
        "  +experiment=NAME   a bundled study's keys, for solve and water-value\n"
        "  --cfg job          show the configuration, and run nothing\n"
        "  --config-dir DIR   also look for configs in DIR"
    )


def explanations(documented: Any, heading: str = "Args") -> dict[str, str]:
    """The public entries under a heading of a function's docstring, or of a class's and its bases'."""
    found: dict[str, str] = {}
    for source in reversed(getattr(documented, "__mro__", [documented])):
        section = cleandoc(source.__doc__ or "").partition(f"{heading}:\n")[2].partition("\n\n")[0]
        entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
        found |= {name: " ".join(text.split()) for name, text in entries if not name.startswith("_")}
    return found


def as_typed(value: Any) -> str:
    """A value as it is written on the command line."""
    return re.sub(r'"|\.0\b', "", json.dumps(value, separators=(",", ":")))


def in_yaml_words(note: str) -> str:
    return re.sub(r"\b(None|True|False)\b", lambda word: word[0].lower().replace("none", "null"), note)


def _job(command: str) -> str:
    return (COMMANDS[command].function.__doc__ or "").partition("\n")[0]


def _key_lines(command: str) -> Iterator[str]:
    """The plain keys come first, and then each section and each choice."""
    notes, values = explanations(COMMANDS[command].function), signature_defaults(command)
    values["out"], notes["out"] = f"outputs/DAY/TIME-{command}", "The folder to write to."
    for key in sorted(values, key=lambda key: bool(settings_of(command, key))):
        if not (classes := settings_of(command, key)):
            yield _line(1, key, values[key], notes[key])
        elif key not in GROUPS:
            yield from ("", _line(1, key, "", notes[key]), *_setting_lines(2, classes[values[key]]()))
        else:
            presets = {path.stem for path in (CONF / key).glob("*.yaml")} if key == "market" else set()
            yield from (
                "",
                _line(1, key, values[key], f"{notes[key]} One of {', '.join(sorted({*classes, *presets}))}."),
            )
            for name in sorted(classes, key=lambda name: name != values[key]):
                yield from ([] if name == values[key] else [f"  {key}: {name}"])
                yield from _setting_lines(2, classes[name]())


def _setting_lines(depth: int, settings: Schema) -> Iterator[str]:
    notes = explanations(type(settings))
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
