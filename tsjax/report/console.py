"""The two displays of progress: a live bar on a terminal, plain lines in a log."""

import threading
import time

from rich import progress as rich_progress
from rich.console import Console

_SECONDS_BETWEEN_COUNTS = 10


class LiveBars(rich_progress.Progress):
    """A row for each stage, with its time."""

    def __init__(self, console: Console) -> None:
        super().__init__(
            rich_progress.SpinnerColumn(),
            "{task.description}",
            rich_progress.BarColumn(),
            rich_progress.TaskProgressColumn(text_format_no_percentage="{task.fields[count]}"),
            rich_progress.TimeElapsedColumn(),
            console=console,
            refresh_per_second=4,
        )
        self._stage_lock = threading.Lock()

    def __call__(self, stage: str, done: int = 0, total: int | None = None) -> None:
        with self._stage_lock:
            if not self.tasks or self.tasks[-1].description != stage:
                self._finish_stage()
                self.add_task(stage, total=total, count="")
            self.update(self.task_ids[-1], completed=done, count=f"{done:,}" if done else "")

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:
            self._finish_stage()
        self.stop()

    def _finish_stage(self) -> None:
        if self.tasks:
            self.update(self.task_ids[-1], completed=1, total=1)


class LogLines:
    """A line for each stage and each tenth of it or, if its length is unknown, every 10 seconds."""

    def __init__(self, console: Console) -> None:
        self._console, self._began = console, time.monotonic()
        self._lock, self._shown, self._latest = threading.Lock(), set[str](), 0.0

    def __call__(self, stage: str, done: int = 0, total: int | None = None) -> None:
        line = f"{stage} {10 * (10 * done // total)}%" if total else stage
        with self._lock:
            now = time.monotonic() - self._began
            if line in self._shown:
                if total or not done or now < self._latest + _SECONDS_BETWEEN_COUNTS:
                    return
                line = f"{stage}: {done:,}"
            self._shown.add(line)
            self._latest = now
            self._console.out(f"[{now:4.0f} s] {line}", highlight=False)
