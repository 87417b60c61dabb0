"""Feed a reader damaged files. Each must end in a result or an `InputError`. CI runs only a few.

python -m tests.fuzz READER SECONDS [FIRST_SEED]
"""

import io
import logging
import os
import re
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from forecast.readers.history import inflow_history, price_history, read_forward, read_known, read_scenarios
from forecast.readers.series import imbalance_series, inflow_series, price_series, reserve_market_series
from forecast.readers.settings import Reading
from hydroplan.base import InputError
from hydroplan.inputs.plausibility import check_inflows, check_prices, check_river, check_state
from optimize.market.position import read_position
from optimize.water_values.sdp.chains import read_chains
from optimize.water_values.settings import Sdp
from optimize.water_values.values import read_water_values
from optimize.watercourse.river import River
from tests import dialects, made
from tests.dialects import with_state
from tests.forecast.readers import test_layouts
from tests.forecast.readers.test_layouts import pick
from tests.optimize.test_position_file import random_trades

TESTS = Path(__file__).resolve().parent
SNIPPETS = [
    *[
        "\n",
        "\n\n",
        ",",
        ";",
        "\t",
        "|",
        '"',
        "'",
        "#",
        "-",
        ".",
        ":",
        "/",
        "(",
        ")",
        "[",
        "]",
        "{",
        "}",
        "%",
        "=",
        "0",
        "1",
        "24",
        "25",
        "-1",
        "1e999",
        "-0",
        "1e-320",
        "nan",
        "inf",
        "null",
        "true",
        "²",
        "٣",
    ],
    *(
        "",
        " ",
        "  ",
        "9" * 30,
        "9999",
        "-888",
        "24:00",
        "02:01",
        "2024-10-27 02:00",
        "2024-03-31 02:30",
        "1800-01-01",
    ),
    *(
        "2200-12-31",
        "2024-W53",
        "2024-02",
        "1704063600",
        "+14:00",
        "Z",
        "CEST",
        "Europe/Nowhere",
        "UTC+3",
        "end",
    ),
    *(
        "year",
        "month",
        "day",
        "week",
        "hour",
        "minute",
        "unit",
        "area",
        "station",
        "sequence",
        "value",
        "list",
    ),
    *(
        "price",
        "weight",
        "Total",
        "Sum x",
        "#REF!",
        "m3/s",
        "l/s/km2",
        "SEK/MWh",
        "kW",
        "Mm3",
        "intraday",
        "missing",
    ),
    *("[]", "{}", "[[]]", '{"a": {}}', "unnamed 1", "exchange rate"),
]
READINGS = [
    Reading(),
    Reading(timezone=made.ZONE, exchange_rate=10),
    Reading(dates="month_first", decimal="comma"),
    Reading(header_row=1, time_column=1, value_column=2, missing=["M", -1], encoding="cp850"),
    Reading(time_column=[1, 2], header_row=[1, 2]),
    Reading(time_column=[1, 2, 3]),
]
TOKEN = re.compile(rb"[\w.:+-]+|.", re.DOTALL)


def prices(path, reading):
    read = price_series(path, made.ZONE, "SE1" if reading.dates else None, reading)
    check_prices(read.values["price"], read.source, None)
    with suppress(InputError):  # most samples are shorter than a day
        price_history(read, made.ZONE)


def inflows(path, reading):
    check_inflows(read := inflow_series(path, made.ZONE, reading))
    inflow_history(read, made.ZONE)


def river(path, reading):
    check_river(read := River.load(path, reading), str(path))
    check_state(read, str(path))


def state(path, reading):
    check_state(with_state(River.load(TESTS / "samples/mistakes/river.csv"), path, reading), str(path))


def position(key):
    def read(path, reading):
        filed = read_position(path, key, made.ZONE, reading)
        if key == "sold":
            filed.sold_by_period(made.ZONE)
        filed.position.reserves_mw(filed.position.calendar(made.ZONE))

    return read


def stored(path, _):
    if b"cuts" in path.read_bytes():
        read_water_values(path)
    else:
        read_chains(path, made.ZONE, Sdp(step_hours=24, reserves=None))


# Each with the files to start from.
READERS = {
    "prices": (prices, "samples/*/*"),
    "inflows": (inflows, "samples/*/*"),
    "known": (lambda path, reading: read_known(path, made.ZONE, reading), "samples/*/*"),
    "forward": (lambda path, reading: read_forward(path, None, reading), None),
    "scenarios": (
        lambda path, reading: read_scenarios(path, made.ZONE, ["Övre", "Nedre"], reading),
        "samples/*/scen*",
    ),
    "sold": (position("sold"), "samples/positions/*"),
    "reserves": (position("reserves"), "samples/positions/*"),
    "imbalance": (lambda path, reading: imbalance_series(path, made.ZONE, None, reading), "samples/field/*"),
    "reserve_prices": (
        lambda path, reading: reserve_market_series(path, made.ZONE, None, reading),
        "samples/field/*",
    ),
    "river": (river, "[sp]*/*/river*"),
    "state": (state, "samples/*/state*"),
    "stored": (stored, "promises/*/runs/*/[cw]*.json"),
}


def original(name, random):
    if name == "forward":
        return dialects.save([["month", "price (EUR/MWh)"], ["2027-01", 61.5], ["Feb 2027", 40.0]], random)
    if name in ("prices", "inflows", "known") and random.random() < 0.5:
        return (test_layouts.flow_file if name == "inflows" else test_layouts.price_file)(random)[0]
    if name == "reserves" and random.random() < 0.7:
        return random_trades(random, pick(random, ["2027-01-15", "2026-03-29", "2026-10-25"]))[0]
    return pick(random, samples_for(name))


@cache
def samples_for(name):
    """Those that it reads as they are, since damage to the others would mostly go unseen."""
    reader, pattern = READERS[name]
    found = []
    for path in sorted(TESTS.glob(pattern)):
        with suppress(InputError):
            reader(path, READINGS[1])
            found.append(path)
    return found


def damaged(content, random):
    if content.startswith(b"PK") and random.random() < 0.9:  # past the checksums
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(name, damaged(old.read(name), random) if "sheet1" in name else old.read(name))
        return buffer.getvalue()
    for _ in range(random.choice([1, 1, 2, 3])):
        parts = TOKEN.findall(content) if random.random() < 0.8 else content.splitlines(keepends=True)
        parts = parts or [b""]
        at = int(len(parts) * random.random() ** 2)  # most often near the header
        new = pick(random, SNIPPETS).encode() if random.random() < 0.8 else pick(random, parts)
        content = b"".join(
            pick(
                random,
                [
                    [*parts[:at], new, *parts[at + 1 :]],
                    [*parts[:at], new, *parts[at:]],
                    [*parts[:at], *parts[at + 1 :]],
                    [new if part == parts[at] else part for part in parts],
                    parts[: at + 1] if random.random() < 0.3 else [*parts, new],
                ],
            )
        )
    return content


def outcome(name, seed):
    """`read` or `refused`. Anything else is raised."""
    random = np.random.default_rng(seed)
    source = original(name, random)
    path = Path(f"case{source.suffix}")
    path.write_bytes(damaged(source.read_bytes(), random))
    try:
        READERS[name][0](path, pick(random, [*READINGS[:3] * 3, *READINGS[3:]]))
    except InputError:
        return "refused"
    return "read"


if __name__ == "__main__":
    reader, seconds, *first = sys.argv[1:]
    os.chdir(mkdtemp())
    logging.disable()
    warnings.simplefilter("error")
    end, outcomes = time.monotonic() + float(seconds), Counter()
    for seed in count(int(first[0]) if first else 0):
        if time.monotonic() > end:
            break
        try:
            outcomes[outcome(reader, seed)] += 1
        except Exception as error:
            ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "/src/" in frame.filename]
            place = (
                f"{type(error).__name__} in {Path(ours[-1].filename).name}:{ours[-1].lineno}"
                if ours
                else repr(error)
            )
            if not outcomes[place]:
                print(f"seed {seed}: {place}: {str(error)[:150]}", flush=True)
            outcomes[place] += 1
    print(reader, dict(outcomes))
    sys.exit(bool(set(outcomes) - {"read", "refused"}))
