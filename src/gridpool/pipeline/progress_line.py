"""One line of progress, for work that is done in this process. It also shows in a notebook."""

import sys
import threading
import time

from gridpool.report.prose import duration

#: Seconds before anything is shown, and between updates: on a screen, and in a log.
_PATIENCE, _ON_A_SCREEN, _IN_A_LOG = 2.0, 0.5, 20.0


class ProgressLine:
    """A context that gives a function, which is to be told what share of the work is done.

    A thread of its own shows the line, so the time runs on during one long simulation.
    """

    def __init__(self, doing: str) -> None:
        self._doing, self._start = doing, time.monotonic()
        self._share, self._width = 0.0, 0
        is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._is_rewritten = is_notebook or sys.stderr.isatty()
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> "ProgressLine":
        self._thread.start()
        return self

    def __call__(self, share: float) -> None:
        self._share = share

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._thread.join()
        if self._width:
            self._write("")
            print("\r", end="", file=sys.stderr, flush=True)

    def _follow(self) -> None:
        pause = _PATIENCE
        while not self._has_ended.wait(pause):
            pause = _ON_A_SCREEN if self._is_rewritten else _IN_A_LOG
            so_far = duration(time.monotonic() - self._start)
            done = f"about {self._share:.0%} done after" if self._share >= 0.01 else "running for"
            self._write(f"{self._doing}: {done} {so_far}")

    def _write(self, text: str) -> None:
        if self._is_rewritten:
            self._width = max(self._width, len(text))
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
