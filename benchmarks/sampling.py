"""Sobol noise against plain sampling: the width of a day-ahead run's intervals at equal sample sizes.

python -m benchmarks.sampling
"""

import numpy as np

import hydroplan
from benchmarks.measure import machine, timed

KEYS = ("start=2026-03-10", "water_value=22", "n=128", "saa.replications=4", "saa.evaluation=1024")
KEYS += ("saa.controls=0",)
SEEDS = 4
MEASURES = ("vrp", "eev", "vss", "gap")


def widths(sampling, seed):
    result, seconds = timed(hydroplan.solve, *KEYS, f"saa.sampling={sampling}", seed=seed)
    return [*(getattr(result, name).high - getattr(result, name).low for name in MEASURES), seconds]


if __name__ == "__main__":
    print(machine())
    hydroplan.sample(n=1)  # so that loading torch counts for neither
    plain, sobol = (np.array([widths(kind, seed) for seed in range(SEEDS)]) for kind in ("plain", "sobol"))
    for name, one, other in zip((*MEASURES, "seconds"), plain.T, sobol.T, strict=True):
        ratios = one / other
        print(
            f"{name:8} plain {one.mean():9,.0f}, Sobol {other.mean():9,.0f}: "
            f"{one.mean() / other.mean():.1f} times ({ratios.min():.1f} to {ratios.max():.1f} by seed)"
        )
