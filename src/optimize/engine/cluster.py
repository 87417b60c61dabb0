"""Workers on a Dask cluster: one for each of its threads."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import dask
from distributed import Client, KilledWorker

from hydroplan.base import InputError, SolverError, installed_version
from optimize.engine.workers import PickledTask, Remote, WorkerLostError, forget

log = logging.getLogger(__name__)

T = TypeVar("T")

CONNECT_SECONDS = 4
WORKER_SECONDS = 20  # to wait when the cluster has no worker that takes tasks
PAUSE_SECONDS = 5  # that a paused worker may keep a task waiting
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "100 GB"}


class Cluster(Remote):
    is_local = False

    def __init__(self, address: str) -> None:
        self.address = address
        with ExitStack() as stack:
            stack.enter_context(dask.config.set(_SETTINGS))
            try:
                self.client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cluster={address}: no Dask scheduler answers there ({error}). Start one with "
                    "`dask scheduler`, and give the address that it prints."
                ) from None
            stack.callback(self.client.close)
            self._paused_since: dict[str, float] = {}
            if not (threads := self._threads()):
                raise InputError(
                    f"cluster={address} has no workers. Start some with `dask worker {address}`."
                )
            self._check_versions()
            self._cleanup = stack.pop_all()
        self._places = [place for place, count in sorted(threads.items()) for _ in range(count)]
        self._names: list[str] = []
        super().__init__(len(self._places))

    def submit(self, worker: int, pickled: PickledTask) -> Future[Any]:
        with self._reaching_the_scheduler():
            executor = self.client.get_executor(workers=[self._places[worker]], pure=False)
            return executor.submit(pickled)

    def result(self, future: Future[T]) -> T:
        try:
            return super().result(future)
        except (KilledWorker, CancelledError):
            raise WorkerLostError from None

    def missing(self) -> set[int]:
        """Workers that are gone, or stay paused. A paused one ends its task, but begins no other."""
        present, now = self._present(), time.monotonic()
        self._paused_since = {
            place: self._paused_since.get(place, now)
            for place, state in present.items()
            if state["status"] != "running" and not state["metrics"].get("task_counts", {}).get("executing")
        }
        paused = {place for place, since in self._paused_since.items() if now - since >= PAUSE_SECONDS}
        return {
            worker for worker, place in enumerate(self._places) if place not in present or place in paused
        }

    def replace(self, worker: int) -> None:
        """Replace a worker by the least busy of those that are there now."""
        name, place = self.senders[worker].name, self._places[worker]
        self._names.append(name)
        if place in self._paused_since:
            log.warning("The worker at %s is paused, which Dask does when memory runs short.", place)
            with suppress(OSError, KeyError):  # it may go on once it is rid of our scenarios
                self.client.run(forget, [name], workers=[place], on_error="ignore")
        if not (threads := self._threads()):
            raise SolverError(f"cluster={self.address} has lost all its workers.")
        load = Counter(self._places)
        self._places[worker] = min(threads, key=lambda place: load[place] / threads[place])

    def close(self, at_once: bool) -> None:
        with self._cleanup, suppress(OSError):
            if self.client.status == "running":
                names = self._names + [sender.name for sender in self.senders]
                self.client.run(forget, names, on_error="ignore")

    def _threads(self) -> dict[str, int]:
        """The threads of each worker that takes tasks."""
        deadline = time.monotonic() + WORKER_SECONDS
        while True:
            present = self._present()
            threads = {
                place: state["nthreads"] for place, state in present.items() if state["status"] == "running"
            }
            if threads or time.monotonic() >= deadline:
                break
            time.sleep(0.2)
        if not threads and any(state["status"] == "paused" for state in present.values()):
            raise SolverError(
                f"cluster={self.address}: all its workers are paused for lack of memory. Start them with a "
                "higher --memory-limit, or plan on fewer scenarios."
            )
        return threads

    def _present(self) -> dict[str, dict[str, Any]]:
        """The scheduler's account of each worker. Some releases of `scheduler_info` give only five."""
        with self._reaching_the_scheduler():
            return self.client.sync(self.client.scheduler.identity)["workers"]

    def _check_versions(self) -> None:
        ours = installed_version()
        for place, theirs in self.client.run(installed_version, on_error="return").items():
            if theirs != ours:
                raise InputError(
                    f"cluster={self.address}: the worker at {place} does not have hydroplan {ours}. "
                    "Install the same version there."
                )

    @contextmanager
    def _reaching_the_scheduler(self) -> Iterator[None]:
        lost = SolverError(f"cluster={self.address}: the scheduler no longer answers.")
        if self.client.status != "running":
            raise lost
        try:
            yield
        except (OSError, CancelledError):
            raise lost from None
