"""Control variates, and the draws behind their means."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.generators.generator import Outlook
from forecast.sampling import Constants, Forecast, SourceSampler
from forecast.series.calendar import HOUR, Calendar
from optimize.measures.evaluation import Controls
from optimize.measures.result import Estimate
from tests import made, population

SMALL = {"sizes": [16], "replications": 2, "evaluation": 64, "controls": 4096}


def test_a_profit_that_follows_the_controls_is_known_as_well_as_their_means():
    random = np.random.default_rng(0)
    values = np.c_[random.lognormal(size=(70, 2)), np.full(70, 0.1)]
    values = np.c_[values, 2 * values[:, 0]]  # a constant and a copy do no harm
    means = np.c_[random.normal(1.6, 0.01, (16, 2)), np.full(16, 0.1)]
    means = np.c_[means, 2 * means[:, 0]]
    profits = 5 + values[:, :2] @ [3, -2]
    corrected = profits - Controls(values, means).luck(profits)
    assert [part.mean() for part in np.array_split(corrected, 16)] == pytest.approx(
        5 + means[:, :2] @ [3, -2]
    )


def test_the_correction_has_no_bias_where_a_fitted_slope_would():
    """With a skewed control and a curved profit, slopes from the same scenarios come out too low."""
    random, exact = np.random.default_rng(0), np.ones((4, 1))
    apart, together = [], []
    for control in random.exponential(size=(2000, 16)):
        profits = control**2  # whose mean is 2
        apart.append((profits - Controls(control[:, None], exact).luck(profits)).mean())
        together.append(np.polyval(np.polyfit(control, profits, 1), 1))
    margin = 3 * np.std(apart) / len(apart) ** 0.5
    assert np.mean(together) + margin < 2 == pytest.approx(np.mean(apart), abs=margin)


def test_luck_leaves_the_tail_as_it_is():
    profits, luck = np.arange(160.0), np.full(160, 10.0)
    for weight in (0, 0.3, 1):
        risk = hydroplan.Risk(weight=weight)
        plain, corrected = (Estimate.from_profits(profits, 16, risk, part) for part in (None, luck))
        change = plain.interval(0.05) + hydroplan.Interval.exact(-10 * (1 - weight))
        assert vars(corrected.interval(0.05)) == pytest.approx(vars(change))


def test_a_sampler_of_prices_alone_counts_the_days_of_a_gap():
    calendar = Calendar.for_days(date(2026, 1, 15), 1, HOUR, made.ZONE)
    prices = population.Prices(hydroplan.Description(quantity="price", timezone=made.ZONE))
    late = Forecast(prices, calendar, Outlook(date(2026, 1, 6), 10))
    sampler = SourceSampler(calendar, [late, Constants(calendar, {"Övre": 3.0})], "sobol", correlation=0.5)
    assert [sampler.of_series([name]).days_per_day for name in ("price", "Övre")] == [10, 1]
    assert list(sampler.of_series(["Övre"]).draw(2, np.random.default_rng(0)).series) == ["Övre"]


def test_controls_change_the_intervals_and_not_the_plan():
    controlled, plain = (population.sampled(0, **SMALL | {"controls": count}) for count in (4096, 0))
    for name in ("curve_orders", "profits"):
        pd.testing.assert_frame_equal(controlled.tables[name], plain.tables[name])
    assert plain.ws.estimate != controlled.ws.estimate
    assert plain.expected_profit.estimate == pytest.approx(plain.tables["profits"]["profit"].mean(), abs=0.01)


@pytest.mark.extended
def test_intervals_with_sobol_noise_and_controls_hold_the_true_values():
    true, results = population.truth(), [population.sampled(seed, **SMALL) for seed in range(50)]
    for name in population.MEASURES:
        assert population.held(results, true, name) >= 44, name  # at 95%, fewer has a chance of 1%
    plain = [population.sampled(seed, **SMALL | {"controls": 0}) for seed in range(8)]
    narrow, wide = (np.median([run.ws.high - run.ws.low for run in runs]) for runs in (results, plain))
    assert narrow < 0.7 * wide
