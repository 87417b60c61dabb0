"""Every kind of generator, and its recipe."""

from collections.abc import Callable
from typing import Any

from forecast.generators.baselines import Arx, ArxRecipe, Naive, NaiveRecipe, PastYears, PastYearsRecipe
from forecast.generators.generator import Description, Generator, Recipe
from forecast.generators.rnn.recipe import RnnRecipe
from forecast.generators.statistical_inflows import (
    Autoregression,
    AutoregressionRecipe,
    OneFactor,
    OneFactorRecipe,
)
from forecast.generators.statistical_prices import Garch, GarchRecipe, TwoFactor, TwoFactorRecipe


def _restore_rnn(description: Description, state: dict[str, Any]) -> Generator:
    from forecast.generators.rnn.inflow_network import InflowGenerator  # torch is slow to load
    from forecast.generators.rnn.price_network import PriceGenerator

    # Release 1.0.0 made its prices with the network that now serves inflows.
    return (PriceGenerator if "price_shape" in state else InflowGenerator).restore(description, state)


# Each recipe, and what restores its generator from a checkpoint.
RECIPES: dict[type[Recipe], Callable[[Description, dict[str, Any]], Generator]] = {
    RnnRecipe: _restore_rnn,
    NaiveRecipe: Naive.restore,
    ArxRecipe: Arx.restore,
    PastYearsRecipe: PastYears.restore,
    AutoregressionRecipe: Autoregression.restore,
    OneFactorRecipe: OneFactor.restore,
    TwoFactorRecipe: TwoFactor.restore,
    GarchRecipe: Garch.restore,
}
KINDS = {recipe.default_name(): restore for recipe, restore in RECIPES.items()}
