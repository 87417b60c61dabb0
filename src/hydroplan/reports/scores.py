"""A generator's scores, as a record and in words."""

from typing import Any

from forecast.scoring import BASELINES, MODEL, Scores
from hydroplan.base import listed
from hydroplan.reports.blocks import Block, Heading, TextTable

SIGNIFICANCE = 0.05
SUBJECTS = {"price": "Hourly price in EUR/MWh", "inflow": "Total daily inflow in m³/s"}
SHAPES = {
    "price": "The hours together. Blocks is the CRPS of four-hour means, and Ramps of hourly changes.",
    "inflow": "The days together. Blocks is the CRPS of their mean, and Ramps of daily changes.",
}
TERMS = (
    "CRPS, the continuous ranked probability score, is the error of the whole distribution. MAE is the "
    "median's mean absolute error. The last two columns say how often the outcome lay in those intervals."
)
# The columns of the two tables, with their headings and formats.
EACH_VALUE = {
    "crps": ("CRPS", ".2f"),
    "p_value": ("p", ".3f"),
    "mae": ("MAE", ".2f"),
    "coverage_50": ("In 50%", ".0%"),
    "coverage_90": ("In 90%", ".0%"),
}
JOINT = {
    "energy_score": ("Energy", ".2f"),
    "energy_p_value": ("p", ".3f"),
    "variogram_score": ("Variogram", ".2f"),
    "variogram_p_value": ("p", ".3f"),
    "block_crps": ("Blocks", ".2f"),
    "ramp_crps": ("Ramps", ".2f"),
}


def scores_record(scores: Scores) -> dict[str, Any]:
    return {
        "model": scores.generator.name,
        "first_day": scores.first_day,
        "last_day": scores.last_day,
        "origins": len(scores.trial.origins),
        "samples": scores.trial.samples,
        "overlaps_training": scores.overlaps_training,
        "known": list(scores.generator.description.known),
        "known_days": scores.trial.undated_days if scores.trial.known else None,
        "scores": scores.rows(),
    }


def scores_summary(scores: Scores) -> list[Block]:
    rows = scores.rows()
    quantity, trial = scores.generator.description.quantity, scores.trial
    span = f"{scores.first_day} to {scores.last_day}"
    verdicts = [_verdict([row for row in rows if row["horizon_days"] == days]) for days in trial.horizons]
    return [
        Heading(f"{SUBJECTS[quantity]}: {len(trial.origins):,} forecasts, {span}"),
        _table(scores, rows, EACH_VALUE),
        TERMS,
        *filter(None, verdicts),
        SHAPES[quantity],
        _table(scores, rows, JOINT),
        "Lower scores are better. A small p says that the model's lead over that baseline is no accident.",
        *_known_remarks(scores),
    ]


def _table(scores: Scores, rows: list[dict[str, Any]], columns: dict[str, tuple[str, str]]) -> TextTable:
    cells = [
        [
            f"{MODEL} ({scores.generator.name})" if row["forecaster"] == MODEL else row["forecaster"],
            str(row["horizon_days"]),
            *(_cell(row[key], *column) for key, column in columns.items()),
        ]
        for row in rows
    ]
    return TextTable(["Forecaster", "Days", *(heading for heading, _ in columns.values())], cells)


def _cell(value: float | None, heading: str, style: str) -> str:
    if value is None:
        return ""
    if heading == "p" and value < 0.001:
        return "<0.001"
    return format(value, style)


def _known_remarks(scores: Scores) -> list[str]:
    trial, made = scores.trial, scores.generator.description
    if trial.known is None:
        return []
    informed = [
        name for name, recipe in BASELINES[made.quantity].items() if recipe.takes_known(made.quantity)
    ]
    remarks = [f"The model and the baseline {listed(informed)} were both given {listed(made.known)}."]
    if trial.undated_days > 1 or (trial.undated_days and made.quantity == "inflow"):
        remarks.append(
            f"They saw {trial.undated_days} day(s) of these ahead. Unless each row was forecast that early, "
            "the scores are an upper bound on the skill. In score, known_days=0 shows them only the past."
        )
    return remarks


def _verdict(rows: list[dict[str, Any]]) -> str | None:
    model, *baselines = rows
    best = min(baselines, key=lambda row: row["crps"], default=None)
    if best is None or best["crps"] <= 0:
        return None
    change = model["crps"] / best["crps"] - 1
    clear = best["p_value"] is not None and min(best["p_value"], 1 - best["p_value"]) < SIGNIFICANCE
    return (
        f"On {model['horizon_days']}-day forecasts, the model's CRPS is {abs(change):.1%} "
        f"{'above' if change > 0 else 'below'} that of the best baseline, {best['forecaster']}"
        f"{'' if clear else ', which may be chance'}."
    )
