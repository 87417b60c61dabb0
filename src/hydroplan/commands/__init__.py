"""The commands. Each is a module with a schema `Config` and a function `run(config, context)`."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from forecast.control import Progress, Stop, silent
from forecast.errors import InputError, first_fault
from hydroplan.configuration import dotted_keys
from hydroplan.output.blocks import Block
from hydroplan.output.cautions import collected_warnings
from hydroplan.output.folder import (
    check_free,
    check_writable,
    config_bytes,
    first_unused,
    present,
    write_together,
)

log = logging.getLogger(__name__)


class Command(NamedTuple):
    job: str
    examples: tuple[str, ...]
    writes: tuple[str, ...]  # at most, besides config.yaml and report.html


COMMANDS = {
    "convert": Command(
        "Read a price or inflow file, and say how it was understood",
        ("prices=elspot_2024.xlsx area=SE1", "'inflows=gauges/*.csv' out=tidy"),
        ("series.csv",),
    ),
    "train": Command(
        "Fit a scenario generator to price or inflow history",
        ("prices=prices.csv out=my_prices", "inflows=inflows.csv until=2024-12-31"),
        ("model.ckpt", "scores.json"),
    ),
    "score": Command(
        "Score a generator on real history, beside simple baselines",
        (
            "prices=prices.csv price_model=my_prices/model.ckpt start=2025-01-01 days=365",
            "inflows=inflows.csv horizon=7",
        ),
        ("scores.json",),
    ),
    "sample": Command(
        "Draw scenarios of price and inflow",
        ("n=500", "start=2026-03-10 prices=prices.csv inflow_model=null", "days=365 step=1d format=parquet"),
        ("scenarios.csv", "scenarios.parquet"),
    ),
    "water-value": Command(
        "Value the stored water",
        ("out=water", "start=2027-01-15 state=today.csv prices=prices.csv"),
        ("water_value.json", "marginal_values.csv", "result.json"),
    ),
    "solve": Command(
        "Plan bids, maintenance, expansion or production under uncertainty",
        (
            "",
            "river=my_river.yaml inflow_model=constant prices=prices.csv",
            "scenarios=day.csv water_value=25",
            "problem=maintenance problem.plants=[Rebnis,Sadva] problem.hours=[7,17]",
            "problem=expansion days=3650 step=5d",
            "problem=schedule problem.fixed_hours=2 fill=0.6",
        ),
        (
            *("result.json", "curves.csv", "blocks.csv", "maintenance.csv", "expansion.csv"),
            *("schedule.csv", "fixed.csv", "shadow_prices.csv", "violations.csv"),
        ),
    ),
}


@dataclass(frozen=True)
class Context:
    """What a command may ask of whoever runs it. Within `stoppable()`, it can be told to finish."""

    progress: Progress = silent
    stoppable: Callable[[], AbstractContextManager[Stop]] = lambda: nullcontext(Stop())
    interactive: bool = False


@dataclass(frozen=True)
class Outcome:
    """`value` is for Python callers. The terminal shows the summary; the report adds the details."""

    value: Any
    title: str
    summary: Sequence[Block]
    files: Callable[[], dict[str, bytes]]
    details: Callable[[], Sequence[Block]] | None
    converged: bool = True
    folder: Path | None = None  # where the files went


def execute(command: str, values: dict[str, Any], context: Context) -> Outcome:
    module = import_module(f"{__name__}.{command.replace('-', '_')}")
    try:
        config = module.Config.model_validate(values)
    except ValidationError as error:
        known = [
            *module.Config.model_fields,
            *(key.split(".")[-1] for key in dotted_keys(values) if "." in key),
        ]
        path, remedy = first_fault(error, values, known)
        key = ".".join(step for step in path if isinstance(step, str))
        raise InputError(f"{key}: {remedy}" if key else remedy) from None
    names = ("config.yaml", "report.html", *COMMANDS[command].writes)
    if config.out is not None:
        check_writable(config.out)
        check_free(config.out, names, config.input_files(), config.overwrite)
    with collected_warnings() as cautions:
        outcome: Outcome = module.run(config, context)
    if (folder := config.out) is None:
        return outcome
    if present(folder, names) and not config.overwrite:
        folder = first_unused(folder)
        log.warning("Another run has written to %s meanwhile, so this one goes to %s.", config.out, folder)
    context.progress("Writing the files")
    files = {"config.yaml": config_bytes(config.as_run()), **outcome.files()}
    write_together(folder, files)
    for stale in present(folder, [name for name in names if name not in files]):
        stale.unlink()
    if outcome.details is not None:
        from hydroplan.report.page import page_bytes  # Matplotlib is slow to load

        # Last, so that a plot that fails costs no result.
        report = page_bytes(outcome.title, [*outcome.summary, *outcome.details()], cautions)
        write_together(folder, {"report.html": report})
    return replace(outcome, folder=folder)
