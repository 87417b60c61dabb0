"""Time and peak memory of a function or a command, in a fresh process with all its children."""

import multiprocessing
import os
import platform
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    value: Any
    peak_gb: float


class Command(NamedTuple):
    seconds: float
    cpu_seconds: float  # of all its processes
    peak_gb: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of CPU, {self.peak_gb:.2f} GB"


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pid = pool.submit(os.getpid).result()
        future = pool.submit(function, *arguments)
        peak_gb = _peak_gb(pid, future)
    return Measured(future.result(), peak_gb)


def command(arguments, folder, source=None, status=0):
    """Run `hydroplan` in this folder with an empty cache, from another `source` tree if one is given."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with TemporaryDirectory() as cache, ThreadPoolExecutor(1) as thread:
        environment |= {"XDG_CACHE_HOME": cache} | ({"PYTHONPATH": str(source)} if source else {})
        before, began = os.times(), time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "hydroplan", *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        ended = thread.submit(process.communicate)
        peak_gb = _peak_gb(process.pid, ended)
        seconds, after = time.perf_counter() - began, os.times()
    assert process.returncode == status, ended.result()[1]
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Command(seconds, cpu_seconds, peak_gb)


def _peak_gb(pid, future):
    """Until the future ends. The sum of resident sizes counts shared libraries once per process."""
    peak = 0
    while not wait([future], timeout=0.1).done:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
    return peak / 1e9


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    value = function(*arguments, **keywords)
    return value, time.perf_counter() - began


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
