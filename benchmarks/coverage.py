"""How often the default intervals hold the truth, with Sobol noise and control variates.

    python -m benchmarks.coverage [RUNS]

The synthetic population has 405 days, whose extensive form gives the true values.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.stats import binomtest

from benchmarks.measure import machine
from tests import population

RUNS = 200

if __name__ == "__main__":
    print(machine())
    logging.disable(logging.WARNING)  # of a day that has passed
    runs, true = int(sys.argv[1]) if sys.argv[1:] else RUNS, population.truth()
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(population.sampled, range(runs)))
    for name in population.MEASURES:
        held, intervals = population.held(results, true, name), [getattr(result, name) for result in results]
        chance = binomtest(held, runs, results[0].confidence, alternative="less").pvalue
        width = np.mean([interval.high - interval.low for interval in intervals])
        print(
            f"{name:5} {getattr(true, name).estimate:8,.0f} EUR, held in {held} of {runs} (p = {chance:.2f} "
            f"for so few), mean width {width:,.0f}"
        )
