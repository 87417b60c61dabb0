"""A user's own constraints and costs, and the model as a file."""

import re
import threading
from itertools import product
from pathlib import Path

import highspy
import numpy as np
import pytest
from pyomo.environ import Var

import hydroplan
from hydroplan import DayAhead, Expansion, Extensive, InputError, LShaped, Maintenance, River, Saa, Schedule
from tests import made, reference

MANUAL = Path(__file__).resolve().parents[2] / "docs/python.md"
RIVER = River.model_validate(made.small_river(maintenance_hours=2)).with_plant("Nedre", maintenance_hours=2)
DAY = made.scenario_table(made.small_river())
SOLVERS = LShaped(gap=1e-7), Extensive(gap=1e-7)


def solve(terms, **keys):
    usual = {"river": RIVER, "scenarios": DAY, "water_value": 25, "solver": SOLVERS[0], "workers": 1}
    return hydroplan.solve(terms=terms, **usual | keys)


def of_the_manual():
    code = re.search(r"^def permit_and_wear(?s:.*?)\n\n\n", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)[
        0
    ]
    exec(code.replace("Upper", "Övre"), names := {"hydroplan": hydroplan})
    return names["permit_and_wear"]


def night(**keys):
    return {"scenarios": made.scenario_table(made.small_river(), start="2026-01-15 03:00"), **keys}


def test_the_manuals_example_equals_the_extensive_form():
    decomposed, whole = (solve(of_the_manual(), **night(solver=solver)) for solver in SOLVERS)
    assert decomposed.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-6)
    assert decomposed.vrp.high < solve(None, **night()).vrp.low - 100
    assert decomposed.violation_count == 0


def test_the_manuals_example_equals_the_separate_model():
    def permit_and_wear(program):
        def discharge(t, sign=1):
            return [(("flow", "Övre", segment, t), sign) for segment in (0, 1)]

        program.bounds["night"] = 0, 30
        program.equal([("night", -1), *discharge(0), *discharge(1), *discharge(2)], 0)
        for t in range(1, 6):
            program.bounds["rise", t] = program.bounds["fall", t] = 0, None
            program.equal([(("rise", t), -1), (("fall", t), 1), *discharge(t), *discharge(t - 1, -1)], 0)
            program.profit["rise", t] = -2

    scenarios = night()["scenarios"].assign(price=lambda table: table["price"].abs())
    profits = [
        reference.schedule_profit(made.small_river(), scenario, 1, 25, permit_and_wear)
        for _, scenario in scenarios.groupby("scenario")
    ]
    result = solve(of_the_manual(), scenarios=scenarios, problem=Schedule())
    assert result.vrp.estimate == pytest.approx(np.mean(profits), rel=1e-7)


def one_crew(model):
    for t in model.periods:
        model.add_constraint("crew", model.running("Övre", t) + model.running("Nedre", t) >= 1)
        model.add_cost("overtime", 0.5 * model.price(t) * (1 - model.running("Nedre", t)))


@pytest.mark.slow
def test_maintenance_with_one_crew_equals_the_best_of_all_its_schedules():
    cheap_start = DAY.assign(price=DAY["price"].abs() + np.tile([0, 0, 60, 60, 60, 60], 6))
    keys = {"scenarios": cheap_start, "problem": Maintenance(levels=[30, 80])}
    assert solve(None, **keys).tables["maintenance"]["start"].nunique() == 1
    decomposed, whole = (solve(one_crew, **keys, solver=solver) for solver in SOLVERS)
    assert decomposed.converged
    assert decomposed.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-6)
    first, second = decomposed.tables["maintenance"].sort_values("start").itertuples()
    assert first.end <= second.start

    def with_starts(upper, lower):
        hours = {"Övre": (6 + upper, 8 + upper), "Nedre": (6 + lower, 8 + lower)}
        fixed = solve(None, **keys | {"problem": keys["problem"].changed(hours=hours)}).vrp.estimate
        return (
            fixed - 0.5 * cheap_start["price"].to_numpy().reshape(6, 6).mean(axis=0)[lower : lower + 2].sum()
        )

    apart = [(a, b) for a, b in product(range(5), repeat=2) if abs(a - b) >= 2 and 0 in (a, b)]
    assert decomposed.vrp.estimate == pytest.approx(max(with_starts(*starts) for starts in apart), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)
def test_an_expansions_own_limit_and_cost_equal_its_keys(solver):
    def budget(model):
        model.add_constraint("grid", model.added_mw("Övre") + model.added_mw("Nedre") <= 3)
        model.add_cost("licence", 5 * model.added_mw("Övre"))

    free = Expansion(cost_eur_mw=0, discount_rate=0, keep_water=False)
    dearer = {"Övre": 5 / free.cost_share(6 / 8760)}
    keys = {"water_value": "auto", "solver": solver}
    by_terms = solve(budget, problem=free, **keys)
    by_keys = solve(None, problem=free.changed(max_total_mw=3, plant_cost_eur_mw=dearer), **keys)
    assert by_terms.tables["expansion"]["added_mw"].sum() == pytest.approx(3)
    assert by_terms.vrp.estimate == pytest.approx(by_keys.vrp.estimate, rel=1e-6)


def test_a_limit_on_power_holds_for_the_exported_orders():
    def grid(model):
        for t in model.periods:
            model.add_constraint("grid", model.power_mw("Övre", t) + model.power_mw("Nedre", t) <= 45)

    result = solve(grid, problem=DayAhead(levels=[20, 40], blocks=False))
    assert result.violation_count == 0
    assert result.tables["curve_orders"]["volume_mw"].max() == pytest.approx(45, abs=0.1)


def test_a_constraint_that_cannot_hold_is_priced_and_named():
    def flood(model):
        model.add_constraint("too much", model.power_mw("Övre", 2) >= 50, penalty_eur=1000)

    result = solve(flood, problem=Schedule(), out="run")
    broken = result.tables["violations"]
    assert broken[["limit", "amount"]].round(4).drop_duplicates().to_numpy().tolist() == [["too much", 10]]
    assert set(broken["time"]) == {DAY["time"][2]}
    assert result.vrp.estimate < solve(None, problem=Schedule()).vrp.estimate - 9999
    assert "The worst is too much;" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("eur_mw", [1e6, -1e6])
def test_a_constraint_holds_against_any_cost(eur_mw):
    def direct(model):
        model.add_constraint("must run", model.power_mw("Övre", 2) >= 20)
        model.add_cost("tariff", eur_mw * model.power_mw("Övre", 2))

    def through_a_variable(model):
        model.add_constraint("must run", model.power_mw("Övre", 2) >= 20)
        model.add_constraint("peak", (peak := model.add_variable()) == model.power_mw("Övre", 2))
        model.add_cost("tariff", eur_mw * peak)

    first, second = (solve(terms, problem=Schedule()).vrp.estimate for terms in (direct, through_a_variable))
    assert first == pytest.approx(second) == pytest.approx(-eur_mw * (20 if eur_mw > 0 else 40), rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)
def test_fixed_hours_keep_a_constraint_and_make_up_no_water_for_it(solver):
    def terms(model):
        model.add_constraint("cap", model.discharge_m3s("Nedre", 0) <= 5)
        model.add_constraint("level", model.volume("Övre", 0) >= 300, penalty_eur=1e5)
        model.add_cost("share", 0.1 * model.price(1) * model.power_mw("Nedre", 1))

    result = solve(terms, problem=Schedule(fixed_hours=1), solver=solver)
    assert set(result.tables["violations"]["limit"]) == {"level"}
    assert result.tables["fixed"]["discharge_m3s"].tolist() == pytest.approx([0, 5], abs=1e-3)


def test_the_price_levels_follow_a_users_cost():
    def dearer(model):
        model.add_cost(
            "tax", sum(20 * model.power_mw(name, t) for name in RIVER.names for t in model.periods)
        )

    keys = {"scenarios": made.scenario_table(made.small_river(), 40), "problem": DayAhead(blocks=False)}
    for terms, marginal_cost in ((None, 25.04), (dearer, 45.04)):
        levels = solve(terms, **keys).tables["curves"]["price"].unique()
        assert np.sort(np.abs(levels - marginal_cost))[2] < 1.5


@pytest.mark.slow
def test_a_closure_reaches_the_workers():
    def capped(most):
        return lambda model: model.add_constraint("cap", model.discharge_m3s("Övre", 0) == most)

    saa = Saa(sizes=[8], replications=2, evaluation=16, resample=True)
    alone, spread = (solve(capped(7), saa=saa, workers=workers) for workers in (1, 2))
    assert spread.tables["schedule"]["discharge_m3s"][0] == pytest.approx(7)
    assert spread.history[0].vrp.estimate == pytest.approx(alone.history[0].vrp.estimate, rel=1e-3)


def flow(model):
    return model.discharge_m3s("Övre", 0)


def stranger():
    (variable := Var()).construct()
    return variable


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda m: m.add_cost("wear", flow(m) ** 2), "'wear': it is not linear"),
        (lambda m: m.add_cost("wear", abs(flow(m))), "'wear': it is not linear"),
        (lambda m: m.add_cost("wear", m.price(0) * m.inflow_m3s("Övre", 0)), "'wear': it is not linear"),
        (lambda m: m.add_cost("wear", flow(m) <= 3), "'wear': it is not an amount"),
        (
            lambda m: m.add_cost("wear", float("nan") * flow(m)),
            "'wear': it holds a number that is not finite",
        ),
        (lambda m: m.add_cost("wear", stranger()), "'wear': it has a variable from outside"),
        (
            lambda m: m.add_constraint("cap", m.price(0) * flow(m) <= 9),
            "'cap': a price or an inflow multiplies",
        ),
        (lambda m: m.add_constraint("cap", m.price(0) <= 900), "'cap': nothing in it is decided"),
        (lambda m: m.add_constraint("cap", flow(m)), "'cap': it is no relation"),
        (lambda m: m.add_constraint("cap", flow(m) < 3), "'cap': it is no relation"),
        (lambda m: m.add_constraint("cap", flow(m) <= float("nan")), "'cap': "),
        (lambda m: m.add_constraint("cap", flow(m) <= 3, penalty_eur=0), "'cap': penalty_eur is 0"),
        (
            lambda m: m.add_constraint("cap", m.added_mw("Övre") >= 1),
            "'cap': it has no variable, and is false",
        ),
        (lambda m: m.add_cost("peak", flow(m) if m.price(0) > 50 else 0), "it takes a price"),
        (lambda m: m.add_cost("peak", float(m.price(0))), "it takes a price"),
        (lambda m: m.add_variable(5, 1), "its bounds are not numbers in order"),
        (
            lambda m: m.add_constraint("cap", flow(m) >= 60),
            "'cap': no plan was found that keeps it in scenario",
        ),
        (lambda m: flow(m) <= 3, "what it returns is not used"),
        (lambda m: m.spill_m3s("Övra", 0), "no plant 'Övra'. Did you mean 'Övre'"),
        (lambda m: m.price(-1), "no period -1. Give one from 0 to 5"),
    ],
)
def test_a_term_that_the_engine_cannot_take_is_refused_by_name(terms, message, solver):
    with pytest.raises(InputError, match=message):
        solve(terms, solver=solver, problem=Schedule(), out="run")
    assert not Path("run").exists()


def test_other_refusals():
    def always_running(model):
        model.add_constraint("no stop", sum(model.running("Övre", t) for t in model.periods) >= 6)

    with pytest.raises(InputError, match="no plan can keep no_stop"):
        solve(always_running, problem=Maintenance())
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        solve(lambda model: model.add_cost("locked", lock.locked()), workers=2)
    with pytest.raises(InputError, match="needs a folder"):
        solve(None, write_model="lp")


@pytest.mark.parametrize(("kind", "problem"), [("lp", DayAhead(blocks=False)), ("mps", Maintenance())])
def test_another_solver_finds_the_same_optimum_in_the_written_model(kind, problem, monkeypatch):
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"")
    keys = night(problem=problem, risk=hydroplan.Risk(weight=0.4, tail=0.3), write_model=kind, out="run")
    result, solver = solve(of_the_manual(), **keys), highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 1e-8)
    solver.readModel(f"run/model.{kind}")
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(result.vrp.high, rel=1e-6)
    assert "night_permit" in Path(f"run/model.{kind}").read_text()
