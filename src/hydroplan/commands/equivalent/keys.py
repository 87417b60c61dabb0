"""The keys of `equivalent`."""

from typing import ClassVar

from pydantic import NonNegativeInt

from hydroplan.commands.simulate.keys import SimulationKeys
from optimize.simulation.long_term.settings import PolicyName, StationFit


class Config(SimulationKeys):
    writes: ClassVar[tuple[str, ...]] = ("river.yaml", "result.json", "tracking.csv")

    policy: PolicyName
    held_out_years: NonNegativeInt
    fit: StationFit

    @property
    def policies(self) -> list[PolicyName]:
        return [self.policy]
