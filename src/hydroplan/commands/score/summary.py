"""A generator's scores, as a record and in words."""

from typing import Any

from forecast.scoring.scores import MODEL, Scores
from hydroplan.output.blocks import Block, Heading, Table

SIGNIFICANCE = 0.05
SUBJECTS = {"price": "Hourly price in EUR/MWh", "inflow": "Total daily inflow in m³/s"}


def scores_record(scores: Scores) -> dict[str, Any]:
    return {
        "model": scores.generator.name,
        "first_day": scores.first_day,
        "last_day": scores.last_day,
        "origins": len(scores.trial.origins),
        "samples": scores.trial.samples,
        "overlaps_training": scores.overlaps_training,
        "scores": scores.rows(),
    }


def scores_summary(scores: Scores) -> list[Block]:
    rows, name = scores.rows(), scores.generator.name
    cells = [
        [
            f"{MODEL} ({name})" if row["forecaster"] == MODEL else row["forecaster"],
            str(row["horizon_days"]),
            *(f"{row[key]:.2f}" for key in ("crps", "energy_score", "variogram_score", "mae")),
            *(f"{row[key]:.0%}" for key in ("coverage_50", "coverage_90")),
            "" if row["p_value"] is None else f"{row['p_value']:.3f}",
        ]
        for row in rows
    ]
    subject = SUBJECTS[scores.generator.description.quantity]
    return [
        Heading(
            f"{subject}: {len(scores.trial.origins):,} forecasts, {scores.first_day} to {scores.last_day}"
        ),
        Table(["Forecaster", "Days", "CRPS", "Energy", "Variogram", "MAE", "In 50%", "In 90%", "p"], cells),
        *filter(
            None,
            (
                _verdict([row for row in rows if row["horizon_days"] == days])
                for days in scores.trial.horizons
            ),
        ),
        "Lower scores are better. A small p says that the model's lead over that baseline is no accident.",
    ]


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
