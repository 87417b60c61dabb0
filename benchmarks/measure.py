"""Wall time and peak memory of a function, in a fresh process with all its children."""

import multiprocessing
import os
import platform
import time
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    value: Any
    peak_gb: float


def in_fresh_process(function, *arguments):
    """The memory is the sum of resident sizes, which counts shared libraries once per process."""
    peak = 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        future = pool.submit(function, *arguments)
        while not wait([future], timeout=0.1).done:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
    return Measured(future.result(), peak / 1e9)


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    value = function(*arguments, **keywords)
    return value, time.perf_counter() - began


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
