"""YAML, JSON and XML as plain data. Nothing in a file is run, resolved or fetched."""

import io
import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import yaml
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from forecast.readers.files import decode, read_bytes
from hydroplan_base import InputError, limits


def read_yaml(path: Path, typed: bool = False) -> Any:
    """Unless `typed`, every value is text or None, since YAML would take NO for false and 010 for 8."""
    text = decode(read_bytes(path, limits.YAML_BYTES), path).replace("\xa0", " ")
    try:
        _check_yaml(text, path)
        return yaml.load(text, _Loader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Use spaces in place of tabs." if r"'\t'" in str(error.problem) else "Correct it there."
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}). {remedy}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not valid YAML. Save it as plain text, with `key: value` lines.") from None


def read_json(path: Path) -> Any:
    return parse_json(decode(read_bytes(path), path), path)


def parse_json(text: str, path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise InputError(f"{path}: the key '{max(keys, key=keys.count)}' comes twice. Remove one.")
        return record

    brackets = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]+', "", text).encode(), np.uint8)
    limits.NESTING.check(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0), path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON, or cut short "
            f"({error.msg.removesuffix(' at')}). Get the file again."
        ) from None


def parse_xml(text: str, path: Path) -> Element:
    """Tags lose their namespaces."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            limits.NESTING.check(depth, path)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(f"{path}: XML with a DOCTYPE or entities is not read. Remove them.") from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML, or cut short ({error}). Get the file again.") from None
    return element


def _whole_number(digits: str) -> float:
    return int(digits) if len(digits) < 19 else float(digits)


def _check_yaml(text: str, path: Path) -> None:
    """Refuse tags, deep nesting and aliases that multiply, before anything is built."""
    values, sizes = 0, {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if tag := getattr(event, "tag", None):
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(
                f"{path}, line {line}: not valid YAML here (it has the tag {tag}). Remove the tag."
            )
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = limits.YAML_VALUES.most  # until it ends, since it may hold itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        limits.NESTING.check(len(opened), path)
        limits.YAML_VALUES.check(values, path)


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses a repeated key, of which YAML would quietly keep the last."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{name}' comes twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return node


class _TextLoader(_Loader):
    """A YAML loader that leaves every value as text or None."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in _Loader.yaml_implicit_resolvers.items()
    }
