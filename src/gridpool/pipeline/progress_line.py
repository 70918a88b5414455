"""One line of progress, for work that is done in this process. It also shows in a notebook."""

import sys
import time

from gridpool.results.prose import duration

#: Seconds before anything is shown, and between updates: on a screen, and in a log.
_PATIENCE, _ON_A_SCREEN, _IN_A_LOG = 2.0, 0.5, 20.0


class ProgressLine:
    """A context that gives a function, which is to be told what share of the work is done."""

    def __init__(self, doing: str) -> None:
        self._doing, self._start = doing, time.monotonic()
        self._due, self._width = self._start + _PATIENCE, 0
        is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._is_rewritten = is_notebook or sys.stderr.isatty()

    def __enter__(self) -> "ProgressLine":
        return self

    def __call__(self, share: float) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (_ON_A_SCREEN if self._is_rewritten else _IN_A_LOG)
        self._write(f"{self._doing}: about {share:.0%} done after {duration(now - self._start)}")

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._write("")
            print("\r", end="", file=sys.stderr, flush=True)

    def _write(self, text: str) -> None:
        if self._is_rewritten:
            self._width = max(self._width, len(text))
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
