"""Where a long run keeps its finished steps, so that it can go on after an interruption."""

from typing import Any, Protocol, TypeAlias

Record: TypeAlias = dict[str, Any]  # numbers and arrays, by name


class Journal(Protocol):
    def recall(self, name: str) -> Record | None: ...

    def record(self, name: str, step: Record) -> None: ...


class NoJournal:
    def recall(self, name: str) -> Record | None:
        return None

    def record(self, name: str, step: Record) -> None:
        pass
