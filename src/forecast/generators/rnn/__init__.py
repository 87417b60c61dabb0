"""The noise-driven recurrent network, which rolls a series out one day at a time."""
