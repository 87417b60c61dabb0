"""The keys of `method=sdp`, those that it shares with `policy=sdp`, and the rivers that both can take."""

from datetime import date
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from hydroplan_base import InputError, Schema, home_path, listed
from optimize.water_values.interface import Hours, Method
from optimize.watercourse import River, described

Formulation = Literal["milp", "lp"]
MOST_NODES = 15
Nodes = Annotated[int, Field(ge=1, le=MOST_NODES)]


class RecursionSettings(Schema):
    """The settings of stochastic dynamic programming, as a policy and as a way to value water.

    Args:
        reserves: Whether reserve capacity is sold. None is where there are prices for it.
        max_reserve_mw: The most to sell, in MW. None is all that the units allow.
        recursion: milp, or lp, its relaxation.
        simulation: Likewise.
        volumes: The volumes on the grid.
        inflow_nodes: The nodes in each week of the inflow's Markov chain.
        price_nodes: The same for the price.
        reserve_nodes: The same for the reserve price.
        scenarios: The years to which the chains are fitted.
        step_hours: The length of a period, in hours.
        block_hours: Reserves are sold for so many hours of all working days, or of the weekend.
        tolerance: That of the water values' change in a year, and of the table's error in a week, as a share.
        max_passes: The most backward passes over the year.
        max_solves: The most solves of the week, for a table.
    """

    reserves: bool | None = None
    max_reserve_mw: PositiveFloat | None = None
    recursion: Formulation = "milp"
    simulation: Formulation = "milp"
    volumes: int = Field(default=21, ge=2, le=101)
    inflow_nodes: Nodes = 5
    price_nodes: Nodes = 5
    reserve_nodes: Nodes = 3
    scenarios: PositiveInt = 1000
    step_hours: Hours = 8
    block_hours: Hours = 8
    tolerance: PositiveFloat = 0.001
    max_passes: PositiveInt = 50
    max_solves: PositiveInt = 4096

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.block_hours % self.step_hours:
            raise ValueError(
                f"block_hours {self.block_hours} is not a whole number of steps of {self.step_hours} hours. "
                "Change it, or step_hours"
            )
        return self


class Sdp(RecursionSettings, Method):
    """Water values for one reservoir by stochastic dynamic programming, with units and reserves.

    Args:
        chain: The path of a chain.json, in place of the generators.
        tabulate: False solves the week in every state and pass, which suits only small grids.
        years: The years to simulate.
    """

    files: ClassVar[tuple[str, ...]] = (
        "chain.json",
        "surface.csv",
        "years.csv",
        "percentiles.csv",
        "durations.csv",
    )
    commits_units: ClassVar[bool] = True

    name: Literal["sdp"] = "sdp"
    chain: str | None = None
    tabulate: bool = True
    years: int = Field(default=1000, ge=2, le=10_000)

    def check(self, river: River) -> None:
        check_one_reservoir(river)

    def filed_future(self, river: River) -> tuple[str, date] | None:
        if self.chain is None:
            return None
        chains = self.module("chains").read_chains(home_path(self.chain), river.timezone, self)
        return self.chain, chains.year.start.date()


def check_one_reservoir(river: River) -> None:
    """Refuse what the week's model would pass over."""
    if others := [*river.pumps, *river.gates]:
        raise InputError(
            f"{river.name}, {described(others[0])}: sdp takes one reservoir and one plant, and no "
            f"{others[0].kind}. Use another method."
        )
    for kind, names in (("reservoir", river.names), ("plant", [plant.name for plant in river.plants])):
        if (count := len(names)) > 1:
            raise InputError(
                f"sdp takes one {kind}, and {river.name} has {count}: {listed(names)}. "
                "Reduce it to one with `hydroplan equivalent`, and give the river.yaml that it writes."
            )
    plant, storage = river.plants[0], river.storages[0]
    if storage.max_volume == storage.min_volume:
        raise InputError(f"{river.name} can store no water, so sdp has none to value. Raise max_volume.")
    own = {
        "max_spill_m3s": storage.given.max_spill_m3s,
        "max_ramp_m3s_per_h": plant.max_ramp_m3s_per_h,
        "end_volume": storage.end_volume or None,
        **{
            key: any(getattr(unit, key) for unit in plant.units) or None
            for key in ("start_mwh", "start_spill_m3s")
        },
        "a shared penstock": any(len(one.machines) > 1 for one in river.combinations) or None,
    }
    unkept = [key for key, value in own.items() if value is not None]
    unkept += [
        f"a dated {key}"
        for key in ("min_volume", "max_volume", "available_mw")
        if any(
            getattr(limit, key) is not None for limit in (*plant.limits, *storage.limits) if not limit.unit
        )
    ]
    unkept += dict.fromkeys(f"a limit on unit '{limit.unit}'" for limit in plant.limits if limit.unit)
    if unkept:
        raise InputError(
            f"{river.name}, plant '{plant.name}': sdp cannot keep {' or '.join(unkept)}. "
            "Remove it, or use another method."
        )
