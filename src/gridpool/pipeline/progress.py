"""How far some work has come: a bar on a terminal or in a notebook, and a few lines in a log."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from gridpool.errors import say
from gridpool.pipeline import SCRATCH
from gridpool.pipeline.steps import Step

#: Seconds before anything is shown, and between updates.
_PATIENCE, _BETWEEN_UPDATES = 1.0, 0.5
#: In a log, the next line comes after half of the time so far, within these seconds.
_SOONEST_LINE, _LATEST_LINE = 10, 600


@contextmanager
def progress_bar(
    doing: str, look: Callable[[], float] | None = None
) -> Iterator[Callable[[float], None]]:
    """Gives a function that is to be told what share of the work is done, unless `look` says it.

    A thread of its own shows the bar, so the time runs on during one long simulation.
    """
    told, has_ended = deque([0.0], maxlen=1), threading.Event()
    thread = threading.Thread(target=_show, args=(doing, look or (lambda: told[0]), has_ended))
    thread.daemon = True
    thread.start()
    try:
        yield told.append
    finally:
        has_ended.set()
        thread.join()


def _show(doing: str, share: Callable[[], float], has_ended: threading.Event) -> None:
    start, next_line = time.monotonic(), float(_SOONEST_LINE)
    if has_ended.wait(_PATIENCE):
        return
    from rich.console import Console  # rich is slow to import
    from rich.progress import Progress, SpinnerColumn

    is_a_screen = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    # In a notebook rich would want widgets, where a line that is rewritten will do.
    console = Console(stderr=True, force_terminal=is_a_screen, force_jupyter=False)
    bar = Progress(
        SpinnerColumn(),
        *Progress.get_default_columns(),
        console=console,
        transient=True,
        refresh_per_second=1 / _BETWEEN_UPDATES,
        speed_estimate_period=math.inf,
        redirect_stdout=False,
        redirect_stderr=sys.stderr.isatty(),
    )
    task = bar.add_task(doing, total=1)
    if console.is_interactive:
        with bar:
            while not has_ended.wait(_BETWEEN_UPDATES):
                bar.update(task, completed=min(share(), 0.99))  # a full bar stands still
    while not has_ended.wait(start + next_line - time.monotonic()):
        say(f"{doing}: {share():.0%} done after {next_line:.0f} s")
        next_line += min(max(next_line / 2, _SOONEST_LINE), _LATEST_LINE)


class ShareFile:
    """The small file by which a running step tells the main process what share of it is done.

    Progress is only for show, so no fault in it stops a run.
    """

    def __init__(self, step: Step) -> None:
        # Below the working folder, which a cluster's jobs share with the main process.
        self._path, self._due = SCRATCH / "progress" / step.key, 0.0

    def write(self, share: float) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + _BETWEEN_UPDATES
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(f"{share:.4f}")

    def read(self) -> float:
        """0 before the step has begun, and while it is writing."""
        with suppress(OSError, ValueError):
            return float(self._path.read_text())
        return 0.0

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def share_of_run(
    jobs: Iterable[Sequence[Step]], weight: Callable[[Step], float]
) -> Callable[[], float]:
    """A function that says what share of these jobs' steps is done, each counted by its weight."""
    waiting = [deque(steps) for steps in jobs]
    done, total = 0.0, sum(weight(step) for steps in waiting for step in steps)

    def look() -> float:
        nonlocal done
        for steps in waiting:
            while steps and steps[0].path.exists():
                done += weight(steps.popleft())
        running = [steps[0] for steps in waiting if steps]
        return (done + sum(weight(one) * ShareFile(one).read() for one in running)) / (total or 1)

    return look
