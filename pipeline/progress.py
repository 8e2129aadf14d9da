"""Progress on stderr: a bar on a terminal, and a line every few seconds in a log."""

import sys
import threading
import time
from typing import Self

_LINE_SECONDS = 5.0  # between two lines in a log


class Progress:
    def __init__(self, title: str, shown: bool) -> None:
        self._title, self._shown = title, shown
        self._done, self._total, self._unit = 0, 0, ""
        self._started = self._printed = time.monotonic()
        self._lock = threading.Lock()
        self._bar = None
        if shown and sys.stderr.isatty():
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            columns = (text, progress.BarColumn(), progress.TimeRemainingColumn())
            self._bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
            self._task = self._bar.add_task(title, total=None)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        if self._shown and self._unit:
            print(f"{self._line()} in {time.monotonic() - self._started:.1f} s", file=sys.stderr)

    def expect(self, total: int, unit: str) -> None:
        """`total` is 0 where it is not known."""
        self._total, self._unit = total, unit
        if self._shown and not self._bar:
            print(self._line(), file=sys.stderr)

    def advance(self, amount: int) -> None:
        with self._lock:
            self._done += amount
            if self._bar:
                self._bar.update(self._task, description=self._line(), completed=self._done, total=self._total or None)
            elif self._shown and time.monotonic() - self._printed > _LINE_SECONDS:
                self._printed = time.monotonic()
                print(self._line(), file=sys.stderr)

    def note(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr)

    def _line(self) -> str:
        share = (
            f" of {self._total:,} {self._unit} ({self._done / self._total:.0%})" if self._total else f" {self._unit}"
        )
        return f"{self._title}: {self._done:,}{share}"
