"""The ways to call a function in release 1.0.0, seen in the keys that a run records."""

from pathlib import Path

import pytest
import yaml

import hydroplan

STORED = Path(__file__).with_name("format_1")
DAY = {"river": STORED / "river.yaml", "scenarios": str(STORED / "scenarios.csv"), "workers": 1}


@pytest.fixture
def keys_of(monkeypatch):
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"")

    def run(*overrides, **keys):
        hydroplan.solve(*overrides, **DAY, **keys, out="run", overwrite=True)
        return yaml.safe_load(Path("run/config.yaml").read_text(encoding="utf-8"))

    return run


def test_a_keyword_beats_an_override_even_with_its_default_value(keys_of):
    keys = keys_of(
        "problem=schedule", "seed=3", "water_value=40", "fill=0.5", seed=0, water_value="auto", fill=None
    )
    assert (keys["seed"], keys["water_value"], keys["fill"]) == (0, "auto", None)


def test_a_name_chooses_and_a_dict_changes(keys_of):
    keys = keys_of(
        "saa.evaluation=9", problem="schedule", saa={"replications": 3}, solver={"max_iterations": 7}
    )
    assert keys["solver"] == {"name": "auto", "gap": 1e-5, "backend": "interior", "max_iterations": 7}
    assert [keys["saa"][key] for key in ("sizes", "replications", "evaluation")] == [
        [128, 256, 512, 1024, 2048],
        3,
        9,
    ]


def test_a_results_risk_can_be_passed_on(keys_of):
    risk = hydroplan.solve("problem=schedule", "risk.weight=0.25", **DAY).risk
    assert keys_of(problem="schedule", risk=risk)["risk"] == {"weight": 0.25, "tail": 0.1}


def test_the_defaults_are_those_of_the_first_release(keys_of):
    then = yaml.safe_load((STORED / "sweep/0/config.yaml").read_text(encoding="utf-8"))
    now = keys_of(problem={"blocks": False})
    assert all(now[key] == then[key] for key in ("method", "risk", "seed", "growth", "price_model"))
    assert now["read"] == dict.fromkeys(now["read"]) | then["read"]
