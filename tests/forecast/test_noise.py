import numpy as np
import pytest
from scipy import stats

from forecast.generators.generator import Noise


@pytest.mark.parametrize("sampling", ["sobol", "plain"])
def test_noise_is_standard_normal_and_requests_are_independent(sampling):
    noise = Noise(1000, np.random.default_rng(0), sampling)
    first, second = noise.normal(200), noise.normal(200)
    assert stats.kstest(np.r_[first.ravel(), second.ravel()], "norm").pvalue > 0.01
    assert abs(np.corrcoef(first[:, 0], second[:, 0])[0, 1]) < 0.1


def test_sobol_means_vary_less():
    def spread(sampling):
        return np.std(
            [Noise(128, np.random.default_rng(seed), sampling).normal(4).mean() for seed in range(30)]
        )

    assert spread("sobol") < spread("plain") / 5
