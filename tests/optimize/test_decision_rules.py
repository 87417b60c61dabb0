import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hydroplan
from forecast.readers.history import read_scenarios
from optimize.water_values.ldr import RuleProblem
from optimize.water_values.settings import RuleSettings
from optimize.watercourse.physics import segment_power_mw
from optimize.watercourse.river import River
from tests import made

PLAIN = ("method=ldr", "method.covariance=independent", "method.aggregate=false", "workers=1")
LAKE = {
    "name": "Lake",
    "segments": [{"discharge_m3s": 20, "mw_per_m3s": 1}],
    "max_volume": 8000,
    "start_volume": 2000,
}
ONE_LAKE = made.small_river() | {"plants": [LAKE]}
KNOWN = {
    0: (86_027_825, 86_027_825),
    0.05: (86_080_873, 87_366_587),
    0.1: (86_202_968, 90_476_892),
    0.2: (86_305_897, 98_404_827),
    0.3: (86_343_973, 106_334_990),
}


def weekly_river(seed):
    """With reservoirs that hold some weeks' water."""
    river = made.forked_river(np.random.default_rng(seed))
    for plant in river["plants"]:
        plant |= {key: 40 * plant[key] for key in ("max_volume", "start_volume", "min_volume")}
    return river


def weeks(river, periods, seed=0, count=1):
    table = made.scenario_table(river, count=count, periods=periods, step="168h", seed=seed)
    return table.assign(price=table["price"].abs() + 5)


@pytest.fixture
def valued():
    def run(river, scenarios, *keys):
        path = made.write_river(".", river)
        hydroplan.water_value(*PLAIN, *keys, river=path, scenarios=scenarios, out="run", overwrite=True)
        return json.loads(Path("run/result.json").read_text())

    return run


@pytest.fixture(autouse=True)
def no_plots(monkeypatch, request):
    if "report" not in request.node.name:
        monkeypatch.setattr("hydroplan.reports.plots.water_value.water_value_plots", lambda *_: [])


@pytest.mark.first_cases(2)
@pytest.mark.slow
@pytest.mark.parametrize("share", KNOWN)
def test_the_known_answers(shared, command, share):
    files = f"river={shared}/rivers/one_reservoir.yaml", f"scenarios={shared}/cases/weeks_52.csv"
    keys = f"method.uncertainty={share}", "method.discount_rate=0.03", "method.fills=[]", "workers=1"
    assert command("water-value", *PLAIN[:2], *files, *keys, "out=run").status == 0
    result = json.loads(Path("run/result.json").read_text())
    assert (result["primal"], result["dual"]) == pytest.approx(KNOWN[share], rel=1e-6)


def tree_optimum(river, table, share):
    """Over every path on which each week's price and inflows are up or down, with the box's variance."""
    plants, count = river["plants"], len(table)
    names, swing = [plant["name"] for plant in plants], share / 3**0.5
    nodes = [(*np.unravel_index(n, (4,) * depth),) for depth in range(1, count + 1) for n in range(4**depth)]
    kinds = ("best", "rest", "spill", "volume")
    column = {key: n for n, key in enumerate((v, p, k) for v in nodes for p in names for k in kinds)}
    profit, bounds = np.zeros(len(column)), np.zeros((len(column), 2))
    matrix, right = np.zeros((len(nodes) * len(plants), len(column))), []
    for node in nodes:
        week = table.iloc[len(node) - 1]
        price, wet = week["price"] * (1 + swing * (-1) ** node[-1]), 1 + swing * (-1) ** (node[-1] // 2)
        for plant in plants:
            name, full, row = plant["name"], plant["max_discharge_m3s"], matrix[len(right)]
            own = [column[node, name, kind] for kind in kinds]
            best = plant["capacity_mw"] / (0.9875 * full)
            profit[own[:2]] = 168 * price * np.array([best, 0.95 * best]) / 4 ** len(node)
            bounds[own] = (
                (0, 0.75 * full),
                (0, 0.25 * full),
                (0, np.inf),
                (plant["min_volume"], plant["max_volume"]),
            )
            row[own] = 168, 168, 168, 1
            if node[:-1]:
                row[column[node[:-1], name, "volume"]] = -1
            for other in plants:
                for kind in kinds[:3]:
                    target = other.get(
                        "spill_to" if kind == "spill" else "downstream", other.get("downstream")
                    )
                    row[column[node, other["name"], kind]] -= 168 * (target == name)
            right.append(168 * week[name] * wet + plant["start_volume"] * (len(node) == 1))
    solved = optimize.linprog(-profit, A_eq=matrix, b_eq=right, bounds=bounds)
    assert solved.status == 0
    return -solved.fun


@pytest.mark.parametrize("seed", range(5))
def test_a_trees_optimum_lies_between_primal_and_dual(valued, seed):
    river = weekly_river(seed)
    for plant in river["plants"]:
        for key in ("min_flow_m3s", "max_spill_m3s", "discharge_delay_min", "spill_delay_min"):
            plant.pop(key, None)
    table, keys = weeks(river, 3, seed), ("method.discount_rate=0", "method.fills=[]")
    full, short = (
        valued(river, table, *keys, "method.uncertainty=0.4", f"method.memory_weeks={m}") for m in (3, 1)
    )
    chain = [short["primal"], full["primal"], tree_optimum(river, table, 0.4), full["dual"], short["dual"]]
    assert (np.diff(chain) > -1e-6 * chain[0]).all()
    assert full["primal"] < 0.9999 * full["dual"]
    assert full["dual_is_bound"]
    certain = valued(river, table, *keys, "method.uncertainty=0")
    assert [certain["primal"], certain["dual"]] == pytest.approx(
        [tree_optimum(river, table, 0)] * 2, rel=1e-6
    )


@pytest.mark.parametrize("memory", [None, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_rules_keep_every_limit_in_the_box_and_earn_the_primal(seed, memory):
    river, random = River.model_validate(weekly_river(seed)), np.random.default_rng(seed)
    mean = read_scenarios(weeks(weekly_river(seed), 7, seed), river.timezone, river.names)
    widths = {"uncertainty": 0.3, "price_uncertainty": 0.5, "inflow_uncertainty": None}
    settings = RuleSettings(
        aggregate=False, covariance="independent", memory_weeks=memory, discount_rate=0, **widths
    )
    problem, start = RuleProblem.build(river, mean, settings, 0), river.start_stock_he()
    rules, (least, most) = problem.primal(start), river.volume_limits_he().T[..., None]
    assert rules.profit <= problem.dual(start) + 1e-6 * abs(rules.profit)
    for factors in [*random.uniform(-1, 1, (20, 2, 7)), *random.choice([-1, 1], (40, 2, 7))]:
        values = problem.decided(rules, factors)
        run = {"discharge_m3s": river.segment_owners() @ values["flow"], "spill_m3s": values["spill"]}
        net = river.inflow(mean)[0] * (1 + 0.3 * factors[1]) - run["discharge_m3s"] - run["spill_m3s"]
        for route in river.routes:
            release, late = run[f"{route.release}_m3s"][route.source], route.delay_hours / 168
            net[route.target] += (1 - late) * release + late * np.r_[0, release[:-1]]
        volume = start[:, None] + 168 * net.cumsum(axis=1)
        assert volume == pytest.approx(values["volume"], abs=0.01)
        assert (volume >= least - 0.01).all()
        assert (volume <= most + 0.01).all()
        assert min(own.min(initial=0) for own in values.values()) > -1e-4
        assert (
            [plant.full_power_mw + 1e-4 for plant in river.plants]
            >= segment_power_mw(river, values["flow"]).T
        ).all()
    later = np.zeros((2, 7))
    later[:, 3:] = 1
    assert np.array_equal(*(problem.decided(rules, own)["flow"][:, :3] for own in (later, 0 * later)))


def test_marginal_values_match_differences_and_solve_takes_the_file(valued, solve):
    river = weekly_river(1)
    table, aggregated = weeks(river, 8), "method.aggregate=true"
    low, middle, high = (valued(river, table, aggregated, f"fill={fill}") for fill in (0.2, 0.3, 0.4))
    model = River.model_validate(river)
    step = 0.1 * model.energy_mwh_per_he() @ np.ptp(model.volume_limits_he(), axis=1)
    marginal = middle["marginal_eur_mwh"]["Forked"]
    assert (high["primal"] - middle["primal"]) / step - 1e-3 <= marginal
    assert 0 < marginal <= (middle["primal"] - low["primal"]) / step + 1e-3
    curve = pd.read_csv("run/marginal_values.csv")["eur_mwh"]
    assert (curve.diff()[1:] < 1e-3).all()
    day = made.scenario_table(river, count=2)
    assert solve(river, day, "problem=schedule", water_value="run/water_value.json").converged


def test_correlated_prices_change_the_rules_and_the_dual_is_then_no_bound(valued, refused):
    table = weeks(ONE_LAKE, 4, count=200).assign(Lake=8.0)
    keys = "method.uncertainty=0.5", "method.inflow_uncertainty=0", "method.fills=[]"
    alone, together = (
        valued(ONE_LAKE, table, *keys, f"method.covariance={c}") for c in ("independent", "generator")
    )
    # Prices that move together leave less to gain from waiting.
    assert together["primal"] < 0.99 * alone["primal"]
    assert together["primal"] <= together["dual"] + 1
    assert not together["dual_is_bound"]
    weeks(ONE_LAKE, 4).to_csv("mean.csv", index=False)
    message = refused("water-value", "method=ldr", "river=river.yaml", "scenarios=mean.csv", "workers=1")
    assert "covariance=independent" in message


def test_flexibility_and_the_report(valued):
    valued(ONE_LAKE, weeks(ONE_LAKE, 4).assign(Lake=5.0))
    figures = pd.read_csv("run/flexibility.csv").iloc[0].tolist()
    assert figures == ["Lake", pytest.approx(8000 / (5 * 8766), abs=1e-6), 400, 0.25]
    levels = pd.read_csv("run/levels.csv")
    assert (levels["lowest_fill"] <= levels["mean_fill"]).all()
    assert levels["highest_fill"].between(0, 1).all()
    assert Path("run/report.html").read_text(encoding="utf-8").count("<figure") == 3


def test_the_head_correction_keeps_the_reservoir_high_and_follows_the_true_profit(valued):
    table = weeks(ONE_LAKE, 8).assign(Lake=10.0, price=30 - 0.01 * np.arange(8))
    keys = "method.uncertainty=0", "method.discount_rate=0", "method.fills=[]", "method.closing_value=29"
    curve = [{"volume": 0, "level_m": 100}, {"volume": 8000, "level_m": 104}]
    fills = []
    for plant in (LAKE, LAKE | {"level_curve": curve, "tailwater_m": 50}):
        valued(ONE_LAKE | {"plants": [plant]}, table, *keys)
        fills.append(pd.read_csv("run/levels.csv")["mean_fill"].to_numpy())

    def true_profit(fill):
        release = 1680 - 8000 * np.diff(fill, prepend=0.25)
        return table["price"] @ (release * (50 + 4 * fill) / 52) + 29 * 8000 * fill[-1]

    assert fills[1].mean() > fills[0].mean() + 0.2
    assert true_profit(fills[1]) > true_profit(fills[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tailwater_m": 3}, "without a level_curve"),
        ({"level_curve": [{"volume": 0, "level_m": 9}, {"volume": 5, "level_m": 10}]}, "must reach"),
        ({"level_curve": [{"volume": 0, "level_m": 9}, {"volume": 8000, "level_m": 8}]}, "must rise"),
        ({"level_curve": [{"volume": 0, "level_m": 9}, {"volume": 8000, "level_m": 10}]}, "give tailwater_m"),
    ],
)
def test_a_bad_level_curve_is_refused(refused, keys, message):
    made.write_river(".", ONE_LAKE | {"plants": [LAKE | keys]})
    assert message in refused("water-value", "river=river.yaml")
