"""Where a long run keeps its finished steps, so that it can go on after an interruption."""

from typing import Any, Protocol, TypeAlias

Step: TypeAlias = dict[str, Any]  # numbers and arrays, by name


class Journal(Protocol):
    def recall(self, name: str) -> Step | None: ...

    def record(self, name: str, step: Step) -> None: ...


class NoJournal:
    def recall(self, name: str) -> Step | None:
        return None

    def record(self, name: str, step: Step) -> None:
        pass
