"""From a path to bytes, to text, and to the plain data of YAML, JSON or XML. Nothing is run or fetched."""

import glob
import io
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import chardet
import numpy as np
import yaml
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from hydroplan.base import InputError, limits, nearest

_USUAL_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def paths_of(pattern: Path) -> list[Path]:
    """The file of that name, or else all that match it as a glob."""
    if not glob.has_magic(str(pattern)) or pattern.exists():
        return [pattern]
    # Folders are often named with brackets, which a glob would take for a choice of letters.
    for text in (str(pattern).replace("[", "[[]"), str(pattern)):
        if found := [Path(name) for name in sorted(glob.glob(text, recursive=True)) if Path(name).is_file()]:  # noqa: PTH207
            return found
    raise InputError(f"{pattern}: no file has this name or matches it. Check the path.")


def read_bytes(path: Path, limit: limits.SizeLimit = limits.FILE_BYTES) -> bytes:
    try:
        limit.check(path.stat().st_size, path)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limit.most + 1)  # a pipe has no size
    except OSError as error:
        close = nearest(path.name, (other.name for other in path.parent.glob("*") if other != path))
        remedy = f"Did you mean '{path.with_name(close)}'?" if close else "Check the path."
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}") from None
    limit.check(len(content), path)
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """As UTF-8, or else in this `encoding` or one of the usual ones."""
    allowed = ("utf-8", "utf-8-sig", *([encoding] if encoding else _USUAL_ENCODINGS))
    with suppress(ValueError):
        found = chardet.detect(
            content, max_bytes=len(content) + 1, include_encodings=allowed, no_match_encoding=allowed[-1]
        )
        if found["encoding"] and "\0" not in (text := content.decode(found["encoding"])):
            return _INVISIBLE.sub("", text)
    raise InputError(
        f"{path}: not text, a workbook or Parquet, or else damaged or in an unknown encoding. Unpack it, "
        "save it as UTF-8, or name a table's encoding with read.encoding=."
    )


def open_archive(content: bytes, path: Path, damaged: InputError) -> zipfile.ZipFile:
    """A ZIP archive, as workbooks and checkpoints are, of a size within the limit and with true checksums."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        spoiled = size <= limits.FILE_BYTES.most and archive.testzip()
    except Exception as error:  # zipfile and its decompressors share no base class
        raise damaged from error
    limits.FILE_BYTES.check(size, path)
    if spoiled:
        raise damaged
    return archive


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
