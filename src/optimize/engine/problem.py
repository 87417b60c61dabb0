"""What the engine asks of a two-stage problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from pyomo.environ import Block

# One scenario's numbers by name. While compiling, the arrays hold Pyomo symbols instead.
Data: TypeAlias = Mapping[str, NDArray[Any]]


class Problem(Protocol):
    """Each stage adds variables, constraints and an expression `profit` to its own block."""

    def add_first_stage(self, first: "Block") -> None:
        """Every variable needs both bounds, which give the trust region its scale."""

    def add_second_stage(self, second: "Block", first: "Block", data: Data) -> None:
        """It must be feasible for every first stage and scenario, and must not branch on `data`.

        Data may multiply second-stage variables in the profit, and first-stage variables in constraints.
        """
