"""Workers on a Dask cluster: one for each of its threads."""

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from typing import Any, TypeVar

import dask
from distributed import Client, KilledWorker

from forecast.errors import InputError, SolverError
from optimize.engine.parcels import Parcel, WorkerLostError, forget
from optimize.engine.workers import Remote

T = TypeVar("T")

CONNECT_SECONDS = 4
WORKER_SECONDS = 20  # to wait when the cluster has no worker
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "100 GB"}


class Cluster(Remote):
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
            if not (threads := self._threads()):
                raise InputError(
                    f"cluster={address} has no workers. Start some with `dask worker {address}`."
                )
            self._check_versions()
            self._cleanup = stack.pop_all()
        self._places = [place for place, count in sorted(threads.items()) for _ in range(count)]
        self._names: list[str] = []
        super().__init__(len(self._places))

    def submit(self, worker: int, parcel: Parcel) -> Future[Any]:
        with self._reaching_the_scheduler():
            executor = self.client.get_executor(workers=[self._places[worker]], pure=False)
            return executor.submit(parcel)

    def result(self, future: Future[T]) -> T:
        try:
            return super().result(future)
        except (KilledWorker, CancelledError):
            raise WorkerLostError from None

    def missing(self) -> set[int]:
        with self._reaching_the_scheduler():
            alive = self.client.nthreads()
        return {worker for worker, place in enumerate(self._places) if place not in alive}

    def replace(self, worker: int) -> None:
        """By the least busy of those that are there now."""
        self._names.append(self.senders[worker].name)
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
        deadline = time.monotonic() + WORKER_SECONDS
        with self._reaching_the_scheduler():
            while not (threads := self.client.nthreads()) and time.monotonic() < deadline:
                time.sleep(0.2)
        return threads

    def _check_versions(self) -> None:
        own = version("hydroplan")
        for place, theirs in self.client.run(version, "hydroplan", on_error="return").items():
            if theirs != own:
                raise InputError(
                    f"cluster={self.address}: the worker at {place} does not have hydroplan {own}. "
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
