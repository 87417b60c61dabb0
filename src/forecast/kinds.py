"""Every kind of generator, and its recipe."""

from typing import Annotated, TypeAlias

from pydantic import Field

from forecast.generator import Generator
from forecast.rnn.generator import RnnGenerator
from forecast.rnn.recipe import RnnRecipe
from forecast.statistical.arx import Arx, ArxRecipe
from forecast.statistical.autoregression import Autoregression, AutoregressionRecipe
from forecast.statistical.garch import Garch, GarchRecipe
from forecast.statistical.naive import Naive, NaiveRecipe
from forecast.statistical.one_factor import OneFactor, OneFactorRecipe
from forecast.statistical.past_years import PastYears, PastYearsRecipe
from forecast.statistical.two_factor import TwoFactor, TwoFactorRecipe

KINDS: dict[str, type[Generator]] = {
    kind.name: kind
    for kind in (RnnGenerator, Naive, Arx, PastYears, Autoregression, OneFactor, TwoFactor, Garch)
}

AnyRecipe: TypeAlias = Annotated[
    RnnRecipe
    | NaiveRecipe
    | ArxRecipe
    | PastYearsRecipe
    | AutoregressionRecipe
    | OneFactorRecipe
    | TwoFactorRecipe
    | GarchRecipe,
    Field(discriminator="name"),
]
