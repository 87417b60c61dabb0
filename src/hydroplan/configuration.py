"""A command's values: its defaults, under Hydra's overrides and the arguments from Python."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from difflib import get_close_matches
from inspect import signature
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hydroplan.catalogue import COMMANDS
from hydroplan.inheritance import inherited
from hydroplan_base import CONF, InputError, OneOf, Schema, home_path, suggestion, without_accents

# A later group may change the defaults of an earlier one.
GROUPS = ("model", "method", "solver", "market", "problem")
USUAL_OUT = "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-"  # on the command line, before the command's name
SLIP_SIMILARITY = 0.8
OUR_PACKAGES = ("hydroplan.", "optimize.", "forecast.")
PYTHON_ONLY = ("overrides", "terms")  # the arguments that are no keys
# Hydra's grammar would reject or misread many file names.
TEXT_KEYS = (
    *("out", "river", "prices", "area", "inflows", "scenarios"),
    *("price_model", "inflow_model", "reserve_model", "water_value", "method.chain"),
    *("known", "quarters", "other_prices", "init", "forward", "resume", "model.holidays"),
    *("state", "state_time", "sold", "cleared", "reserves", "imbalance_prices", "reserve_prices"),
    *("read.time_column", "read.value_column", "read.missing", "read.encoding"),
    *("read.sheet", "read.price_unit", "read.inflow_unit", "read.timezone"),
    *("runs", "orders.portfolio", "orders.area_code", "orders.auction_id", "orders.contract_id"),
)
_LEFT_TO_HYDRA = re.compile(r"null|'.*'|\".*\"|(range|choice)\(.*\)")


def dotted_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{key}.")


def merged(values: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(values)
    for key, change in changes.items():
        nested = isinstance(change, Mapping) and isinstance(values.get(key), dict)
        result[key] = merged(values[key], change) if nested else change
    return result


def signature_defaults(command: str) -> dict[str, Any]:
    """The defaults in a command's signature: a name for a group, and None for a section."""
    parameters = signature(COMMANDS[command].function).parameters
    return {key: parameter.default for key, parameter in parameters.items() if key not in PYTHON_ONLY}


def refuse_mistyped_keys(command: str, arguments: Sequence[str]) -> None:
    """Refuse an evident slip at once. Any other unknown key must wait for the settings, which load pandas."""
    if any(argument.startswith("--") for argument in arguments):  # a user's config may have more groups
        return
    keys = signature_defaults(command)
    for key in (argument.partition("=")[0] for argument in arguments if "=" in argument):
        if key.isidentifier() and key not in keys and get_close_matches(key, keys, cutoff=SLIP_SIMILARITY):
            raise InputError(f"{key}: there is no such key. {suggestion(key, keys)}")


def settings_of(command: str, key: str) -> dict[Any, type[Schema]]:
    """The classes of a group by their names, or a section's one class under None. Empty for any other key."""
    field = COMMANDS[command].config.model_fields[key]
    if groups := [mark for mark in field.metadata if isinstance(mark, OneOf)]:
        return {choice.default_name(): choice for choice in groups[0].choices}
    is_section = isinstance(field.annotation, type(Schema)) and issubclass(field.annotation, Schema)
    return {signature_defaults(command)[key]: field.annotation} if is_section else {}


def values_of(key: str, settings: type[Schema]) -> dict[str, Any]:
    """The defaults of these settings under their key, and those of other keys that they change."""
    return {key: settings().model_dump(mode="json")} | deepcopy(getattr(settings, "other_defaults", {}))


def default_values(command: str, chosen: Mapping[str, type[Schema]] | None = None) -> dict[str, Any]:
    """All of a command's defaults, with these choices in place of their groups' usual ones."""
    values = signature_defaults(command)
    for key in sorted(values, key=lambda key: key == "problem"):  # last, since it may change the others
        if classes := settings_of(command, key):
            values = merged(values, values_of(key, (chosen or {}).get(key) or classes[values[key]]))
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def compose_values(command: str, overrides: Sequence[str], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The values for a call from Python, which by default has no folder.

    An object of settings counts as the changes that it was given, since a problem may set other defaults.
    """
    usual = signature_defaults(command)
    named, chosen, changes = [], {}, {}
    for key, value in keys.items():
        classes = settings_of(command, key) if key in usual else {}
        if isinstance(value, Schema) and isinstance(value, tuple(classes.values())):
            value = value.model_dump(exclude_unset=True) | value.model_dump(include={"name"})
        if isinstance(value, Mapping) and str(value.get("name")) in classes:
            chosen[key] = classes[value["name"]]
        if classes and key in GROUPS and isinstance(value, str):
            named.append(f"{key}={value}")
        elif value is not None or not classes:
            changes[key] = value
    given = [key for key, value in keys.items() if value is not None or usual.get(key) is not None]
    if overrides or named:
        kinds = [f"{key}={changes[key]['name']}" for key in chosen]
        values = composed(command, ["out=null", *named, *overrides, *kinds])
    else:
        values = default_values(command, chosen)
    values = completed(command, merged(values, changes), [*overrides, *given])
    return {key: _of_its_class(keys.get(key), value) for key, value in values.items()}


def _of_its_class(given: Any, values: Any) -> Any:
    """The values of a section, as the user's own subclass where that was given."""
    if not (isinstance(given, Schema) and isinstance(values, dict)):
        return values
    values = {key: _of_its_class(getattr(given, key, None), value) for key, value in values.items()}
    return values if type(given).__module__.startswith(OUR_PACKAGES) else type(given)(**values)


def completed(command: str, values: dict[str, Any], given: Iterable[str]) -> dict[str, Any]:
    """The values with those that a folder brings, for the keys or overrides that are not `given`.

    That is a solve's folder in `sold`, or an interrupted run's in `resume`.
    """
    named = {text.partition("=")[0].lstrip("+") for text in given}
    if "market" in values and isinstance(values.get("sold"), str | os.PathLike):
        values = values | inherited(command, values, named | _changed(command, values))
    if isinstance(values.get("resume"), str | os.PathLike) and home_path(values["resume"]).is_dir():
        from hydroplan.output.unfinished import saved_keys  # slow to load

        folder = home_path(values["resume"])
        kept = {key.partition(".")[0] for key in named | _changed(command, values)}
        kept |= {"out", "resume", "overwrite", "cluster", *(["workers"] if values.get("cluster") else [])}
        values = values | {
            key: saved for key, saved in saved_keys(folder).items() if key in values.keys() - kept
        }
        if values["out"] is not None and home_path(values["out"]) == folder:
            values["overwrite"] = True  # what that run wrote may be replaced
    return values


def _changed(command: str, values: Mapping[str, Any]) -> set[str]:
    """The keys that differ from their defaults, since a config file sets keys without naming them."""
    usual = default_values(command)
    market = usual.pop("market", {})
    changed = {key for key, value in usual.items() if not _is_same(values.get(key), value)}
    return changed | {
        f"market.{key}" for key in market if not _is_same(values["market"].get(key), market[key])
    }


def _is_same(value: Any, default: Any) -> bool:
    return isinstance(value, str | float | int | list | dict | None) and bool(value == default)


def plain_values(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def quoted(override: str, sweep: bool = False) -> str:
    """The override, with a file name taken as typed. In a sweep, commas separate names."""
    key, equals, value = override.partition("=")
    if key.lstrip("+").startswith("problem."):
        return without_accents(override)  # which the grammar rejects, and plant names can do without
    if not equals or key not in TEXT_KEYS or _LEFT_TO_HYDRA.fullmatch(value):
        return override
    several = sweep and key != "out" and not os.path.lexists(home_path(value))
    parts = re.split(r",(?![^\[\]]*\]|[^()]*\))", value) if several else [value]
    return f"{key}={','.join(map(_literal, parts))}"


def _literal(text: str) -> str:
    """Quoted text, with `${` kept from OmegaConf unless it is a resolver that Hydra's users know."""
    escaped = re.sub(r"(\\*)\$\{(?!now:|oc\.env:|hydra:)", r"\1\1\\${", text)
    return text if text == "null" else QuotedString(escaped, Quote.single).with_quotes()


@contextmanager
def plain_errors(command: str) -> Iterator[None]:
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
        group, _, name = (error.missing_cfg_file or "").removeprefix("hydroplan/").rpartition("/")
        remedy = suggestion(name, error.options) if error.options else "Check its name."
        raise InputError(f"{group}={name}: there is no such choice. {remedy}") from None
    except (HydraException, OmegaConfBaseException) as error:
        if unknown := re.match(r"Could not override '(.+?)'", str(error)):
            keys = [key for key in dotted_keys(default_values(command)) if key != unknown[1]]
            raise InputError(f"{unknown[1]}: there is no such key. {suggestion(unknown[1], keys)}") from None
        if several := re.match(r"Ambiguous value for argument '(.+)'", str(error)):
            raise InputError(
                f"{several[1]}: several values. Write a list as [1,2], or add -m to run once for each."
            ) from None
        raise InputError(f"{str(error).splitlines()[0].rstrip('.')}. Check the keys and values.") from None


def composed(command: str, overrides: Sequence[str]) -> dict[str, Any]:
    # The caller may be a Hydra application itself.
    state = GlobalHydra.instance()
    callers, state.hydra = state.hydra, None
    try:
        with (
            stored_defaults(command),
            plain_errors(command),
            initialize_config_dir(str(CONF), version_base="1.3"),
        ):
            return plain_values(compose(command, [quoted(override) for override in overrides]))
    finally:
        GlobalHydra.instance().hydra = callers


@contextmanager
def stored_defaults(command: str) -> Iterator[None]:
    """Give Hydra the command's config, and the `/hydroplan/GROUP/CHOICE` that a file in conf/ refers to."""
    store, named = ConfigStore.instance(), signature_defaults(command)
    groups = [group for group in GROUPS if group in named]
    keys = {key: value for key, value in default_values(command).items() if key not in groups}
    defaults = ["common/run", "_self_", *({group: named[group]} for group in groups)]
    defaults += [{f"override hydra/{log}": "none"} for log in ("job_logging", "hydra_logging")]
    callers, store.repo = store.repo, store.repo | {"hydroplan": {}}
    try:
        store.store(command, {"defaults": defaults, **keys, "out": USUAL_OUT + command})
        for group in groups:
            for name, settings in settings_of(command, group).items():
                store.store(name, values_of(group, settings), f"hydroplan/{group}")
        yield
    finally:
        ConfigStore.instance().repo = callers
