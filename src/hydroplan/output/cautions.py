"""The warnings of a run, which its report and its result in Python repeat."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

PACKAGES = ("forecast", "optimize", "hydroplan")


@contextmanager
def handled_by(handler: logging.Handler) -> Iterator[None]:
    for package in PACKAGES:
        logging.getLogger(package).addHandler(handler)
    try:
        yield
    finally:
        for package in PACKAGES:
            logging.getLogger(package).removeHandler(handler)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    # Python prints warnings itself only where there is no handler at all, and ours would count as one.
    unheard = not logging.getLogger("hydroplan").hasHandlers()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() in messages:
                return
            messages.append(record.getMessage())
            if unheard and logging.lastResort:
                logging.lastResort.handle(record)

    with handled_by(Collector(logging.WARNING)):
        yield messages
