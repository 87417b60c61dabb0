"""A user's own constraints and costs, added to a problem's Pyomo model."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd
from pyomo.common.errors import PyomoException
from pyomo.core.expr import replace_expressions
from pyomo.environ import Block, Constraint, ConstraintList, NonNegativeReals, VarList, quicksum
from pyomo.repn import generate_standard_repn

from forecast.series.calendar import Calendar
from hydroplan.base import InputError, listed, without_accents
from optimize.engine.lp.highs import is_infeasible
from optimize.engine.lp.program import Data, LinearProgram
from optimize.models.parts.limits import slack_energy
from optimize.models.parts.river import VIOLATION_FACTOR
from optimize.models.parts.units import Availability, available_share
from optimize.watercourse.river import River, position_in

CONSTRAINT_PREFIX = "user_constraint_"
KEPT_WITHIN = 1e-3  # of a hard constraint's own unit; the table of violations lists even less


class UserLimit(NamedTuple):
    """A user's constraint with a slack. A `hard` one may use it only on the way to the optimum."""

    name: str
    period: int
    hard: bool


class Model:
    """A problem's model in one scenario, which the function `terms` of `solve` adds to.

    Its methods give Pyomo expressions for a part by name and a period from 0. Where a reservoir is meant, a
    plant stands for the one that it draws from. Prices and inflows may be symbols, so the function can
    compute with them, but cannot compare them or branch on them.

    Attributes:
        river: The river, in today's state.
        periods: The numbers of the periods.
        times: The local start of each period.
        step_hours: The length of a period, in hours.
    """

    def __init__(
        self, river: River, calendar: Calendar, first: Block, second: Block, data: Data, running: Availability
    ) -> None:
        self.river, self.periods = river, range(calendar.periods)
        self.times, self.step_hours = calendar.times, calendar.step_hours
        self._first, self._second, self._data, self._running = first, second, data, running
        self._costs: list[Any] = []
        self._cost_scale_eur = 0.0
        self._limits: list[UserLimit] = []
        self._slacks: list[tuple[Any, Any, list[float]]] = []  # with its penalty and coefficients
        self._false: list[str] = []
        # All scenarios of an extensive form share the first stage, which gets its constraints only once.
        self._first_is_done = any(name.startswith(CONSTRAINT_PREFIX) for name in first.component_map())
        second.user_variable, second.user_slack = VarList(), VarList(domain=NonNegativeReals)
        second.user_copy = ConstraintList()

    def price(self, period: int) -> Any:
        """The scenario's price in EUR/MWh. An expansion has it discounted."""
        return self._data["price"][self._period(period)]

    def inflow_m3s(self, plant: str, period: int) -> Any:
        """The scenario's local inflow to a reservoir."""
        return self._data["inflow"][self._reservoir(plant, period)]

    def discharge_m3s(self, plant: str, period: int) -> Any:
        """The flow through a plant's turbines, a gate or a pump."""
        return self._second.discharge[self._waterway(plant, period)]

    def spill_m3s(self, plant: str, period: int) -> Any:
        """A reservoir's spill."""
        return self._second.spill[self._reservoir(plant, period)]

    def volume(self, plant: str, period: int) -> Any:
        """A reservoir's volume at the period's end, in the river's unit."""
        return self._second.volume[self._reservoir(plant, period)] / self.river.he_per_unit

    def power_mw(self, plant: str, period: int) -> Any:
        """A plant's power, or a pump's, which is negative."""
        position, period = self._waterway(plant, period)
        if hasattr(self._second, "curve_power") and position in self.river.committed:
            return self._second.curve_power[self.river.committed.index(position), period]
        efficiency = self.river.segment_mw_per_m3s().tolist()
        return quicksum(
            efficiency[s] * self._second.flow[s, period] for s in self.river.segments_of(position)
        )

    def running(self, plant: str, period: int) -> Any:
        """0 while a plant stands still for maintenance, and else 1. It is the same in all scenarios."""
        return available_share(self._running, *self._waterway(plant, period))

    def added_mw(self, plant: str) -> Any:
        """The capacity that an expansion adds at a plant, and else 0. It is the same in all scenarios."""
        position = self.river.plant_position(plant, "terms")
        return self._first.added[position] if hasattr(self._first, "added") else 0

    def add_variable(self, lower: float | None = 0, upper: float | None = None) -> Any:
        """Add a continuous variable between these bounds, which each scenario sets for itself."""
        least, most = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if not (isinstance(least, Real) and isinstance(most, Real) and least <= most):
            self._refuse(
                "add_variable", "its bounds are not numbers in order. Use a constraint for any other"
            )
        variable = self._second.user_variable.add()
        variable.bounds = lower, upper
        return variable

    def add_constraint(self, name: str, relation: Any, *, penalty_eur: float | None = None) -> None:
        """Add a linear constraint.

        Args:
            name: Its name in messages and tables. Several may share one.
            relation: Two expressions with <=, >= or == between them.
            penalty_eur: The cost in EUR of each unit by which it is broken, as the table `violations` then
                lists. With None it must hold, and a plan that cannot keep it is refused.
        """
        if isinstance(relation, bool | np.bool_):
            if not relation:
                self._false.append(name)
            return
        try:
            (constraint := Constraint(expr=relation)).construct()
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError:
            self._refuse(
                name, "it is no relation of finite amounts. Put <=, >= or == between two expressions"
            )
        form = self._linear_form(name, body, priced=False)
        stages = [self._stage(name, variable) for variable in form.linear_vars]
        if "second" in stages:
            self._add_with_slack(name, lower, form, upper, penalty_eur)
        elif "data" in stages or penalty_eur is not None:
            self._refuse(
                name, "nothing in it is decided within a scenario. Remove its price, inflow or penalty"
            )
        elif not self._first_is_done:
            _constraints(self._first, name).add(relation)

    def add_cost(self, name: str, amount_eur: Any) -> None:
        """Take a linear cost from each scenario's profit. A negative one is income.

        Args:
            name: Its name in messages.
            amount_eur: The cost in EUR over the horizon. In it, a price or an inflow may multiply a variable.
        """
        form, copies = self._linear_form(name, amount_eur, priced=True), {}
        # The first stage reaches the second through constraints only, so the cost gets copies of it.
        for variable in (*form.linear_vars, *(factor for pair in form.quadratic_vars for factor in pair)):
            if self._stage(name, variable) == "first" and id(variable) not in copies:
                copies[id(variable)] = self.add_variable(None)
                self._second.user_copy.add(copies[id(variable)] == variable)
        self._cost_scale_eur += sum(map(abs, form.linear_coefs))
        self._costs.append(replace_expressions(form.to_expression(), copies))

    def _add_with_slack(self, name: str, lower: Any, form: Any, upper: Any, penalty_eur: Any) -> None:
        """Even a hard constraint gets a slack, since the solvers need every first stage to be feasible."""
        if penalty_eur is not None and not (
            isinstance(penalty_eur, Real) and 0 < float(penalty_eur) < np.inf
        ):
            self._refuse(name, f"penalty_eur is {penalty_eur!r}. Give an amount above 0")
        slack, body = self._second.user_slack.add(), form.to_expression()
        if lower is not None:
            _constraints(self._second, name).add(body + slack >= lower)
        if upper is not None:
            _constraints(self._second, name).add(body - slack <= upper)
        scales, period = [], 0
        for scale, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            if self._stage(name, variable) == "second":
                scales.append(abs(scale))
                if isinstance(variable.index(), tuple):
                    period = max(period, variable.index()[-1])
        self._slacks.append((slack, penalty_eur, scales))
        self._limits.append(UserLimit(name, period, hard=penalty_eur is None))

    def _charge(self, saved_eur: float) -> None:
        """Take the costs and the slacks from the profit.

        A hard constraint's slack costs more than all that the water which it frees could earn or save.
        """
        dearest = self._data["violation_price"].item()
        water_eur = dearest * max(1, *slack_energy(self.river)) * max(self.step_hours * len(self.periods), 1)
        costs, per_he = list(self._costs), [saved_eur]
        for slack, penalty_eur, scales in self._slacks:
            penalty_eur = penalty_eur or (water_eur + VIOLATION_FACTOR * saved_eur) / min(scales)
            costs.append(penalty_eur * slack)
            per_he.append(penalty_eur * max(scales))
        # Nor may a schedule's made-up water be the cheaper way to keep them.
        false_water = getattr(self._second, "false_water_he", 0) / min(self.step_hours, 1)
        self._second.profit.expr -= quicksum(costs) + quicksum(per_he) * false_water

    def _linear_form(self, name: str, expression: Any, priced: bool) -> Any:
        """The expression's terms, if linear. With `priced`, a scenario's number may multiply a variable."""
        if not isinstance(expression, Real) and not getattr(expression, "is_numeric_type", bool)():
            self._refuse(name, "it is not an amount. Give a number or an expression")
        form = generate_standard_repn(expression, quadratic=True)
        products = [
            [self._stage(name, factor) for factor in pair].count("data") for pair in form.quadratic_vars
        ]
        if form.nonlinear_expr is not None or set(products) - {1}:
            self._refuse(name, "it is not linear. Write it as a sum of variables, each times a number")
        if products and not priced:
            self._refuse(
                name, "a price or an inflow multiplies a variable, which only a cost may. Restate it"
            )
        if not np.isfinite([form.constant, *form.linear_coefs, *form.quadratic_coefs]).all():
            self._refuse(name, "it holds a number that is not finite. Check its data")
        return form

    def _stage(self, name: str, variable: Any) -> Literal["first", "second", "data"]:
        if variable.model() is not self._second.model():
            self._refuse(
                name, "it has a variable from outside this model. Make one with `model.add_variable`"
            )
        block = variable.parent_block()
        return "first" if block is self._first else "second" if block is self._second else "data"

    def _waterway(self, name: str, period: int) -> tuple[int, int]:
        names = [way.name for way in self.river.waterways]
        kind = "plant" if len(names) == len(self.river.plants) else "plant, gate or pump"
        return position_in(names, name, "terms", kind), self._period(period)

    def _reservoir(self, name: str, period: int) -> tuple[int, int]:
        plants = {plant.name: plant.reservoir or plant.name for plant in self.river.plants}
        meant = dict(zip(self.river.names, self.river.names, strict=True)) | plants
        known = position_in(list(meant), name, "terms", "reservoir" if self.river.reservoirs else "plant")
        return self.river.names.index(list(meant.values())[known]), self._period(period)

    def _period(self, period: int) -> int:
        if period not in self.periods:
            raise InputError(f"terms: there is no period {period}. Give one from 0 to {self.periods[-1]}.")
        return int(period)

    @staticmethod
    def _refuse(name: str, fault: str) -> NoReturn:
        raise InputError(f"terms, '{name}': {fault}.") from None


@dataclass(frozen=True)
class UserTerms:
    """A user's function, and what a trial of it in one scenario has shown."""

    function: Callable[[Model], object]
    limits: tuple[UserLimit, ...] = ()  # in the order of `user_slack`
    cost_scale_eur: float = 0.0  # the sum of its costs' coefficients

    def tried_on(self, model: Model, strict: bool) -> Self:
        """The terms with their trial's findings. Only with `strict` is a false constant refused."""
        self.add_to(model)
        if strict and model._false:
            model._refuse(model._false[0], "it has no variable, and is false. Check its plants and periods")
        return replace(self, limits=tuple(model._limits), cost_scale_eur=model._cost_scale_eur)

    def add_to(self, model: Model) -> None:
        place = f"terms={getattr(self.function, '__name__', self.function)}"
        try:
            returned = self.function(model)
        except (PyomoException, TypeError) as error:
            if isinstance(error, TypeError) and "Pyomo" not in str(error):
                raise
            raise InputError(
                f"{place}: it takes a price, an inflow or a variable for a number, as `if` and `max` do. "
                "Write the same linear terms for every scenario, with one comparison in each constraint."
            ) from error
        if returned is not None:
            raise InputError(
                f"{place}: what it returns is not used. Call `model.add_constraint` or `model.add_cost`."
            )
        model._charge(self.cost_scale_eur)

    def check_kept(self, violations: pd.DataFrame, calendar: Calendar) -> None:
        """Refuse a plan that breaks a hard constraint."""
        hard = {(limit.name, calendar.times[limit.period]) for limit in self.limits if limit.hard}
        broken = violations[(violations["plant"] == "") & (violations["amount"] > KEPT_WITHIN)]
        for row in broken.itertuples():
            if (row.limit, row.time) in hard:
                raise InputError(
                    f"terms, '{row.limit}': no plan was found that keeps it in scenario {row.scenario}. It "
                    f"is off by {row.amount:.4g} at {row.time}. Loosen it, or price it with penalty_eur=."
                )


def _constraints(block: Block, name: str) -> ConstraintList:
    """The family of this name, spelled as LP and MPS files can hold it."""
    label = CONSTRAINT_PREFIX + re.sub(r"\W", "_", without_accents(name), flags=re.ASCII)
    if block.component(label) is None:
        block.add_component(label, ConstraintList())
    return block.component(label)


def check_user_constraints(first: LinearProgram) -> None:
    """Refuse those of a compiled first stage that cannot all hold."""
    names = [
        name.removeprefix(CONSTRAINT_PREFIX) for name in first.rows if name.startswith(CONSTRAINT_PREFIX)
    ]
    if names and is_infeasible(first, relax=False):
        raise InputError(f"terms: no plan can keep {listed(names)} and the problem's own limits. Loosen one.")
