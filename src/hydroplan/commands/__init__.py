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
from hydroplan.configuration import compose_values, dotted_keys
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
from hydroplan.resources import home_path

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
        (
            "out=water",
            "start=2027-01-15 state=today.csv prices=prices.csv",
            "method=ldr method.uncertainty=0.2",
            "+experiment=reserves river=maudal_b",
        ),
        (
            *("water_value.json", "result.json", "marginal_values.csv", "levels.csv", "flexibility.csv"),
            *("chain.json", "surface.csv", "years.csv", "percentiles.csv", "durations.csv"),
        ),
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
            *("bands.csv", "profits.csv", "bid_matrix.csv", "curve_orders.csv", "block_orders.csv"),
            *("curve_orders.json", "block_orders.json"),
        ),
    ),
    "backtest": Command(
        "Bid day after day against real prices, beside simpler strategies",
        (
            "prices=prices.csv price_model=to_2024/model.ckpt start=2025-03-01 days=28",
            "prices=prices.csv inflows=inflows.csv inflow_year=2013 starts=[2025-01-10,2025-07-10]",
            "resume=outputs/2026-03-10/08-00-00-backtest",
        ),
        ("result.json", "days.csv", "schedule.csv", "trades.csv"),
    ),
    "simulate": Command(
        "Run long-term policies week by week through real or sampled years",
        (
            "river=lule policy=[perfect,rolling]",
            "prices=prices.csv years=[2023,2024] inflows=inflows.csv inflow_years=[2012,2013]",
            "policy=rolling rolling.future=detailed rolling.scenarios=6",
            "river=maudal_a policy=[sdp,rolling,perfect] sdp.units=false years=[2030,2031,2032]",
        ),
        ("result.json", "years.csv", "operation.csv", "reservoirs.csv", "violations.csv"),
    ),
    "equivalent": Command(
        "Reduce a river to one station that produces as the river does",
        ("river=lule out=one_station", "policy=rolling prices=prices.csv years=[2023,2024]"),
        ("river.yaml", "result.json", "tracking.csv"),
    ),
    "compare": Command(
        "Set a sweep's results against the keys that varied",
        ("runs=sweep", "runs=sweep show=[vrp,evpi]"),
        ("runs.csv",),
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


def _resumed(command: str, values: dict[str, Any]) -> dict[str, Any]:
    """The interrupted run's keys, where these are the defaults. What it wrote may be replaced."""
    from hydroplan.output.unfinished import saved_keys

    folder, usual = home_path(values["resume"]), compose_values(command, [], {})
    anew = ("out", "resume", "overwrite", "cluster", *["workers"] * bool(values.get("cluster")))
    saved = {key: value for key, value in saved_keys(folder).items() if key not in anew}
    plain = {
        key for key, value in values.items() if isinstance(value, str | float | int | list | dict | None)
    }
    recalled = {key: saved[key] for key in plain & set(saved) if values[key] == usual.get(key)}
    same_folder = values["out"] is not None and home_path(values["out"]) == folder
    return values | recalled | {"overwrite": values["overwrite"] or same_folder}


def execute(command: str, values: dict[str, Any], context: Context) -> Outcome:
    module = import_module(f"{__name__}.{command.replace('-', '_')}")
    if values.get("resume"):
        values = _resumed(command, values)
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
