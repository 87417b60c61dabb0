"""`hydroplan train`"""

from datetime import timedelta

from forecast.calendar import Timezone
from forecast.checkpoint import checkpoint_bytes
from forecast.errors import InputError
from forecast.rnn.settings import RnnSettings
from forecast.rnn.training import train_rnn
from hydroplan.commands import Context, Outcome
from hydroplan.generators import read_history
from hydroplan.output.formats import json_bytes
from hydroplan.schemas import Day, RunKeys


class Config(RunKeys):
    model: RnnSettings
    until: Day | None
    timezone: Timezone


def run(config: Config, context: Context) -> Outcome:
    if (config.prices is None) == (config.inflows is None):
        raise InputError("train learns one series at a time. Give either prices=FILE or inflows=FILE.")
    history = read_history(config, "inflow" if config.prices is None else "price", config.timezone)
    assert history is not None
    history = history.before((config.until or history.last_day) + timedelta(1))
    generator, validation = train_rnn(history, config.model, config.seed, context.interactive)

    def files() -> dict[str, bytes]:
        scores = {"model": generator.name, "seed": config.seed, "validation": validation}
        return {"model.ckpt": checkpoint_bytes(generator), "scores.json": json_bytes(scores)}

    learned = generator.description
    summary = (
        f"Trained {generator.name} on the {learned.quantity}s of {learned.first_day} to {learned.last_day}."
    )
    use = f"Use it with {learned.quantity}_model={config.out}/model.ckpt"
    return Outcome(generator, files, [summary, use])
