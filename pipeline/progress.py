"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
import warnings
from typing import Self

# Between two lines in a log lies this share of the time so far, within these limits: a week then takes 2000 lines.
_LINE_SHARE = 0.1
_LINE_SECONDS = (5.0, 300.0)


def duration(seconds: float) -> str:
    """In the largest unit that gives a number of at least two."""
    for unit, size in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}" if seconds < 10 * size else f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


class Progress:
    def __init__(self, title: str, shown: bool) -> None:
        self._title, self._shown = title, shown
        self._done, self._total, self._unit, self._is_budget = 0, 0, "", False
        self._started = self._printed = time.monotonic()
        self._lock = threading.Lock()
        self._bar = None
        if shown and sys.stderr.isatty():
            from rich import console, progress, table

            text = progress.TextColumn("{task.description}", markup=False, table_column=table.Column(ratio=1))
            screen = console.Console(stderr=True)
            self._bar = progress.Progress(progress.BarColumn(16), text, console=screen, transient=True, expand=True)
            self._task = self._bar.add_task(title, total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        if self._shown and self._unit:
            print(f"{self._count()} in {self._elapsed:.1f} s", file=sys.stderr)

    def begin(self, title: str) -> None:
        """A further step of the same job."""
        self._title, self._done = title, 0

    def expect(self, total: int, unit: str, is_budget: bool = False) -> None:
        """`total` is 0 where it is not known."""
        is_first, self._total, self._unit, self._is_budget = not self._unit, total, unit, is_budget
        if self._shown and is_first and not self._bar:
            print(self._count(), file=sys.stderr)

    def advance(self, amount: int) -> None:
        """For work that goes at an even rate."""
        done = self._done + amount
        self.update(done, self._elapsed * (self._total - done) / done if self._total and done else None)

    def update(self, done: int, seconds_left: float | None, *details: str) -> None:
        with self._lock:
            times = f"{duration(self._elapsed)} elapsed"
            if seconds_left is not None:
                times += f", {'at most' if self._is_budget else 'about'} {duration(seconds_left)} left"
            self._done, line = done, "; ".join(filter(None, [*details, times]))
            pause = min(max(_LINE_SHARE * self._elapsed, _LINE_SECONDS[0]), _LINE_SECONDS[1])
            if self._bar:
                text = f"{self._count()}; {line}"
                self._bar.update(self._task, description=text, completed=done, total=self._total or None)
            elif self._shown and time.monotonic() - self._printed > pause:
                self._printed = time.monotonic()
                print(f"{self._count()}; {line}", file=sys.stderr)

    def doing(self, step: str) -> None:
        """A step that has no count, and may take some seconds. It stands in the line until the next update."""
        if self._bar:
            self._bar.update(self._task, description=f"{self._title}: {step}")
        else:
            self.note(f"{self._title}: {step}")

    def note(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr)

    def warn(self, text: str) -> None:
        """What must not wait for the end of the run. With no display it is a Python warning."""
        if self._shown:
            print(f"warning: {text}", file=sys.stderr)
        else:
            warnings.warn(text, stacklevel=2)

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _count(self) -> str:
        if self._total and not self._is_budget:
            return f"{self._title}: {self._done:,} of {self._total:,} {self._unit} ({self._done / self._total:.0%})"
        budget = f" (of at most {self._total:,})" if self._total else ""
        return f"{self._title}: {self._done:,} {self._unit}{budget}"
