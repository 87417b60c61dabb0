"""The public names as they are now, a line for each.

python -m tests.promises.interface    adds new ones to interface.txt, and removes none
"""

import dataclasses
import inspect
from pathlib import Path

import hydroplan
from hydroplan.base import CONF
from hydroplan.base.files import CHECKPOINTS
from hydroplan.cli.signals import Status
from hydroplan.commands import COMMANDS
from hydroplan.overrides import dotted_keys
from tests.cases import values_of

PINNED = Path(__file__).with_name("interface.txt")
RESULTS = ("Result", "Valuation", "Backtest", "Simulation", "Equivalent", "Interval")
RESULTS += ("UnitPlan",)
METHODS = ("Scenarios.to_frame", "Scenarios.__len__", "Scores.to_frame", "Result.vss_share_of_gain")
METHODS += ("Result.violation_count", "Result.violations", *(f"{name}.format" for name in RESULTS))
METHODS += tuple(f"{name}.warnings" for name in (*RESULTS, "Scenarios", "Scores", "Generator"))
LATER_METHODS = ("figures", "changed", "load", "save", "filled", "plant", "with_plant", "roll_out", "normal")
LATER_METHODS += ("price", "inflow_m3s", "discharge_m3s", "spill_m3s", "volume", "power_mw")
LATER_METHODS += ("running", "added_mw", "add_variable", "add_constraint", "add_cost")
LATER_METHODS += ("with_part",)


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


def current():
    return {*_python(), *_commands(), *_bundled(), *(f"status {int(own)} {own.name}" for own in Status)}


def _python():
    for name in hydroplan.__all__:
        own = getattr(hydroplan, name)
        yield from _arguments_and_methods(name, own)
        yield f"python {name}"
    for name in RESULTS:
        for field in dataclasses.fields(getattr(hydroplan, name)):
            if field.repr or field.name == "tables" or (name, field.name) == ("Equivalent", "river"):
                yield f"field {name} {field.name}"
    for kind, _, name in (method.partition(".") for method in METHODS):
        if hasattr(getattr(hydroplan, kind), name):
            yield f"python {kind}.{name}"


def _arguments_and_methods(name, own):
    """A line for each, so that a later release can add to them."""
    if inspect.isfunction(own) or hasattr(own, "model_fields"):
        yield from (f"python {name} takes {argument}" for argument in inspect.signature(own).parameters)
    yield from (f"python {name}.{method}" for method in LATER_METHODS if hasattr(own, method))


def _commands():
    for name, command in COMMANDS.items():
        keys, values = command.keys, values_of(name)
        yield from (f"key {name} {key}" for key in values)
        yield from (f"file {name} {file}" for file in keys.writes)
        plain = {key: value for key, value in values.items() if not keys.choices(key)}
        yield from (f"subkey {key}" for key in dotted_keys(plain) if "." in key)
        for group in filter(keys.choices, values):
            for choice in {*keys.choices(group), *(path.stem for path in (CONF / group).glob("*.yaml"))}:
                own = dotted_keys(values_of(name, **{group: choice})[group])
                yield f"choice {group}={choice}"
                yield from (f"subkey {group}={choice} {group}.{key}" for key in own if key != "name")


def _bundled():
    yield from (f"choice +experiment={path.stem}" for path in (CONF / "experiment").glob("*.yaml"))
    yield from (f"river {path.stem}" for path in (CONF / "rivers").glob("*.yaml"))
    yield from (f"generator {path.stem}" for path in CHECKPOINTS.glob("*.ckpt"))


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | current())) + "\n", encoding="utf-8")
