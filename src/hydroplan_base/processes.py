"""What a worker runs first. Coming from this package, it finds ours though a user's script hides them."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
import time
from importlib.metadata import version

WATCH_SECONDS = 1.0
COLLECTION_THRESHOLD = 100_000  # new objects


def collect_garbage_seldom() -> None:
    """For a process of our own. Python would spend seconds on the libraries' objects, loading and exiting."""
    gc.set_threshold(COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)


def follow_the_parent(parent: int) -> None:
    """Leave signals to the parent process, and end when it is killed."""
    collect_garbage_seldom()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()
        # A worker starts none itself. Otherwise Pyomo's lock is reported as leaked when the worker is killed.
        multiprocessing.set_start_method("fork", force=True)


def installed_version() -> str:
    return version("hydroplan")
