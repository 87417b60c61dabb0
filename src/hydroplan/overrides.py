"""Hydra: from overrides as typed to plain values. Its defaults are those of the Python classes."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hydroplan.default_values import (
    GROUPS,
    default_values,
    dotted_keys,
    settings_of,
    signature_defaults,
    values_of,
)
from hydroplan_base.errors import InputError, suggestion
from hydroplan_base.names import without_accents
from hydroplan_base.paths import CONF, home_path

# Hydra's grammar would reject or misread many file names.
TEXT_KEYS = (
    *("out", "river", "prices", "area", "inflows", "scenarios"),
    *("price_model", "inflow_model", "reserve_model", "water_value", "method.chain"),
    *("known", "quarters", "forward", "resume", "model.holidays", "state"),
    *("read.sheet", "read.price_unit", "read.inflow_unit", "read.timezone"),
    *("runs", "orders.portfolio", "orders.area_code", "orders.auction_id", "orders.contract_id"),
)

_LEFT_TO_HYDRA = re.compile(r"null|'.*'|\".*\"|(range|choice)\(.*\)")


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
    """With `${` kept from OmegaConf, unless it is one of the resolvers that Hydra's users know."""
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
            keys = dotted_keys(default_values(command))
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


def usual_out(command: str) -> str:
    """The folder of a run on the command line that names none."""
    return f"outputs/${{now:%Y-%m-%d}}/${{now:%H-%M-%S}}-{command}"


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
        store.store(command, {"defaults": defaults, **keys, "out": usual_out(command)})
        for group in groups:
            for name, settings in settings_of(command, group).items():
                store.store(name, values_of(group, settings), f"hydroplan/{group}")
        yield
    finally:
        ConfigStore.instance().repo = callers
