"""The recipe of the recurrent network, which loads torch only when it trains."""

from forecast.generators.generator import Generator, Job
from forecast.generators.rnn.settings import RnnSettings
from forecast.series import History


class RnnRecipe(RnnSettings):
    """A noise-driven recurrent network, the default generator.

    Args:
        members: The networks that are trained side by side. Each scenario comes from one of them.
        hidden_size: The size of the recurrent unit, and of the layers beside it.
        learning_rate: That of the optimiser, AdamW.
        weight_decay: Likewise.
        max_epochs: The most epochs, of 20 batches each.
        patience: The epochs without a better validation score before training stops.
        holidays: The code of the country whose holidays count, or None.
        price: The settings for prices alone.
        inflow: Those for inflows.
    """

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        self.check_size(history.quantity)
        from forecast.generators.rnn.training import train_rnn  # Lightning takes seconds to load

        return train_rnn(history, self, job)
