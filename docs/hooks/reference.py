"""Writes the site's pages of keys and of classes, from their fields and docstrings."""

import inspect
import re
from collections.abc import Iterator, Sequence
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import hydroplan
from hydroplan.base import Schema, descriptions
from hydroplan.cli.help import as_typed, in_yaml_words
from hydroplan.commands import COMMANDS
from hydroplan.keys import PYTHON_ONLY

# The classes have other methods, which are internal.
METHODS = {
    "River": "load save filled plant with_plant with_part",
    "Generator": "roll_out",
    "Noise": "normal",
    "Scenarios": "to_frame",
    "Scores": "to_frame",
    "Model": "price inflow_m3s discharge_m3s spill_m3s volume power_mw running added_mw add_variable "
    "add_constraint add_cost",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, paragraphs in (("keys.md", _keys_page()), ("classes.md", _classes_page())):
        files.append(File.generated(config, name, content="\n\n".join(paragraphs)))
    return files


def _keys_page() -> Iterator[str]:
    yield "# Keys"
    yield (
        "Every key of every command, as `hydroplan COMMAND --help` lists them. In Python, each command is a "
        "function with these keyword arguments. A section, such as `risk`, links to its own keys, which you "
        "write as `risk.weight=0.3`."
    )
    for name, command in COMMANDS.items():
        keys, rows = command.keys, []
        yield from (f"## `{name}`", command.job)
        yield "\n".join(
            ["```sh", *(f"hydroplan {name} {example}".strip() for example in keys.examples), "```"]
        )
        for key, note in descriptions(keys).items():
            section = keys.usual_settings(key)
            classes = keys.choices(key) or ({section.__name__: section} if section else {})
            links = [f"[`{choice}`]({_link(kind)})" for choice, kind in classes.items()]
            meaning = in_yaml_words(note) + (f" See {', '.join(links)}." if links else "")
            if key in keys.marked(PYTHON_ONLY):
                rows.append([f"`{key}`", "", f"In Python only. {note}"])
            else:
                default = keys.model_fields[key].default
                rows.append([f"`{key}`", "" if default == {} else f"`{as_typed(default)}`", meaning])
        yield _table(["Key", "Default", "Meaning"], rows)


def _classes_page() -> Iterator[str]:
    yield "# Classes"
    yield (
        "The classes that `hydroplan` exports. Settings have the keys of their section on the command line, "
        "and a part of a river has those of a [river file](rivers.md). `changed(key=value)` gives a "
        "checked copy of either. A result also has every field of its [`result.json`](reference.md#files)."
    )
    for name in sorted(hydroplan.__all__):
        if not inspect.isclass(kind := getattr(hydroplan, name)):
            continue
        yield from (f"## `{name}`", _description(kind))
        if issubclass(kind, Schema) and (notes := descriptions(kind)):
            rows = [[f"`{key}`", _default(kind, key), note] for key, note in notes.items()]
            yield _table(["Key", "Default", "Meaning"], rows)
        if notes := _attributes(kind):
            yield _table(["Attribute", "Meaning"], [[f"`{key}`", note] for key, note in notes.items()])
        if name in METHODS:
            yield _table(
                ["Method", "Meaning"], [_method(getattr(kind, own)) for own in METHODS[name].split()]
            )


def _description(documented: Any) -> str:
    return re.split(r"\n\n\w+:\n", inspect.getdoc(documented) or "")[0]


def _attributes(kind: type) -> dict[str, str]:
    """The entries under that heading in the docstrings of a class and its bases."""
    found = {}
    for source in reversed(kind.__mro__):
        section = inspect.cleandoc(source.__doc__ or "").partition("Attributes:\n")[2].partition("\n\n")[0]
        found |= re.findall(r"^    ([a-z]\w*): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found.items()}


def _link(kind: type) -> str:
    return f"classes.md#{kind.__name__.lower()}"


def _default(kind: type[Schema], key: str) -> str:
    field = kind.model_fields[key]
    if field.is_required():
        return "Required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, Schema):
        return f"[`{type(default).__name__}()`]({_link(type(default))})"
    return f"`{default!r}`"


def _method(method: Any) -> list[str]:
    arguments = [
        str(parameter.replace(annotation=parameter.empty))
        for parameter in inspect.signature(method).parameters.values()
        if parameter.name != "self"
    ]
    return [f"`{method.__name__}({', '.join(arguments)})`", " ".join(_description(method).split())]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
