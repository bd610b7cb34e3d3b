"""How long stages tell a caller where they are."""

from collections.abc import Callable

# Called with the stage's name, the steps done, and the steps expected (None if unknown).
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Ignore a progress report."""
