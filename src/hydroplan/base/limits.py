"""Sizes far beyond real use. Anything larger is refused before memory is set aside for it."""

from typing import NamedTuple

from hydroplan.base.errors import InputError


class SizeLimit(NamedTuple):
    most: int
    of: str
    remedy: str

    def check(self, amount: float, place: object) -> None:
        if amount > self.most:
            raise InputError(f"{place}: more than the limit of {self.most:,} {self.of}. {self.remedy}")


FILE_BYTES = SizeLimit(500_000_000, "bytes, unpacked", "Split the file, or check that it is the right one.")
YAML_BYTES = SizeLimit(2_000_000, "bytes of YAML", "Check that it is the right file.")
YAML_VALUES = SizeLimit(200_000, "values, with aliases written out", "Write the values without aliases.")
NESTING = SizeLimit(32, "levels of nesting", "Check that it is the right file.")
CELLS = SizeLimit(100_000_000, "cells", "Remove the rows and columns that are not needed.")
COLUMNS = SizeLimit(2_000, "columns or series", "Remove those that are not needed.")
PLANTS = SizeLimit(500, "plants, or other parts of one kind", "Split the river.")
DAYS = SizeLimit(36_600, "days", "Shorten the horizon.")
PERIODS = SizeLimit(2_000_000, "periods", "Shorten the span, or lengthen the step.")
PLANT_PERIODS = SizeLimit(
    2_000_000,
    "plants × periods in a plan, with any other part as a plant",
    "Shorten days=, or lengthen step=.",
)
SCENARIOS = SizeLimit(1_000_000, "scenarios", "Ask for fewer.")
SAMPLE_VALUES = SizeLimit(500_000_000, "scenarios × periods × series", "Ask for fewer, or for longer steps.")
WORKERS = SizeLimit(1_024, "local processes", "Leave it out, for one per core.")
POPULATION = SizeLimit(1_000_000, "stations in a generation", "A few dozen is usual.")
HELD_OUT_YEARS = SizeLimit(300, "years", "One or a few is usual.")
HARMONICS = SizeLimit(5_000, "harmonics", "A few is usual.")
NETWORK_WEIGHTS = SizeLimit(100_000_000, "members × hidden_size²", "Make the network smaller.")
BATCH_VALUES = SizeLimit(
    500_000_000,
    "members × batch_size × horizon_days × hidden_size",
    "Make the batches or the network smaller.",
)


def check_sample(count: int, values_each: int, place: object) -> None:
    """Refuse a sample that is too large. `values_each` is a scenario's periods × series."""
    SCENARIOS.check(count, place)
    SAMPLE_VALUES.check(count * values_each, place)
