"""How hard the search for a commitment tries."""

from pydantic import Field, PositiveFloat, PositiveInt

from hydroplan_base import Schema


class Search(Schema):
    """The search for the best commitment of the units.

    Args:
        gap: The share of the profit by which another commitment may still earn more.
        time_limit: The seconds for the search. Settling the best plan follows.
        max_rounds: The most mixed-integer programs, each at the heads of the best plan so far.
    """

    gap: float = Field(default=1e-4, ge=0, lt=1)
    time_limit: PositiveFloat = 300
    max_rounds: PositiveInt = 8
