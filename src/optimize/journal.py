"""Where a long run keeps its finished steps, so that it can go on after an interruption."""

from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]  # numbers and arrays, by name


class Journal:
    """A journal of finished steps by name. This one keeps nothing."""

    def recall(self, name: str) -> Record | None:
        return None

    def record(self, name: str, step: Record) -> None:
        pass
