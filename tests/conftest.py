from collections import Counter
from copy import deepcopy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import hydroplan
from hydroplan import overrides
from hydroplan.cli import main
from optimize.models.planning import PlanHorizon
from tests import made

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
BRIEFLY = ("model.max_epochs=2", "model.members=2", "validation_days=30")
ROUGH_WATER = ("method.scenarios=2", "method.step_hours=12", "method.tolerance=1")
RENDERING = ("test_manual.py", "test_python.py", "test_report.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if kept := item.get_closest_marker("first_cases"):
            seen[item.function] += 1
            if seen[item.function] > kept.args[0]:
                item.add_marker(pytest.mark.extended)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def before_every_planned_day(monkeypatch):
    """So that no test begins to warn of a day that has passed, and tomorrow stays the same day."""
    monkeypatch.setattr("hydroplan.commands.outcome.read_clock", lambda: pd.Timestamp("2026-01-01", tz="UTC"))


@pytest.fixture(autouse=True)
def with_blank_images(request, monkeypatch):
    """A report's plots are made but not rendered, which would take half of a small run's time."""
    if request.path.name not in RENDERING and request.path.parent.name != "promises":
        monkeypatch.setattr("hydroplan.reports.plots.page._saved", lambda *_, **__: b"<svg/>")


@pytest.fixture(autouse=True, scope="session")
def each_override_read_once():
    """Hydra takes longer to read a few overrides than most tests take to run them."""
    remembered = cache(overrides.composed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(overrides, "composed", lambda keys, texts: deepcopy(remembered(keys, tuple(texts))))
        yield


@pytest.fixture
def day_alone(monkeypatch):
    """Plans do not look past their end, as the separate models and most answers by hand do not."""
    monkeypatch.setattr("optimize.models.planning.plan_horizon", lambda *plan: PlanHorizon(*plan, None))
    monkeypatch.setattr("optimize.simulation.loop.plan_horizon", lambda *plan: PlanHorizon(*plan, None))


@pytest.fixture
def without_stress_days(monkeypatch):
    """The optimum may offer more than there is water for, as that of the separate models does."""
    monkeypatch.setattr("optimize.planning.studies.with_stress_days", lambda day, *_: day)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real data and known answers may not be redistributed, and are not here")
    return SHARED


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def refused(command):
    """Run a command that must end with status 2, one message and no files. Return the message."""

    def run(*arguments):
        ended = command(*arguments)
        assert ended.status == 2, ended
        assert ended.err.count("Error: ") == 1
        assert not Path("outputs").exists()
        return ended.err.partition("Error: ")[2]

    return run


@pytest.fixture
def small_case():
    """Keys for a solve from files that takes a blink."""
    river = made.small_river()
    made.write_river(".", river)
    made.scenario_table(river).to_csv("day.csv", index=False)
    return ["river=river.yaml", "scenarios=day.csv", "workers=1"]


@pytest.fixture
def solve():
    """Solve exactly, from a river as a dict and scenarios as a table."""

    def run(river, scenarios, *typed, water_value=25, **keys):
        keys |= {"river": made.write_river(".", river), "scenarios": scenarios, "water_value": water_value}
        return hydroplan.solve("solver.gap=1e-7", "workers=1", *typed, **keys)

    return run


@pytest.fixture(scope="session")
def price_model():
    return hydroplan.train(*BRIEFLY, prices=made.price_history())


@pytest.fixture(scope="session")
def inflow_model():
    return hydroplan.train(*BRIEFLY, "model.inflow.horizon_days=7", inflows=made.inflow_history())


@pytest.fixture
def generated_case():
    """Keys for a run on the small river from the bundled price generator."""
    made.write_river(".", made.small_river(maintenance_hours=3))
    return ["river=river.yaml", "inflow_model=constant", "start=2027-01-15", "workers=1"]


@pytest.fixture
def recent_prices():
    """A history up to 2027-01-15, as a key. A run on it is no study."""
    made.price_history(150, first="2026-08-18").rename_axis("time").rename("price").to_csv("recent.csv")
    return "prices=recent.csv"


@pytest.fixture
def prices_file():
    """The history of `price_model`, as a key."""
    made.price_history().rename_axis("time").rename("price").to_csv("prices.csv")
    return "prices=prices.csv"
