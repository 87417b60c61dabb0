"""The typed functions and classes, as a user's script or notebook meets them."""

import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from matplotlib.figure import Figure

import hydroplan
from hydroplan import Description, InputError, Plant, River
from hydroplan.commands import COMMANDS
from hydroplan.reports.files import config_bytes
from tests import made
from tests.cases import case_of, values_of

MANUAL = Path(__file__).resolve().parents[2] / "docs/python.md"
RIVER = River.model_validate(made.small_river())
SMALL = {"river": RIVER, "scenarios": made.scenario_table(made.small_river()), "workers": 1}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_key_is_a_typed_and_explained_argument(name):
    keys, function = COMMANDS[name].keys, getattr(hydroplan, name.replace("-", "_"))
    _, *arguments = inspect.signature(function).parameters.values()
    assert all(own.kind == own.KEYWORD_ONLY and own.annotation != own.empty for own in arguments)
    assert {own.name for own in arguments} == set(keys.model_fields)
    assert all(f"    {key}: " in function.__doc__ for key in keys.model_fields)
    assert pickle.loads(pickle.dumps(function)) is function
    for key in keys.model_fields:
        for settings in filter(None, (keys.usual_settings(key), *keys.choices(key).values())):
            assert all(f"    {own}: " in settings.__doc__ for own in set(settings.model_fields) - {"name"})
            assert getattr(hydroplan, settings.__name__) is settings


def test_objects_pass_through_unchanged():
    class Rough(hydroplan.LShaped):
        gap: float = 0.5

    given = {
        "solver": Rough(),
        "saa": hydroplan.Saa(replications=9),
        "market": hydroplan.Market(fee=1),
        "river": RIVER,
    }
    for overrides in ([], ["seed=1"]):
        keys = case_of("solve", *overrides, **given).keys
        assert all(getattr(keys, key) is value for key, value in given.items())
    changed = case_of("solve", "solver.max_iterations=3", solver=Rough()).keys.solver
    assert (type(changed), changed.gap, changed.max_iterations) == (Rough, 0.5, 3)
    usual = hydroplan.LShaped().gap
    assert case_of("solve", f"solver.gap={usual}", solver=Rough()).keys.solver.gap == usual
    with pytest.raises(hydroplan.InputError, match="colour"):
        case_of("solve", "+solver.colour=1", solver=Rough())


def test_checking_the_keys_reads_no_file_and_no_clock(monkeypatch):
    COMMANDS["solve"].keys(water_value="warm.json")  # which loads the modules
    files = dict.fromkeys(("river", "state", "prices", "sold", "scenarios", "water_value"), "a,b.csv")
    with monkeypatch.context() as patch:
        for name in (
            "os.stat",
            "os.scandir",
            "builtins.open",
            "io.open",
            "hydroplan.commands.outcome.read_clock",
        ):
            patch.setattr(name, lambda *_, name=name, **__: pytest.fail(name))
        keys = COMMANDS["solve"].keys(**files, accepted_blocks=["1"])
    assert (keys.start, keys.water_value) == (None, Path("a,b.csv"))


@pytest.mark.parametrize("name", COMMANDS)
def test_hydra_and_python_have_the_same_defaults(name, command):
    shown = yaml.safe_load(command(name, "--cfg", "job").out)
    assert shown | {"out": None} == values_of(name)
    helped = command(name, "--help").out
    assert all(f"  {key}:" in helped for key in shown)
    assert not {"problem", "model", f"{name}.yaml"} & set(ConfigStore.instance().repo)


@pytest.mark.parametrize("overrides", [[], ["seed=0"], ["problem=schedule"]])
def test_objects_mean_what_the_same_overrides_do(overrides):
    objects = {
        "problem": hydroplan.Expansion(life_years=30),
        "saa": hydroplan.Saa(replications=9),
        "solver": hydroplan.Extensive(backend="glpk"),
        "method": hydroplan.Ldr(weeks=8),
        "market": hydroplan.Market(fee=1),
        "risk": None,
    }
    typed = "problem=expansion problem.life_years=30 saa.replications=9 solver=extensive solver.backend=glpk"
    typed += " method=ldr method.weeks=8 market.fee=1"
    keys = case_of("solve", *overrides, **objects).keys
    assert config_bytes(keys.as_run()) == config_bytes(case_of("solve", *typed.split()).keys.as_run())
    assert (keys.saa.sizes, keys.solver.gap, keys.growth) == ((16, 32, 64), 0.0005, (0, 0.04))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: hydroplan.solve(watervalue=3),
            "watervalue: there is no such key. Did you mean 'water_value'",
        ),
        (lambda: hydroplan.solve(RIVER), "give a River by keyword"),
        (lambda: hydroplan.solve(problem=hydroplan.Ldr()), "problem: "),
        (lambda: hydroplan.solve(problem=hydroplan.Schedule), "problem: .* is not a choice here"),
        (lambda: hydroplan.backtest(problem="maintenance"), "problem=maintenance: there is no such choice"),
        (
            lambda: hydroplan.DayAhead(block=False),
            "DayAhead, block: there is no such key. Did you mean 'blocks'",
        ),
        (lambda: hydroplan.Risk(0.3), "Risk: give each argument by keyword"),
        (lambda: hydroplan.Risk(weight=2), "Risk, weight: 2 is not allowed"),
        (lambda: RIVER.filled(60), "cannot be filled to 60"),
        (lambda: RIVER.with_plant("Övre", max_volume=10), "start_volume 150 is above max_volume 10"),
        (lambda: RIVER.with_plant("Nedre", downstream="Övre"), "water runs in a cycle"),
        (lambda: RIVER.save("river.xlsx"), "a river is saved as YAML"),
        (lambda: River.load("skelefte"), "Did you mean 'skellefte'"),
    ],
)
def test_a_mistake_is_an_input_error_that_names_it(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["skellefte", "lule", "maudal_a", "four_plants"])
def test_a_saved_river_loads_as_it_was(name):
    river = River.load(name).filled(0.6)
    limit = hydroplan.DatedLimit(first_day="05-15", last_day="09-30", min_flow_m3s=99)
    river = river.with_plant(river.names[0], limits=[limit]).changed(name="no: ${1}")
    river.save("folder/mine.yaml")
    assert River.load("folder/mine.yaml") == river
    assert [plant.start_fill for plant in river.storages] == pytest.approx([0.6] * len(river.plants))


def test_a_river_in_code_plans_as_its_file():
    plants = [Plant(**plant) for plant in made.small_river()["plants"]]
    built = River(name="Built", timezone=made.ZONE, volume_unit="HE", plants=plants).filled(0.3)
    filed = {"river": made.write_river(".", made.small_river()), "fill": 0.3}
    ours, theirs = (hydroplan.solve(**SMALL | keys, problem="schedule") for keys in ({"river": built}, filed))
    assert ours.vrp == theirs.vrp


def test_a_bundled_river_brings_its_inflows_also_as_an_object():
    keys = {"n": 2, "start": "2027-01-15", "price_model": None}
    by_name, loaded = (
        hydroplan.sample(river=river, **keys) for river in ("lule", River.load("lule").filled(0.2))
    )
    assert loaded.to_frame().equals(by_name.to_frame())


def test_a_result_is_short_in_print_and_rich_in_a_notebook():
    river = RIVER.changed(name="<b>Test</b>")
    result = pickle.loads(pickle.dumps(hydroplan.solve(**SMALL | {"river": river}, water_value=25)))
    assert f"VRP {result.vrp.estimate:,.0f} EUR" in repr(result)
    assert len(repr(result)) < 100
    for shown in (result._repr_html_(), river._repr_html_()):
        assert "<table" in shown
        assert "&lt;b&gt;Test" in shown
    figures = result.figures()
    assert {"sales", "curves", "production", "reservoirs", "river", "profit"} <= set(figures)
    assert isinstance(figures["curves"], Figure)
    assert figures["curves"]._repr_png_().startswith(b"\x89PNG")
    [image] = figures["curves"].axes[0].images
    prices = np.linspace(*image.get_extent()[2:], len(image.get_array()))
    for shown, (_, curve) in zip(
        image.get_array().T, result.tables["curve_orders"].groupby("time"), strict=True
    ):
        assert shown.tolist() == pytest.approx(np.interp(prices, curve["price"], curve["volume_mw"]))


class Steady(hydroplan.Generator):
    def __init__(self, description, day):
        super().__init__(description)
        self.day = day

    def roll_out(self, outlook, noise):
        for _ in range(outlook.days):
            yield self.day + 0 * noise.normal(1)


PRICE = Description(quantity="price", timezone=made.ZONE)
INFLOW = Description(quantity="inflow", channels=("OVRE", "nedre"), timezone=made.ZONE)


def test_a_users_generators_serve_a_whole_solve():
    models = {
        "price_model": Steady(PRICE, np.arange(24.0)),
        "inflow_model": Steady(INFLOW, np.array([12, 3])),
    }
    keys = {"river": RIVER, "start": "2027-01-15"}
    drawn = hydroplan.sample(**keys, **models, n=2)
    assert drawn.price[1].tolist() == list(range(24))
    with pytest.raises(InputError, match="has figures"):
        drawn.mean().figures()
    keys |= {"problem": hydroplan.Schedule(), "water_value": 10, "workers": 1}
    sampled = hydroplan.solve(**keys, **models, n=2, saa=hydroplan.Saa(evaluation=4), out="run")
    assert sampled.vrp.estimate == pytest.approx(hydroplan.solve(**keys, scenarios=drawn).vrp.estimate)


def test_a_generator_may_change_its_arrays_in_place():
    class Rising(hydroplan.Generator):
        def roll_out(self, outlook, noise):
            flows = outlook.recent.values[-1:]
            for _ in range(outlook.days):
                flows += 1
                yield flows

    history = made.inflow_history()
    keys = {"river": RIVER, "start": "2024-02-09", "days": 3, "step": "1d", "price_model": None}
    drawn = hydroplan.sample(**keys, inflow_model=Rising(INFLOW), inflows=history, n=1)
    assert drawn.series["Övre"][0] == pytest.approx(history["Övre"].iloc[-1] + np.array([1, 2, 3]))


@pytest.mark.parametrize(
    ("key", "generator", "message"),
    [
        (
            "price_model",
            Steady(PRICE, np.ones(23)),
            r"Steady.roll_out, day 1 of 1: it has the shape \(2, 23\)",
        ),
        ("price_model", Steady(PRICE, np.full(24, np.nan)), "not finite"),
        ("inflow_model", Steady(INFLOW, np.array([1, -1])), "negative inflow"),
    ],
)
def test_a_generator_that_breaks_the_interface_is_refused(key, generator, message):
    with pytest.raises(InputError, match=message):
        hydroplan.sample(river=RIVER, n=2, **{"price_model": None, "inflow_model": None, key: generator})


def ran(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8", timeout=600)


@pytest.mark.slow
def test_mypy_passes_the_manuals_examples_and_finds_mistakes():
    examples = "\n".join(
        re.findall(r"^```python\n((?s:.*?))^```", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    )
    mistakes = [
        "hydroplan.solve(watervalue=25)",
        "hydroplan.solve(workers='two')",
        "hydroplan.solve('seed=1', river=3)",
        "hydroplan.solve(problem=hydroplan.Ldr())",
        "hydroplan.DayAhead(block=False)",
        "hydroplan.River.load('lule').filled('half')",
        "hydroplan.solve().vss.estimat",
        "hydroplan.Rivers",
    ]
    Path("script.py").write_text(examples + "\n".join(mistakes), encoding="utf-8")
    found = ran("-m", "mypy", "--no-implicit-reexport", "script.py").stdout
    first = examples.count("\n") + 1
    assert list(dict.fromkeys(re.findall(r"^(\S+): error", found, re.MULTILINE))) == [
        f"script.py:{first + number}" for number in range(len(mistakes))
    ], found


SCRIPT = """
print("begun")
import hydroplan
saa = hydroplan.Saa(sizes=[4], replications=2, evaluation=4, resample=True)
keys = {"river": "river.yaml", "scenarios": "day.csv", "problem": "schedule", "saa": saa, "workers": 2}
result = hydroplan.solve(**keys, terms=lambda model: model.add_cost("rent", 1e6))
"""


@pytest.mark.extended
@pytest.mark.parametrize("started", ["optimize.py", "main.py"])
def test_scripts_may_have_the_names_of_our_packages(started, small_case):
    Path("forecast.py").write_text("raise SystemExit('This is the user\\'s forecast.')")
    Path("optimize.py").write_text(SCRIPT + "print(round(result.vrp.estimate, -5))")
    Path("main.py").write_text("import optimize\nassert optimize.result.converged")
    ended = ran(started)
    assert (ended.returncode, ended.stdout) == (0, "begun\n-1000000.0\n"), ended.stderr
    assert "worker was lost" not in ended.stderr
