"""The keys of `solve`."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import PositiveInt, model_validator

from hydroplan.inheritance import PLAN_INPUTS
from hydroplan.keys.solving import SoldKeys, SolvingKeys
from hydroplan.keys.values import Location
from hydroplan_base import OneOf, choices_in
from optimize.market.auction import OrderNames
from optimize.measures.settings import Saa
from optimize.models.problems.settings import ProblemSettings

PROBLEMS = choices_in("optimize.models.problems")


class Config(SoldKeys, SolvingKeys):
    writes: ClassVar[tuple[str, ...]] = (
        *(
            "result.json",
            "schedule.csv",
            "violations.csv",
            "counterflow.csv",
            "levels.csv",
            "bands.csv",
            "profits.csv",
            "midnight_state.csv",
            "closing_state.csv",
            "misses.csv",
            "cleared_blocks.csv",
            "units.csv",
            "model.lp",
            "model.mps",
        ),
        *("bid_matrix.csv", "curve_orders.csv", "block_orders.csv", "stress_days.csv", "expected_sales.csv"),
        *("nord_pool_curves.csv", "nord_pool_blocks.csv"),
        *("curve_orders.json", "block_orders.json"),
        *PLAN_INPUTS,
        *dict.fromkeys(f"{table}.csv" for problem in PROBLEMS for table in problem.tables),
    )

    days: PositiveInt | None
    step: str | None
    n: PositiveInt | None
    problem: Annotated[ProblemSettings, OneOf(PROBLEMS)]
    orders: OrderNames
    saa: Saa
    resume: Location | None
    write_model: Literal["lp", "mps"] | None
    terms: Callable[[Any], None] | None = None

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
        if self.risk.weight and self.problem.name == "reserves":
            raise ValueError("reserve offers are priced by the expected profit. Remove risk.weight")
        return self

    @property
    def runs_on_segments(self) -> bool:
        return not self.problem.has_units

    @property
    def stated_zone(self) -> str | None:
        return self.orders.area_code or super().stated_zone

    def as_run(self) -> dict[str, Any]:
        return {key: value for key, value in super().as_run().items() if key != "terms" or value}
