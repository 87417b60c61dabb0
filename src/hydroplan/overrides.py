"""Hydra's overrides and preset files, as the plain values of a command's keys."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from itertools import chain
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hydroplan.base import CONF, InputError, OneOf, home_path, suggestion, without_accents
from hydroplan.keys import CommandKeys, defaults_under

USUAL_OUT = "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-"  # on the command line, before the command's name
_LEFT_TO_HYDRA = re.compile(r"null|'.*'|\".*\"|(range|choice)\(.*\)")


def dotted_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{key}.")


def plain_values(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


@cache
def text_keys(schema: Any, prefix: str = "") -> set[str]:
    """The keys that take text, such as a file's name, which Hydra's grammar would reject or misread."""
    found = set()
    for key, field in schema.model_fields.items():
        kinds = set(_kinds_in(field.annotation))
        if kinds & {str, Path, datetime}:
            found.add(prefix + key)
            continue
        choices = [choice for mark in field.metadata if isinstance(mark, OneOf) for choice in mark.choices]
        for section in choices or [kind for kind in kinds if hasattr(kind, "model_fields")]:
            found |= text_keys(section, f"{prefix}{key}.")
    return found


def _kinds_in(annotation: Any) -> Iterator[Any]:
    """The members of a union."""
    if get_origin(annotation) is Annotated:
        yield from _kinds_in(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        yield from chain.from_iterable(map(_kinds_in, get_args(annotation)))
    else:
        yield annotation


def quoted(keys: type[CommandKeys], override: str, sweep: bool = False) -> str:
    """The override, with a file name taken as typed. In a sweep, commas separate names."""
    key, equals, value = override.partition("=")
    if key.lstrip("+").startswith("problem."):
        return without_accents(override)  # which the grammar rejects, and plant names can do without
    if not equals or key not in text_keys(keys) or _LEFT_TO_HYDRA.fullmatch(value):
        return override
    several = sweep and key != "out" and not os.path.lexists(home_path(value))
    parts = re.split(r",(?![^\[\]]*\]|[^()]*\))", value) if several else [value]
    return f"{key}={','.join(map(_literal, parts))}"


def _literal(text: str) -> str:
    """Quoted text, with `${` kept from OmegaConf unless it is a resolver that Hydra's users know."""
    escaped = re.sub(r"(\\*)\$\{(?!now:|oc\.env:|hydra:)", r"\1\1\\${", text)
    return text if text == "null" else QuotedString(escaped, Quote.single).with_quotes()


@contextmanager
def plain_errors(keys: type[CommandKeys]) -> Iterator[None]:
    """Reword Hydra's complaints for those who do not know Hydra."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"{error.override}: this is not understood. Write key=value, with no spaces around the equals "
            "sign, and a list as [1,2]."
        ) from None
    except MissingConfigException as error:
        if error.missing_cfg_file == "hydra/launcher/joblib":
            raise InputError(
                "hydra/launcher=joblib is an extra. Install it with `pip install '.[sweeps]'`."
            ) from None
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        remedy = suggestion(name, error.options) if error.options else "Check its name."
        raise InputError(f"{group}={name}: there is no such choice. {remedy}") from None
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := re.match(r"Could not override '(.+?)'", str(error)):
            known = [key for key in dotted_keys(keys.default_values()) if key != unknown[1]]
            raise InputError(f"{unknown[1]}: there is no such key. {suggestion(unknown[1], known)}") from None
        if several := re.match(r"Ambiguous value for argument '(.+)'", str(error)):
            raise InputError(
                f"{several[1]}: several values. Write a list as [1,2], or add -m to run once for each."
            ) from None
        raise InputError(f"{str(error).splitlines()[0].rstrip('.')}. Check the keys and values.") from None


def composed(keys: type[CommandKeys], overrides: Sequence[str]) -> dict[str, Any]:
    # The caller may be a Hydra application itself.
    state = GlobalHydra.instance()
    callers, state.hydra = state.hydra, None
    try:
        with (
            stored_defaults(keys),
            plain_errors(keys),
            initialize_config_dir(str(CONF), version_base="1.3"),
        ):
            return plain_values(compose(keys.command, [quoted(keys, override) for override in overrides]))
    finally:
        GlobalHydra.instance().hydra = callers


@contextmanager
def stored_defaults(keys: type[CommandKeys]) -> Iterator[None]:
    """Give Hydra the command's config, and one for each choice of its groups."""
    store, values = ConfigStore.instance(), keys.default_values()
    groups = [key for key in values if keys.choices(key)]
    # A later group may change the defaults of an earlier one.
    groups.sort(key=lambda group: hasattr(keys.usual_settings(group), "other_defaults"))
    defaults = ["common/run", "_self_", *({group: keys.model_fields[group].default} for group in groups)]
    defaults += [{f"override hydra/{log}": "none"} for log in ("job_logging", "hydra_logging")]
    plain = {key: value for key, value in values.items() if key not in groups}
    # The caller's own Hydra application may have groups of the same names.
    callers, store.repo = store.repo, store.repo | {group: {} for group in groups}
    try:
        store.store(keys.command, {"defaults": defaults, **plain, "out": USUAL_OUT + keys.command})
        for group in groups:
            for name, settings in keys.choices(group).items():
                store.store(name, defaults_under(group, settings), group, package="_global_")
        yield
    finally:
        ConfigStore.instance().repo = callers
