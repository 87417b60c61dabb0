"""Tasks as bytes, in which a model or a share of the scenarios travels to each worker only once."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import cloudpickle

# On a worker: the objects that it holds, for each sender.
_cache: dict[str, dict[str, Any]] = {}


class Cached:
    """An object that a worker keeps its copy of, for as long as the original lives.

    The copy may gather state, such as bases, but must work without it: a new worker gets a fresh one.
    """


class WorkerLostError(Exception):
    """A worker has died, or no longer holds what it was sent."""


@dataclass(frozen=True)
class PickledTask:
    sender: str
    alive: frozenset[str]
    new: dict[str, bytes]
    task: bytes

    def __call__(self) -> Any:
        held = _cache.setdefault(self.sender, {})
        for key in held.keys() - self.alive:
            del held[key]
        if self.alive - held.keys() - self.new.keys():
            raise WorkerLostError

        class Reader(pickle.Unpickler):
            def persistent_load(self, key: str) -> Any:
                return held[key]

        for key, content in self.new.items():
            held[key] = Reader(io.BytesIO(content)).load()
        function, arguments = Reader(io.BytesIO(self.task)).load()
        return function(*arguments)


class Sender:
    """Knows what one worker holds."""

    def __init__(self) -> None:
        self.name = uuid4().hex
        self._keys: WeakKeyDictionary[Cached, str] = WeakKeyDictionary()

    def pickled(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> PickledTask:
        new: dict[str, bytes] = {}
        task = _Writer((function, arguments), self._keys, new).written()
        return PickledTask(self.name, frozenset(self._keys.values()), new, task)


class _Writer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a key for each `Cached` inside `whole`, and adds to `new` those that have none yet.

    cloudpickle also takes a function from the user's script or notebook.
    """

    def __init__(self, whole: Any, keys: WeakKeyDictionary[Cached, str], new: dict[str, bytes]) -> None:
        self.buffer, self.whole, self.keys, self.new = io.BytesIO(), whole, keys, new
        super().__init__(self.buffer, pickle.HIGHEST_PROTOCOL)

    def written(self) -> bytes:
        self.dump(self.whole)
        return self.buffer.getvalue()

    def persistent_id(self, part: Any) -> str | None:
        if not isinstance(part, Cached) or part is self.whole:
            return None
        if part not in self.keys:
            content = _Writer(part, self.keys, self.new).written()
            self.keys[part] = uuid4().hex
            self.new[self.keys[part]] = content
        return self.keys[part]


def forget(senders: list[str]) -> None:
    """Empty these senders' cache, on a worker that outlives the run."""
    for sender in senders:
        _cache.pop(sender, None)
