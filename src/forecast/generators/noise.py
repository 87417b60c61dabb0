"""The Gaussian noise that drives every generator."""

from typing import Literal

import numpy as np
import scipy

from hydroplan_base import Array, Indices

Sampling = Literal["sobol", "plain"]

# Far below SciPy's limit of 21,201: later dimensions cost time to scramble and gain nothing.
SOBOL_DIMENSIONS = 256
SOBOL_BITS = 30


class Noise:
    """Standard normal numbers for `scenarios` scenarios. Ask first for the noise that matters most.

    Each request gets a scrambled Sobol set of its own, in shuffled order so that requests are
    independent of each other, until the Sobol dimensions are spent. The rest is drawn plainly.
    """

    def __init__(
        self,
        scenarios: int,
        random: np.random.Generator,
        sampling: Sampling = "plain",
        batches: int = 1,
        common: Array | None = None,
    ) -> None:
        """The scenarios form `batches` independent runs of equal length.

        `common` is a uniform number per scenario that other sources see too.
        """
        self.scenarios = scenarios
        self.random = random
        self.sampling: Sampling = sampling
        self.batches = batches
        self._common = common
        self._leader: tuple[Noise, float] | None = None
        self._sobol_left = SOBOL_DIMENSIONS if sampling == "sobol" else 0
        self._aside_seed = int(random.integers(2**63))

    def aside(self, stream: int) -> "Noise":
        """Independent noise, whose use leaves this noise as it is."""
        return Noise(
            self.scenarios, np.random.default_rng([self._aside_seed, stream]), self.sampling, self.batches
        )

    def slow(self) -> "Noise":
        """The noise behind the factor that makes whole years wet or dry, dear or cheap."""
        if self._leader is None:
            return self.aside(2)
        leader, correlation = self._leader
        return _Correlated(self.aside(2), leader.slow(), correlation)

    def follow(self, leader: "Noise", correlation: float) -> None:
        """Give the slow noise this correlation with that of another source."""
        self._leader = leader, correlation

    def ensemble_members(self, count: int) -> Indices:
        """The member of the known inputs that each scenario follows, the same in every source."""
        return (self.aside(3) if self._common is None else self).choice(count, common=True)

    def uniform(self) -> Array:
        """A uniform number from 0 to 1 for each scenario."""
        return scipy.special.ndtr(self.normal(1)[:, 0])

    def choice(self, count: int, common: bool = False) -> Indices:
        """One of `count` for each scenario. A common choice is the same in every source."""
        uniform = self._common if common and self._common is not None else self.uniform()
        return np.minimum((uniform * count).astype(int), count - 1)

    def normal(self, dimensions: int) -> Array:
        """Standard normal numbers, [scenario, dimension]."""
        even = min(dimensions, self._sobol_left)
        self._sobol_left -= even
        plain = self.random.standard_normal((self.scenarios, dimensions - even))
        return (
            np.hstack([np.vstack([self._sobol(even) for _ in range(self.batches)]), plain]) if even else plain
        )

    def _sobol(self, dimensions: int) -> Array:
        engine = scipy.stats.qmc.Sobol(dimensions, bits=SOBOL_BITS, rng=self.random)
        count = self.scenarios // self.batches
        points = engine.random_base2((count - 1).bit_length())[:count]
        # The middle of each cell, since a point at exactly 0 would map to minus infinity.
        return scipy.special.ndtri(self.random.permutation(points) + 0.5 ** (SOBOL_BITS + 1))


class _Correlated(Noise):
    """Noise with a given correlation to another's."""

    def __init__(self, own: Noise, other: Noise, correlation: float) -> None:
        super().__init__(own.scenarios, own.random, own.sampling, own.batches)
        self._other, self._correlation = other, correlation

    def normal(self, dimensions: int) -> Array:
        shared = self._correlation * self._other.normal(dimensions)
        return shared + np.sqrt(1 - self._correlation**2) * super().normal(dimensions)
