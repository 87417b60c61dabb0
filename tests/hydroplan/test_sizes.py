"""A count that no run could finish is refused by its key, before any long work."""

import pytest

import hydroplan
from optimize.engine.recourse import Recourse
from tests import made

HUGE = 10**9
BACKTEST = "backtest prices=prices.csv start=2025-03-01 days=1"


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(Recourse, "__init__", lambda *_: pytest.fail("The long work began."))


@pytest.mark.first_cases(4)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("solve", f"n={HUGE}"),
        ("solve", f"saa.evaluation={HUGE}"),
        ("solve", f"saa.replications={HUGE}"),
        ("solve", "saa.replications=5000"),
        ("solve", f"saa.sizes=[16,{HUGE}]"),
        ("solve problem=schedule days=30", "saa.evaluation=500000"),
        ("solve", f"method.scenarios={HUGE}"),
        ("solve method=ldr", f"method.scenarios={HUGE}"),
        ("water-value", f"method.max_trials={HUGE}"),
        (BACKTEST, f"n={HUGE}"),
        ("simulate policy=[perfect,rolling]", "n=900000"),
        ("simulate policy=[perfect,sdp] river=lake.yaml", f"sdp.scenarios={HUGE}"),
        ("equivalent", f"fit.population={HUGE}"),
        ("equivalent", f"held_out_years={HUGE}"),
    ],
)
def test_counts_of_a_plan(refused, generated_case, prices_file, no_solving, arguments, key):
    made.write_river(".", made.unit_river(), "lake.yaml")
    command, *more = arguments.split()
    message = refused(command, *generated_case, *more, key)
    assert message.startswith(key.partition("=")[0])
    assert "more than the limit" in message


def test_workers(refused, small_case, monkeypatch):
    monkeypatch.setattr("optimize.engine.workers._spawned", lambda: pytest.fail("A worker was started."))
    assert "workers=5000: more than the limit" in refused("solve", *small_case, "workers=5000")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "model.members",
        "model.hidden_size",
        "model.price.batch_size",
        "model=ar1 model.harmonics",
        "validation_days",
    ],
)
def test_sizes_of_a_model(refused, prices_file, keys):
    message = refused("train", prices_file, *f"{keys}={10**12}".split())
    assert keys.split()[-1] in message
    assert "more than the limit" in message


def test_a_period_to_score_ends_with_the_history(prices_file):
    scores = hydroplan.score(prices_file, "start=2025-05-10", "n=20", f"days={10**12}")["price"]
    assert str(scores.last_day) == "2025-05-14"


def test_counts_that_go_unused_are_let_be(small_case):
    assert hydroplan.solve(*small_case, f"saa.evaluation={HUGE}", f"saa.foresight_scenarios={HUGE}").converged
