"""Every kind of generator, and its recipe."""

from collections.abc import Callable
from typing import Any

from forecast.generators.generator import Description, Generator, Recipe
from forecast.generators.rnn.recipe import RnnRecipe
from forecast.generators.statistical.arx import Arx, ArxRecipe
from forecast.generators.statistical.autoregression import Autoregression, AutoregressionRecipe
from forecast.generators.statistical.garch import Garch, GarchRecipe
from forecast.generators.statistical.naive import Naive, NaiveRecipe
from forecast.generators.statistical.one_factor import OneFactor, OneFactorRecipe
from forecast.generators.statistical.past_years import PastYears, PastYearsRecipe
from forecast.generators.statistical.two_factor import TwoFactor, TwoFactorRecipe


def _restore_rnn(description: Description, state: dict[str, Any]) -> Generator:
    from forecast.generators.rnn.inflow.generator import InflowGenerator  # torch is slow to load
    from forecast.generators.rnn.price.generator import PriceGenerator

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
