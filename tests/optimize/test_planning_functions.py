"""A day through the planning functions alone: offers, bids, dispatch and accounts."""

import pkgutil

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.readers.history import read_scenarios
from optimize.engine.benders import LShaped
from optimize.engine.workers import Work
from optimize.market.position import Position
from optimize.market.rules import Market
from optimize.measures.saa import Optimiser
from optimize.models.parts.water_value import FlatWaterValue
from optimize.models.problems.settings import DayAhead, Offering
from optimize.planning.bidding import bid
from optimize.planning.commitment.settings import Search
from optimize.planning.dispatch import dispatch
from optimize.planning.offers import offer_reserves
from optimize.planning.settlement import settle
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.river import River
from optimize.watercourse.state import RiverState
from tests import made

RIVER = River(**made.small_river())
WATER, MARKET = FlatWaterValue(25), Market(production_fee=0)


@pytest.fixture
def scenarios():
    return read_scenarios(made.scenario_table(made.small_river()), RIVER.timezone, RIVER.stations)


def test_they_give_what_the_commands_do_and_open_no_file(scenarios, monkeypatch):
    keys = {
        "river": RIVER,
        "fill": 0.3,
        "scenarios": scenarios,
        "water_value": 25,
        "market": MARKET,
        "workers": 1,
    }
    offering, real = Offering(products=["fcr_n"], max_mw=5, steps=2), scenarios.take(np.array([2]))
    held = pd.DataFrame({"mfrr_up": 4.0}, scenarios.calendar.times.rename("time"))
    solved = hydroplan.solve(**keys, reserves=held)
    state, calendar = RiverState.of(RIVER.filled(0.3)), scenarios.calendar
    reserves_mw = np.outer(np.array(PRODUCT_NAMES) == "mfrr_up", held["mfrr_up"])
    position = Position.by_period(calendar, None, reserves_mw)

    with monkeypatch.context() as patch:
        for opener in ("builtins.open", "io.open"):
            patch.setattr(opener, lambda *given, **_: pytest.fail(f"It opened {given[0]}."))
        offers = offer_reserves(RIVER, state, position, scenarios, WATER, MARKET, offering, Work())
        plan = bid(RIVER, state, position, scenarios, WATER, MARKET, DayAhead(), Optimiser(LShaped()))
        sold_mw = plan.sent.orders.sold(real.price)[0]
        position = Position.by_period(calendar, sold_mw, reserves_mw)
        planned = dispatch(RIVER, state, position, real, WATER, MARKET, Search())
        step, accounts = settle(RIVER, state, position, real, WATER, MARKET, planned.plan.dispatch)

    assert offers.most_mw.max() == 5
    assert plan.sent.orders.tables()["curve_orders"].equals(solved.tables["curve_orders"])
    sold = pd.Series(sold_mw, held.index, name="sold_mw")
    assert accounts.profit == pytest.approx(
        hydroplan.dispatch(**keys | {"scenarios": real}, sold=sold, reserves=held).profit
    )
    assert accounts.energy_sales == pytest.approx(real.price[0] @ sold_mw - MARKET.fee * sold_mw.sum())
    assert accounts.opening_he + accounts.inflow_he - accounts.outflow_he == pytest.approx(
        accounts.closing_he
    )
    assert RiverState.of(step.closing).volumes == pytest.approx(planned.closing_state.volumes)


def test_the_backtest_calls_the_same_functions(generated_case, prices_file, monkeypatch):
    called = set()
    for name in ("bid", "dispatch", "settle"):
        own = pkgutil.resolve_name(f"optimize.simulation.backtest:{name}")
        assert own is {"bid": bid, "dispatch": dispatch, "settle": settle}[name]
        monkeypatch.setattr(
            f"optimize.simulation.backtest.{name}",
            lambda *given, own=own, **named: called.add(own) or own(*given, **named),
        )
    hydroplan.backtest(
        *generated_case, prices_file, start="2025-03-01", days=1, n=2, water_value=25, strategies=[]
    )
    assert called == {bid, dispatch, settle}


def test_a_bid_ignores_neither_sold_energy_nor_the_states_time(scenarios):
    rest, calendar = (scenarios, WATER, MARKET, DayAhead(), Optimiser(LShaped())), scenarios.calendar
    with pytest.raises(ValueError, match="some is sold already"):
        bid(RIVER, RiverState.of(RIVER), Position.by_period(calendar, np.ones(calendar.periods)), *rest)
    with pytest.raises(ValueError, match="The state is of"):
        bid(RIVER, RiverState.of(RIVER, calendar.end), Position(), *rest)
