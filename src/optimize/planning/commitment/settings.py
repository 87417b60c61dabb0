"""How hard the search for a commitment tries."""

from pydantic import Field, PositiveFloat, PositiveInt

from hydroplan.base import Schema

# A day of hours, which one search takes at once. Longer plans are slow to search.
MOST_WHOLE_PERIODS = 25


class Search(Schema):
    """The search for the best commitment of the units."""

    gap: float = Field(default=1e-4, ge=0, lt=1)
    """The share of the profit by which another commitment may still earn more."""
    time_limit: PositiveFloat = 300
    """The seconds for the search. Settling the best plan follows."""
    max_rounds: PositiveInt = 8
    """The most mixed-integer programs, each at the heads of the plans so far."""
    max_nodes: PositiveInt = 100_000
    """The most nodes in the branching of each."""

    @property
    def is_thorough(self) -> bool:
        """Whether it has the rounds for other starts, and for a steadier plan."""
        return self.max_rounds > BRIEF.max_rounds


# For the many scenarios of a solve and days of a backtest. No clock stops it, so that a seed repeats.
BRIEF = Search(gap=2e-4, max_rounds=3, max_nodes=50)
# For a schedule's one plan.
THOROUGH = Search(max_nodes=1000)
# For proposed trades, whose prices are less certain than that.
ROUGH = Search(gap=4e-3, max_rounds=1, max_nodes=20)
