"""The two displays of progress: a live bar on a terminal, plain lines in a log."""

import threading
import time

from rich import progress as rich_progress
from rich.console import Console

_SECONDS_BETWEEN_NEWS = 5


class LiveBars(rich_progress.Progress):
    """A row for each stage, with its time."""

    def __init__(self, console: Console) -> None:
        super().__init__(
            rich_progress.SpinnerColumn("dots" if console.encoding.startswith("utf") else "line"),
            "{task.description}",
            rich_progress.BarColumn(),
            rich_progress.TaskProgressColumn(text_format_no_percentage="{task.fields[news]}"),
            rich_progress.TimeElapsedColumn(),
            console=console,
            refresh_per_second=4,
        )
        self._stage_lock = threading.Lock()

    def __call__(self, stage: str, done: int = 0, total: int | None = None) -> None:
        stage, news = _stage_and_news(stage, done)
        with self._stage_lock:
            if not self.tasks or self.tasks[-1].description != stage:
                self._finish_stage()
                self.add_task(stage, total=total, news="")
            self.update(self.task_ids[-1], completed=done, news=news)

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:
            self._finish_stage()
        self.stop()

    def _finish_stage(self) -> None:
        if self.tasks:
            self.update(self.task_ids[-1], completed=1, total=1)


class LogLines:
    """A line for each stage and each tenth of it or, if its length is unknown, every 5 seconds."""

    def __init__(self, console: Console) -> None:
        self._console, self._began = console, time.monotonic()
        self._lock, self._shown, self._latest = threading.Lock(), set[str](), 0.0
        self._withheld: str | None = None

    def __call__(self, stage: str, done: int = 0, total: int | None = None) -> None:
        stage, news = _stage_and_news(stage, done)
        line = f"{stage} {10 * (10 * done // total)}%" if total else stage
        with self._lock:
            if line not in self._shown:
                if self._withheld:  # How the last stage ended.
                    self._print(self._withheld)
                self._shown.add(line)
                self._print(line)
            elif news and not total:
                self._withheld = f"{stage}: {news}"
                if time.monotonic() >= self._began + self._latest + _SECONDS_BETWEEN_NEWS:
                    self._print(self._withheld)

    def _print(self, line: str) -> None:
        self._latest, self._withheld = time.monotonic() - self._began, None
        self._console.out(f"[{self._latest:4.0f} s] {line}", highlight=False)


def _stage_and_news(stage: str, done: int) -> tuple[str, str]:
    """Without other news, the count is that."""
    stage, _, news = stage.partition(": ")
    return stage, news or (f"{done:,}" if done else "")
