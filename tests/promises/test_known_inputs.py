"""Generators that take known inputs keep opening. The samples are synthetic, and are never written again."""

from pathlib import Path

import pytest

import hydroplan

STORED = Path(__file__).with_name("format_1") / "known"
# The mean and the spread of one sample, when each was stored.
CHECKPOINTS = {
    "rnn_price": ("price", 67.717, 17.629),
    "arx": ("price", 87.688, 22.521),
    "rnn_inflow": ("inflow", 1.666, 0.617),
    "ar1": ("inflow", 1.993, 1.063),
}


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_draws_what_it_drew(name):
    quantity, mean, spread = CHECKPOINTS[name]
    models = {"price_model": None, "inflow_model": None, f"{quantity}_model": STORED / f"{name}.ckpt"}
    keys = {
        "known": STORED / "known.csv",
        "start": "2027-01-15",
        "days": 10,
        "step": "1d",
        "sampling": "plain",
    }
    values = hydroplan.sample(**models, **keys, n=4).to_frame().iloc[:, 2:].to_numpy()
    assert [values.mean(), values.std()] == pytest.approx([mean, spread], abs=0.002)
