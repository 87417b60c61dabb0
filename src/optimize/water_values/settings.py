"""The keys under `method.`, which load no Pyomo, and the task that every method gets."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, Protocol, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from forecast.generators.generator import Sampling
from forecast.sampling import Sampler
from forecast.series.calendar import WEEK, Calendar, Scenarios
from hydroplan.base import Choice, InputError, Items, Schema, listed
from optimize.engine.recourse import NEUTRAL, Risk
from optimize.engine.workers import Work
from optimize.repeating import Journal
from optimize.watercourse.network import described
from optimize.watercourse.river import River

Share = Annotated[float, Field(ge=0, le=1)]
Hours = Literal[1, 2, 3, 4, 6, 8, 12, 24]  # that divide a day
MOST_WEEKS = 260
Weeks = Annotated[int, Field(ge=1, le=MOST_WEEKS)]
Formulation = Literal["milp", "lp"]
MOST_NODES = 15
Nodes = Annotated[int, Field(ge=1, le=MOST_NODES)]


class ScenarioSource(Protocol):
    """Generators, which give scenarios on any calendar."""

    def sampler(self, calendar: Calendar, sampling: Sampling, *, with_reserves: bool = False) -> Sampler: ...


@dataclass(frozen=True, eq=False)
class ValuationTask:
    """The water to value: that of `river` at the end of `plan`, under a `future` from the plan's start."""

    river: River  # in today's state
    river_as_filed: River
    plan: Calendar
    future: Scenarios | ScenarioSource
    seed: int
    work: Work
    risk: Risk = NEUTRAL  # these two serve only a method that `is_multistage`
    journal: Journal = field(default_factory=Journal)


class Method(Choice):
    """The keys under `method.`."""

    files: ClassVar[tuple[str, ...]] = ()  # that `water-value` may write, besides those of all methods
    commits_units: ClassVar[bool] = False  # and so can sell reserves
    is_multistage: ClassVar[bool] = False  # and so weighs risk at each stage, and can be resumed

    def check(self, river: River) -> None:
        """Refuse a river that the method cannot take."""

    @property
    def future_file(self) -> str | None:
        """A file of the method's own that stands in for scenarios."""
        return None


def filed_weeks(scenarios: Scenarios, method: str, wanted: int | None) -> int:
    """The weeks to take from a file: those wanted, or else all its whole ones."""
    given = scenarios.calendar
    weeks = (given.end - given.start) // WEEK
    if WEEK % given.step or weeks < (wanted or 1):
        raise InputError(
            f"{scenarios.source}: method={method} needs {wanted or 'whole'} weeks, in steps that divide a "
            "week. Give a longer file, or lower method.weeks."
        )
    return wanted or weeks


class WeekAhead(Method):
    """Water values from sampled years, each run with foresight: a week in fine steps, then by the week."""

    name: Literal["week_ahead"] = "week_ahead"
    scenarios: PositiveInt = 32
    """The years that value the water."""
    step_hours: Hours = 2
    """The step in their first week, in hours."""
    target_fill: Share | None = None
    """The fill at their end, from 0 to 1. None is what suits the season, or with less than a year of
    scenarios, the river's start volumes before any `fill` or `state`."""
    tolerance: PositiveFloat = 0.002
    """The share of a day's profit by which the cuts may overstate."""
    max_trials: int = Field(default=256, ge=16)
    """The most points at which to try a cut."""


class RuleSettings(Schema):
    """What linear decision rules assume, as a policy and as a way to value water."""

    aggregate: bool = True
    """Whether the river is taken as one reservoir of energy. False is the whole cascade, as for any river
    with pumps or limited transfers."""
    uncertainty: Share = 0.1
    """Each week's price and inflow lie within this share of their means."""
    price_uncertainty: Share | None = None
    """The same for the price alone."""
    inflow_uncertainty: Share | None = None
    """The same for the inflow alone."""
    covariance: Literal["independent", "generator"] = "generator"
    """That of the weeks' prices and inflows: generator, or independent."""
    memory_weeks: PositiveInt | None = None
    """The weeks that a rule looks back, its own included. None is all."""
    discount_rate: Share = 0.03
    """The rate per year."""

    @property
    def half_widths(self) -> tuple[float, ...]:
        """The box's half widths for price and for inflow, as shares of their means."""
        given = (self.price_uncertainty, self.inflow_uncertainty)
        return tuple(self.uncertainty if share is None else share for share in given)


class Ldr(RuleSettings, Method):
    """Water values from linear decision rules, whose releases are affine in the prices and inflows so far."""

    files: ClassVar[tuple[str, ...]] = ("levels.csv", "flexibility.csv")

    name: Literal["ldr"] = "ldr"
    scenarios: PositiveInt = 512
    """The scenarios behind the means and covariances."""
    weeks: Weeks | None = None
    """The horizon. None is 52, or all of a scenario file."""
    closing_value: Literal["auto"] | NonNegativeFloat = "auto"
    """The worth of water left at the end, in EUR/MWh. auto is the mean price, or 0 with a scenario file."""
    fills: Items[Share] = (0.1, 0.3, 0.5, 0.7, 0.9)
    """The fills at which the water is valued, besides today's."""


class SddpSettings(Schema):
    """The settings of stochastic dual dynamic programming, as a policy and as a way to value water."""

    process: Literal["markov", "independent"] = "markov"
    """markov, a chain of price and inflow states, or independent, where each week draws one of its values in
    the scenarios, whatever came before."""
    price_nodes: Nodes = 5
    """The chain's levels of price in each stage."""
    inflow_nodes: Nodes = 3
    """Its levels of inflow at each of those."""
    load_blocks: int = Field(default=4, ge=1, le=24)
    """The equal shares of a stage's hours, from the dearest down, that have their own price."""
    scenarios: PositiveInt | None = None
    """The paths to draw from the generators. None is 512, or 32 for an independent process."""
    weeks: Weeks | None = None
    """The horizon. None is four years, or all of a scenario file."""
    closing_value: Literal["auto"] | NonNegativeFloat = "auto"
    """The worth of water left at the end, in EUR/MWh. auto is the mean price, or 0 with `scenarios=`."""
    discount_rate: Share = 0.03
    """The rate per year."""
    tolerance: PositiveFloat = 0.005
    """Stop when the cuts' profit is within this share of the bound, or the bound has stalled to it."""
    max_passes: PositiveInt = 100
    """The most forward and backward passes."""


class Sddp(SddpSettings, Method):
    """Water values for the whole river by stochastic dual dynamic programming, which has no foresight."""

    files: ClassVar[tuple[str, ...]] = ("convergence.csv", "weekly_values.csv", "fills.csv")
    is_multistage: ClassVar[bool] = True

    name: Literal["sddp"] = "sddp"


class RecursionSettings(Schema):
    """The settings of stochastic dynamic programming, as a policy and as a way to value water."""

    reserves: bool | None = None
    """Whether reserve capacity is sold. None is where there are prices for it."""
    max_reserve_mw: PositiveFloat | None = None
    """The most to sell, in MW. None is all that the units allow."""
    recursion: Formulation = "milp"
    """milp, or lp, its relaxation."""
    simulation: Formulation = "milp"
    """Likewise."""
    volumes: int = Field(default=21, ge=2, le=101)
    """The volumes on the grid."""
    inflow_nodes: Nodes = 5
    """The nodes in each week of the inflow's Markov chain."""
    price_nodes: Nodes = 5
    """The same for the price."""
    reserve_nodes: Nodes = 3
    """The same for the reserve price."""
    scenarios: PositiveInt = 1000
    """The years to which the chains are fitted."""
    step_hours: Hours = 8
    """The length of a period, in hours."""
    block_hours: Hours = 8
    """Reserves are sold for so many hours of all working days, or of the weekend."""
    tolerance: PositiveFloat = 0.001
    """That of the water values' change in a year, and of the table's error in a week, as a share."""
    max_passes: PositiveInt = 50
    """The most backward passes over the year."""
    max_solves: PositiveInt = 4096
    """The most solves of the week, for a table."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.block_hours % self.step_hours:
            raise ValueError(
                f"block_hours {self.block_hours} is not a whole number of steps of {self.step_hours} hours. "
                "Change it, or step_hours"
            )
        return self


class Sdp(RecursionSettings, Method):
    """Water values for one reservoir by stochastic dynamic programming, with units and reserves."""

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
    """The path of a chain.json, in place of the generators."""
    tabulate: bool = True
    """False solves the week in every state and pass, which suits only small grids."""
    years: int = Field(default=1000, ge=2, le=10_000)
    """The years to simulate."""

    def check(self, river: River) -> None:
        check_one_reservoir(river)

    @property
    def future_file(self) -> str | None:
        return self.chain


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


METHODS = (WeekAhead, Sddp, Ldr, Sdp)
