import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import exchange, made, reference

STRICT = {"max_blocks": 2, "max_points": 4, "price_tick": 0.5, "volume_tick": 2.5, "block_max_mw": 11}


@pytest.mark.parametrize(
    ("day", "step", "periods", "market"),
    [
        ("2026-03-29", "1h", 23, {}),
        ("2026-10-25", "1h", 25, STRICT),
        ("2026-03-29", "15min", 92, STRICT),
        ("2026-10-25", "15min", 100, {}),
        ("2026-06-01", "1h", 24, {"max_blocks": 0, "max_points": 2}),
    ],
)
def test_the_exchange_would_accept_the_orders_and_they_earn_what_is_reported(
    solve, day, step, periods, market
):
    river = made.forked_river(np.random.default_rng(periods))
    for plant in river["plants"]:  # the separate model has no slacks
        plant.pop("min_flow_m3s", None)
        plant.pop("max_spill_m3s", None)
    scenarios = made.scenario_table(
        river, count=9 if step == "1h" else 5, periods=periods, step=step, start=day, weighted=True
    )
    result = solve(river, scenarios, "solver.gap=1e-3", market=market, out="run")
    times = pd.DatetimeIndex(scenarios["time"][:periods])
    curves, blocks = exchange.accepted_orders("run", times, **market)
    if step == "1h":
        assert len(result.tables["blocks"]) > market.get("max_blocks", 0), "the case must call for blocks"
    earned = reference.settle(river, scenarios, curves, blocks, 25)
    assert result.vrp.estimate - result.export_cost.estimate == pytest.approx(earned, rel=1e-7)
    last = json.loads(Path("run/curve_orders.json").read_text())["curves"][-1]
    assert last["contractId"] == f"AUCTION-{day.replace('-', '')}-{periods}"


def test_the_names_come_from_the_keys(command, refused, small_case):
    names = ["orders.portfolio=Älv 1", "orders.area_code=NO2", "orders.auction_id=DA-{area}-{auction_date}"]
    assert command("solve", *small_case, *names, "orders.contract_id=C{period}", "out=run").status == 0
    orders = json.loads(Path("run/curve_orders.json").read_text(encoding="utf-8"))
    assert [*orders.values()][:3] == ["DA-NO2-20260114", "Älv 1", "NO2"]
    assert orders["curves"][0]["contractId"] == "C07"
    assert "{period}" in refused("solve", *small_case, "orders.contract_id=C")
    assert "{day} is unknown" in refused("solve", *small_case, "orders.auction_id={day}")
