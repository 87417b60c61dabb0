"""The text of `--help`. The keys and their notes are read from the configs, so they cannot go stale."""

from collections.abc import Iterator
from itertools import islice, takewhile

import yaml

from hydroplan.catalogue import COMMANDS
from hydroplan.resources import CONF


def overview() -> str:
    jobs = "\n".join(f"  {name:<13}{command.job}" for name, command in COMMANDS.items())
    return (
        "hydroplan plans hydropower under uncertain prices and inflows.\n\n"
        f"Usage: hydroplan COMMAND key=value ...\n\n{jobs}\n\n"
        "`hydroplan COMMAND --help` lists a command's keys."
    )


def command_help(name: str) -> str:
    command = COMMANDS[name]
    examples = "\n".join(f"  hydroplan {name} {example}".rstrip() for example in command.examples)
    keys = "\n".join(f"  {line}".rstrip() for line in _key_lines(name))
    return (
        f"{command.job}.\n\nExamples:\n{examples}\n\n"
        f"Keys and their defaults. Write an indented key as section.key=value.\n{keys}\n\n"
        "Options:\n"
        "  -m                 run once for each combination of values, such as seed=1,2,3\n"
        "  +experiment=NAME   a bundled study's keys, for solve and water-value\n"
        "  --cfg job          show the configuration, and run nothing\n"
        "  --config-dir DIR   also look for configs in DIR"
    )


def _key_lines(config: str) -> Iterator[str]:
    text = _text(config)
    defaults = yaml.safe_load(text).get("defaults", [])
    for entry in defaults:
        # A choice that builds on another of its group lists only what it changes.
        if isinstance(entry, str) and entry.startswith("common/"):
            yield from _key_lines(entry)
    section = ""
    for line in filter(None, text.splitlines()):
        section = section if line.startswith(" ") else line
        if not section.startswith(("#", "defaults:", "hydra:", "name:")):
            yield line
    for group, choice in (pair for entry in defaults if isinstance(entry, dict) for pair in entry.items()):
        if choices := sorted(path.stem for path in (CONF / group).glob("*.yaml")):
            yield from ("", f"{f'{group}: {choice}':<21} # one of {', '.join(choices)}")
            yield from _choice_lines(group, choice)
            for other in choices:
                if other != choice and (lines := list(_choice_lines(group, other))):
                    yield from (f"{group}: {other}", *lines)


def _choice_lines(group: str, choice: str) -> Iterator[str]:
    """A choice may also change the defaults of other keys, which `--cfg job` shows."""
    config = f"{group}/{choice}"
    if group not in yaml.safe_load(_text(config)):
        yield from (f"  {line}" for line in _key_lines(config))
    else:
        own = takewhile(lambda line: line.startswith(" "), islice(_key_lines(config), 1, None))
        yield from (line for line in own if not line.startswith("  name:"))


def _text(config: str) -> str:
    return (CONF / f"{config}.yaml").read_text(encoding="utf-8")
