"""chain.json: Markov chains as a run writes them, and as a user may give them."""

from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, ValidationError, model_validator

from forecast.generators.markov import MarkovChain
from forecast.readers.documents import read_json
from forecast.readers.scenarios import PROBABILITY_TOLERANCE
from forecast.series import HOUR, WEEK, Calendar, midnight
from hydroplan_base import Array, InputError, Schema, check_format, first_fault
from optimize.water_values.sdp.chains import Chains
from optimize.water_values.sdp.settings import MOST_NODES, RecursionSettings

MOST_WEEKS = 260


def _whole(probabilities: list[float]) -> list[float]:
    if abs((total := sum(probabilities)) - 1) > PROBABILITY_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total:g}. Make them sum to 1")
    return [probability / total for probability in probabilities]


def _around_one(profile: list[float]) -> list[float]:
    if abs((mean := sum(profile) / len(profile)) - 1) > PROBABILITY_TOLERANCE:
        raise ValueError(f"its mean is {mean:g}. Give each period's price as a share of the week's mean")
    return profile


Row = Annotated[list[NonNegativeFloat], Field(max_length=MOST_NODES), AfterValidator(_whole)]
Around = Field(min_length=1), AfterValidator(_around_one)


class _Chain(Schema):
    values: list[list[float]] = Field(min_length=1, max_length=MOST_WEEKS)
    transitions: list[list[Row]]
    opening: Row

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows = [*self.values, *(row for week in self.transitions for row in week)]
        sizes = {*map(len, rows), *map(len, self.transitions)}
        if len(self.transitions) != len(self.values) or sizes != {len(self.opening)}:
            raise ValueError(
                f"`opening` has {len(self.opening)} nodes, and `values` {len(self.values)} weeks. Give each "
                "week a value and a row of transitions for each node, and each row a number for each node"
            )
        return self

    def chain(self) -> MarkovChain:
        return MarkovChain(np.array(self.values), np.array(self.transitions), np.array(self.opening))


class _File(Schema):
    format: Literal[1]
    first_day: date
    inflow: _Chain
    price: _Chain
    reserve_price: _Chain | None = None
    price_profile: Annotated[list[float], *Around] | None = None
    reserve_profile: Annotated[list[NonNegativeFloat], *Around] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("inflow", "reserve_price"):
            if (chain := getattr(self, name)) and len(chain.values) != len(self.price.values):
                raise ValueError(f"{name} and price differ in their number of weeks. Give both the same")
            if chain and np.min(chain.values) < 0:
                raise ValueError(f"{name} has a negative value. Give numbers of 0 or more")
        return self


def chain_record(chains: Chains) -> dict[str, Any]:
    def plain(chain: MarkovChain) -> dict[str, Any]:
        return {name: array.tolist() for name, array in asdict(chain).items()}

    record = {"first_day": chains.first_week.start.date(), "inflow": plain(chains.inflow)}
    record |= {"price": plain(chains.price), "price_profile": chains.price_profile.tolist()}
    reserves = {
        "reserve_price": plain(chains.reserve_price),
        "reserve_profile": chains.reserve_profile.tolist(),
    }
    return record | (reserves if chains.has_reserves else {})


def read_chains(path: Path, timezone: str, settings: RecursionSettings) -> Chains:
    content = read_json(path)
    check_format(content, path)
    try:
        filed = _File.model_validate(content)
    except ValidationError as error:
        steps, remedy = first_fault(error, content, [*_File.model_fields, *_Chain.model_fields])
        by_week = {"values", "transitions"} & set(steps)
        axes = iter(("week", "node", "entry") if by_week else ("entry",))
        place = [f"{next(axes)} {step + 1}" if isinstance(step, int) else step for step in steps]
        raise InputError(f"{', '.join([str(path), *place])}: {remedy}") from None
    periods = WEEK // (settings.step_hours * HOUR)

    def profile(name: str) -> Array:
        shares = np.array(getattr(filed, name) or np.ones(periods))
        if len(shares) != periods:
            raise InputError(
                f"{path}, {name}: it has {len(shares)} periods, and a week has {periods} of "
                f"{settings.step_hours} hours. Change it, or method.step_hours."
            )
        return shares

    reserves = filed.reserve_price if settings.reserves is not False else None
    return Chains(
        Calendar(midnight(filed.first_day, timezone), WEEK / periods, periods),
        filed.inflow.chain(),
        filed.price.chain(),
        reserves.chain() if reserves else MarkovChain.zero(len(filed.price.values)),
        profile("price_profile"),
        profile("reserve_profile"),
    )
