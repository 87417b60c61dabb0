"""Each command's keys: the shared ones, and its own. They load neither Pyomo nor torch.

A class's docstring says what the command's Python function returns.
"""

from collections.abc import Callable, Sequence
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from forecast.generators.generator import Recipe, Sampling
from forecast.kinds import RECIPES
from forecast.series.calendar import USUAL_TIMEZONE, Timezone
from hydroplan.base import OR_ONE, Items, OneOf
from hydroplan.inputs.folders import PLAN_INPUTS
from hydroplan.keys import (
    PYTHON_ONLY,
    BatchKeys,
    Changes,
    CommandKeys,
    Confidence,
    Day,
    DayKey,
    FolderKey,
    GeneratorKey,
    GeneratorKeys,
    HistoryKeys,
    Key,
    LongTermKeys,
    ModelKeys,
    ReplayKeys,
    ResumeKeys,
    RunKeys,
    ScenariosKey,
    Section,
    SeriesKey,
    SoldKeys,
    SolvingKeys,
    ValuingKeys,
    usual,
)
from optimize.engine.recourse import Risk
from optimize.market.export import OrderNames
from optimize.measures.settings import Saa
from optimize.models.problems.settings import PROBLEMS, DayAhead, Offering, ProblemSettings
from optimize.planning.commitment.settings import Search
from optimize.simulation.settings import PolicyName, StationFit, Strategy
from optimize.water_values.settings import METHODS

if TYPE_CHECKING:
    from optimize.models.user_terms import Model


class ConvertKeys(HistoryKeys):
    """Returns the table of series.csv."""

    command = "convert"
    examples = ("prices=elspot_2024.xlsx area=SE1", "'inflows=gauges/*.csv' out=tidy", "reserves=awards.xlsx")
    writes = ("series.csv",)

    imbalance_prices: SeriesKey = usual(None)
    """Imbalance prices in EUR/MWh."""
    reserve_prices: SeriesKey = usual(None)
    """The reserve markets' prices in EUR/MW per hour, and the MW that they bought."""
    sold: SeriesKey = usual(None)
    """Sales and purchases of energy, in MW."""
    reserves: SeriesKey = usual(None)
    """The reserve capacity that is sold, in MW."""
    timezone: Timezone = USUAL_TIMEZONE
    """The local zone, in which the times are written."""


class TrainKeys(RunKeys, ResumeKeys):
    """Returns the generator, to pass on as `price_model` or `inflow_model`."""

    command = "train"
    examples = (
        "prices=prices.csv out=my_prices",
        "prices=one_year.csv area=NO1 init=no2",
        "inflows=inflows.csv until=2024-12-31",
    )
    writes = ("model.ckpt", "scores.json")

    model: Key[Recipe | Changes | str, Annotated[Recipe, OneOf(list(RECIPES))]] = usual("rnn")
    """The kind of generator, and how it is fitted."""
    until: DayKey = usual(None)
    """The last day to learn from."""
    timezone: Timezone = USUAL_TIMEZONE
    """The zone whose days the history is cut into."""
    quarters: SeriesKey = usual(None)
    """Prices by the quarter in EUR/MWh, where `prices` has none."""
    other_prices: SeriesKey = usual(None)
    """Prices of other bidding zones, from which the network learns too. Every zone is taken."""
    init: GeneratorKey = usual(None)
    """A price network to start from, where the history is short: a bundled one's name, a checkpoint or a
    `Generator`."""
    validation_days: PositiveInt | None = None
    """The days held out for the scores. None is 365 for prices and 730 for inflows, and a fifth at most."""


class ScoreKeys(ModelKeys):
    """Returns the scores under `price` and `inflow`. `to_frame()` gives each one's table."""

    command = "score"
    examples = (
        "prices=prices.csv price_model=my_prices/model.ckpt start=2025-01-01 days=365",
        "inflows=inflows.csv horizon_days=7",
    )
    writes = ("scores.json",)

    start: DayKey = usual(None)
    """The first day. None is the day after training, or else a year before the history ends."""
    days: PositiveInt | None = None
    """The days to score on. None is to the end of the history."""
    horizon_days: Annotated[int, Field(ge=1, le=60)] | None = None
    """The days in each forecast. None is 1 for prices, and 7 and 28 for inflows."""
    every_days: PositiveInt | None = None
    """The days between forecasts. None is 1 for prices, and 7 for inflows."""
    n: Annotated[int, Field(ge=20, le=2000)] = 200
    """The samples in each forecast."""
    known_days: NonNegativeInt | None = None
    """How many days ahead a forecast, and each baseline, sees the rows of `known` that have no time of issue.
    None is all, or 0 beside rows that have one."""


class SampleKeys(GeneratorKeys):
    """Returns the scenarios. `to_frame()` gives the table of scenarios.csv."""

    command = "sample"
    examples = (
        "n=500",
        "start=2026-03-10 prices=prices.csv inflow_model=null",
        "days=365 step=1d format=parquet",
    )
    writes = ("scenarios.csv", "scenarios.parquet")

    n: PositiveInt = 1000
    """The number of scenarios."""
    days: PositiveInt = 1
    """The horizon, in days."""
    step: str = "1h"
    """The length of a period: 15min, 1h, or whole days such as 5d."""
    sampling: Sampling = "sobol"
    """sobol or plain noise."""
    format: Literal["csv", "parquet"] = "csv"
    """csv or parquet."""


class WaterValueKeys(ValuingKeys, BatchKeys, ResumeKeys):
    """Returns the water values, to pass to `solve` as `water_value`."""

    command = "water-value"
    examples = (
        "out=water",
        "start=2027-01-15 state=today.csv prices=prices.csv",
        "method=sddp out=water",
        "method=ldr method.uncertainty=0.2",
        "+experiment=reserves river=maudal_b",
    )
    writes = (
        "water_value.json",
        "result.json",
        "marginal_values.csv",
        *(file for method in METHODS for file in method.files),
    )

    risk: Section[Risk] = usual({})
    """How far each stage weighs its worst outcomes, for sddp."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        name = self.method.name
        if self.risk.weight and not self.method.is_multistage:
            raise ValueError(f"method={name} weighs no risk. Remove risk.weight, or add method=sddp")
        if self.resume and not self.method.is_multistage:
            raise ValueError(f"method={name} keeps no progress. Remove resume=, or add method=sddp")
        return self

    @property
    def runs_on_segments(self) -> bool:
        return not self.runs_sdp


class SolveKeys(SoldKeys, SolvingKeys, ResumeKeys):
    """Returns the plan, and what planning for uncertainty is worth. Check its `converged`."""

    command = "solve"
    examples = (
        "",
        "river=my_river.yaml inflow_model=constant prices=prices.csv",
        "scenarios=day.csv water_value=25",
        "state=now.csv state_time=11:00 sold=today.csv reserves=reserves.csv",
        "problem=reserves problem.products=[fcr_n,mfrr_up] problem.max_mw=40",
        "problem=maintenance problem.plants=[Rebnis,Sadva] problem.hours=[7,17]",
        "problem=expansion days=3650 step=5d",
        "problem=schedule problem.fixed_hours=2 fill=0.6",
    )
    writes = (
        *("result.json", "schedule.csv", "violations.csv", "counterflow.csv", "levels.csv", "bands.csv"),
        *("profits.csv", "midnight_state.csv", "closing_state.csv", "misses.csv", "cleared_blocks.csv"),
        *("units.csv", "model.lp", "model.mps", "stress_days.csv", "expected_sales.csv"),
        *("bid_matrix.csv", "curve_orders.csv", "block_orders.csv", "curve_orders.json", "block_orders.json"),
        *("nord_pool_curves.csv", "nord_pool_blocks.csv", *PLAN_INPUTS),
        *dict.fromkeys(f"{table}.csv" for problem in PROBLEMS for table in problem.tables),
    )

    problem: Key[ProblemSettings | Changes | str, Annotated[ProblemSettings, OneOf(PROBLEMS)]] = usual(
        "day_ahead"
    )
    """What to plan. It may change the defaults of `saa`, `growth` and the solver's gap."""
    terms: Key["Callable[[Model], None] | None", Annotated[Callable[[Any], None] | None, PYTHON_ONLY]] = (
        usual(None)
    )
    """A function that adds constraints or costs of your own to the `Model` that it is given."""
    days: PositiveInt | None = None
    """The horizon, in days. None is the problem's own."""
    step: str | None = None
    """The length of a period: 15min, 1h, or whole days such as 5d. None is the problem's own."""
    n: PositiveInt | None = None
    """The scenarios to plan on, short for the one size of `saa`."""
    saa: Section[Saa] = usual({})
    """The sampling loop, which gives the intervals."""
    orders: Section[OrderNames] = usual({})
    """The names in the exported orders."""
    write_model: Literal["lp", "mps"] | None = None
    """lp or mps, to write the extensive form on the planned scenarios to `out`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.write_model and self.out is None:
            raise ValueError("write_model= needs a folder for its file. Give out=")
        if self.terms and self.resume:
            raise ValueError(
                "a run with terms= cannot be resumed, since its function may have changed. Start anew"
            )
        if self.state_time is not None and self.sold is None:
            raise ValueError(
                "state_time= and sold= go together: the river runs from that time to the plan's start, to "
                "deliver what is sold. Give both"
            )
        if self.cleared is not None and self.sold is None:
            raise ValueError("cleared= has the prices for today's orders in sold=. Give those, or remove it")
        if self.reserves is not None and not self.problem.bids:
            raise ValueError(
                f"problem={self.problem.name} holds no reserves. Remove reserves=, or plan with `dispatch`"
            )
        if self.risk.weight and not self.problem.weighs_risk:
            raise ValueError("reserve offers are priced by the expected profit. Remove risk.weight")
        if not self.problem.values_water and self.water_value not in ("auto", 0):
            raise ValueError(f"problem={self.problem.name} gives stored water no value. Remove water_value=")
        if self.risk.weight and self.saa.foresight_scenarios:
            raise ValueError(
                "A few scenarios cannot measure CVaR with foresight. Add saa.foresight_scenarios=null"
            )
        if self.saa.resample and self.scenarios is None:
            raise ValueError("saa.resample=true needs a population to sample from. Give scenarios=FILE")
        return self

    @property
    def runs_on_segments(self) -> bool:
        return not self.problem.has_units

    @property
    def stated_zone(self) -> str | None:
        return self.orders.area_code or super().stated_zone


class DispatchKeys(SoldKeys, BatchKeys):
    """Returns each unit's load, and what the plan earns. Check its `converged`."""

    command = "dispatch"
    examples = (
        "river=my_river.yaml scenarios=week.csv water_value=river",
        "river=my_river.yaml inflow_model=constant state=today.csv sold=sold.csv days=3",
        "sold=bids cleared=cleared.csv",
        "sold=bids cleared=cleared.csv state=now.csv state_time=14:15",
    )
    writes = (
        *("result.json", "units.csv", "schedule.csv", "trades.csv"),
        *("violations.csv", "levels.csv", "counterflow.csv", "unit_reserves.csv"),
        *("misses.csv", "proposed_trades.csv", "closing_state.csv", "cleared_blocks.csv"),
    )

    deliver: bool = True
    """Whether the power must be what is sold. If not, imbalance only costs the market's penalty. Where
    nothing is sold yet, power is sold at the price."""
    scenarios: ScenariosKey = usual(None)
    """One path of prices and inflows, in place of the generators' mean. It sets the calendar."""
    start: DayKey = usual(None)
    """The first local day. None is that of `sold`, or else tomorrow."""
    days: PositiveInt | None = None
    """The horizon, in days. None is that of `sold`, or else 1."""
    step: Literal["1h", "15min"] | None = None
    """The length of a period: 1h or 15min. None is that of `sold`, or else 1h."""
    search: Section[Search] = usual({})
    """The search for the best commitment."""

    @property
    def runs_on_segments(self) -> bool:
        return False


class BacktestKeys(ReplayKeys, SolvingKeys, ResumeKeys):
    """Returns what each strategy earned."""

    command = "backtest"
    examples = (
        "prices=prices.csv price_model=to_2024/model.ckpt start=2025-03-01 days=28",
        "prices=prices.csv inflows=inflows.csv inflow_year=2013 starts=[2025-01-10,2025-07-10]",
        "prices=prices.csv imbalance_prices=esett.csv reserve_prices=mimer.csv start=2026-05-01 step=market",
        "resume=outputs/2026-03-10/08-00-00-backtest",
    )
    writes = (
        *("result.json", "days.csv", "leads.csv", "schedule.csv", "trades.csv"),
        *("counterflow.csv", "levels.csv", "units.csv", "reserve_trades.csv"),
    )

    start: DayKey = usual(None)
    """The first day."""
    starts: Key[Sequence[date | str] | None, tuple[Day, ...] | None] = usual(None)
    """Or several first days, each from the same state."""
    days: PositiveInt = 14
    """The days from each."""
    step: Literal["1h", "15min", "market"] = "1h"
    """1h, 15min, or market: hours until September 2025, and quarters since, as the market had them."""
    n: PositiveInt = 256
    """The scenarios behind each day's bids."""
    strategies: Key[Sequence[str] | None, Annotated[tuple[Strategy, ...], OR_ONE] | None] = usual(None)
    """Those beside stochastic, from ladder, expected_value, rule, without_known, with_reserves and perfect.
    None is all that the other keys allow."""
    imbalance_prices: SeriesKey = usual(None)
    """The real imbalance prices in EUR/MWh. None books the market's assumed penalty."""
    reserve_prices: SeriesKey = usual(None)
    """The reserve markets' prices, and what they bought. They add with_reserves."""
    reserve_share: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The most of what a reserve market bought in an hour that we may sell."""
    offers: Section[Offering] = usual({})
    """The reserve capacity that with_reserves offers."""
    deliver: bool = True
    """Whether dispatch must deliver what is sold. If not, imbalance only costs the penalty."""
    inflow_year: Annotated[int, Field(ge=1800, le=2200)] | None = None
    """A year of `inflows` that stands in for the first day's."""
    problem: Key[DayAhead | Changes | str, Annotated[DayAhead, OneOf([DayAhead])]] = usual("day_ahead")
    """The orders that may be placed."""
    revalue_days: PositiveInt = 7
    """The days between computed water values."""
    confidence: Confidence = 0.95
    """That of the intervals of the stochastic bids' lead."""

    @property
    def runs_on_segments(self) -> bool:
        return False


class SimulateKeys(LongTermKeys):
    """Returns what each policy earned."""

    command = "simulate"
    examples = (
        "river=lule policy=[perfect,rolling]",
        "prices=prices.csv years=[2023,2024] inflows=inflows.csv inflow_years=[2012,2013]",
        "policy=rolling rolling.future=detailed rolling.scenarios=6",
        "river=maudal_a policy=[sdp,rolling,perfect] sdp.units=false years=[2030,2031]",
    )
    writes = (
        "result.json",
        "years.csv",
        "operation.csv",
        "reservoirs.csv",
        "violations.csv",
        "counterflow.csv",
    )

    policy: Key[Sequence[str], Annotated[tuple[PolicyName, ...], Field(min_length=1), OR_ONE]] = usual(
        ("deterministic", "rolling", "ldr")
    )
    """One or several of deterministic, rolling, ldr, sdp, sddp and perfect."""
    confidence: Confidence = 0.95
    """That of the intervals of the first policy's lead."""

    @property
    def policies(self) -> list[PolicyName]:
        return list(dict.fromkeys(self.policy))


class EquivalentKeys(LongTermKeys):
    """Returns the station, as `river`, and how well it follows the whole."""

    command = "equivalent"
    examples = ("river=lule out=one_station", "policy=rolling prices=prices.csv years=[2023,2024]")
    writes = ("river.yaml", "result.json", "tracking.csv")

    policy: Key[str, PolicyName] = usual("perfect")
    """The one that runs the river: perfect, deterministic, rolling, ldr, sdp or sddp."""
    held_out_years: NonNegativeInt = 1
    """So many of the last years only check the fit. Without `years`, they are added."""
    fit: Section[StationFit] = usual({})
    """The search for the station."""

    @property
    def policies(self) -> list[PolicyName]:
        return [self.policy]


class CompareKeys(CommandKeys):
    """Returns the table of runs.csv."""

    command = "compare"
    examples = ("runs=sweep", "runs=sweep show=[vrp,evpi]")
    writes = ("runs.csv",)

    runs: FolderKey = usual(None)
    """The `out` of a sweep, or a folder of runs."""
    show: Items[str] | None = None
    """The results to print and plot, such as [vrp,evpi]. The table has them all."""
