"""The recipe of the recurrent network, which loads torch only when it trains."""

from forecast.generators.generator import Generator, Job
from forecast.generators.rnn.settings import RnnSettings
from forecast.series.history import History


class RnnRecipe(RnnSettings):
    """A noise-driven recurrent network, the default generator."""

    def train(self, history: History, job: Job) -> tuple[Generator, Generator]:
        self.check_size(history.quantity)
        from forecast.generators.rnn.training import train_rnn  # Lightning takes seconds to load

        return train_rnn(history, self, job)
