"""The small file by which a running job tells the main process what share of its work is done."""

import time
from contextlib import suppress
from typing import NamedTuple

from gridpool.pipeline import SCRATCH
from gridpool.pipeline.steps import Step

#: Below the working folder, which a cluster's jobs share with the main process.
_FOLDER = SCRATCH / "progress"
_SECONDS_BETWEEN_WRITES = 0.5


class Headway(NamedTuple):
    """The share of its work that a job has done, and the seconds that this took."""

    share: float
    seconds: float


class ShareFile:
    """The file of one step. Progress is only for show, so no fault in it stops a run."""

    def __init__(self, step: Step) -> None:
        self._path = (_FOLDER / step.key).absolute()
        self._start = self._due = time.monotonic()

    def write(self, share: float) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + _SECONDS_BETWEEN_WRITES
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(f"{share:.4f} {now - self._start:.2f} .")

    def read(self) -> Headway | None:
        """None before the job has begun, and while it is writing."""
        with suppress(OSError, ValueError):
            share, seconds, _whole = self._path.read_text().split()
            return Headway(float(share), float(seconds))
        return None

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
