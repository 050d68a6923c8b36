"""How a long computation tells its caller where it is, without printing."""

from typing import Protocol


class Progress(Protocol):
    """Called, possibly from several threads, with a stage's name and how far it has come.

    The name may end in a colon and news of the stage, as in "searching: iteration 12".
    """

    def __call__(self, stage: str, done: int = 0, total: int | None = None) -> None: ...


def silent(stage: str, done: int = 0, total: int | None = None) -> None:
    """The `Progress` that shows nothing."""
