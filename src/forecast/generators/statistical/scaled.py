"""Generators that work on anomalies."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from forecast.generators.generator import Description, Generator, Magnitudes
from forecast.generators.scaling import Scaling


@dataclass(frozen=True, eq=False, repr=False)
class Scaled(Generator):
    scaling: Scaling

    def magnitudes(self) -> Magnitudes:
        return self.scaling.magnitudes()

    def state(self) -> dict[str, Any]:
        return super().state() | {"scaling": asdict(self.scaling)}

    @classmethod
    def restore(cls, description: Description, state: dict[str, Any]) -> Self:
        return super().restore(description, state | {"scaling": Scaling(**state["scaling"])})
