"""How far a run has come: one bar on a terminal, and a few plain lines anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from gridpool.pipeline.shares import Headway
from gridpool.report.prose import duration

_SECONDS_BETWEEN_LOOKS = 0.5
#: Without a terminal, the next line comes after half of the time so far, within these seconds.
_SOONEST_LINE, _LATEST_LINE = 10, 600
#: What was expected counts for this share of the work, and gives way to what is measured.
_TRUST = 0.1
#: A search cannot know how many candidates will fail. So even one that says it is nearly done is
#: given the rest of its expected time, up to this share of the time that it has taken.
_MAY_GO_ON = 0.6


class Expected(NamedTuple):
    """What one job is expected to take."""

    #: From its start to its end, on its threads.
    seconds: float
    threads: int = 1
    #: Whether it waits for all the simulations, and then runs with little beside it.
    comes_last: bool = False
    #: Asks the running job how far it has come.
    headway: Callable[[], Headway | None] | None = None


class Forecast:
    """The estimate of how much of a run is done, and of the time that is left."""

    def __init__(self, jobs: Mapping[object, Expected], at_once: int = 1) -> None:
        self._count, self._waiting = len(jobs), dict(jobs)
        self._reporting = {job: one.headway for job, one in jobs.items() if one.headway}
        self._headway: dict[object, Headway] = {}
        first = [one for one in jobs.values() if not one.comes_last]
        #: In seconds of one core.
        self._total = sum(one.seconds * one.threads for one in first) or 1.0
        longest = max((one.seconds for one in first), default=1.0)
        self._expected_pace = max(1 / at_once, longest / self._total)
        self._done = 0.0
        #: When a simulation last told of its progress, and when any job did.
        self._news_at = self._last_news_at = 0.0

    def finished(self, job: object, now: float) -> None:
        """Times are in seconds since the start of the run."""
        self._reporting.pop(job, None)
        self._headway.pop(job, None)
        if one := self._waiting.pop(job, None):
            self._last_news_at = now
            if not one.comes_last:
                self._done, self._news_at = self._done + one.seconds * one.threads, now

    def look(self, now: float) -> None:
        for job, ask in self._reporting.items():
            if (headway := ask()) and headway != self._headway.get(job):
                self._headway[job] = headway
                self._news_at = self._last_news_at = now

    def seconds_left(self, now: float) -> float:
        """The simulations end when the cores have done them all, and not before the longest."""
        running = [(self._waiting[job], headway) for job, headway in self._headway.items()]
        done = self._done + sum(one.seconds * one.threads * at.share for one, at in running)
        trust = _TRUST * self._total
        pace = (self._news_at + trust * self._expected_pace) / (done + trust)
        slowness = pace / self._expected_pace
        left = max(0.0, self._total - done) * pace
        for one, (share, seconds) in running:
            whole = (seconds + _TRUST * one.seconds * slowness) / (share + _TRUST)
            as_expected = one.seconds * max(slowness, 1) - seconds
            left = max(left, (1 - share) * whole, min(as_expected, _MAY_GO_ON * seconds))

        # Wrong estimates of the simulations say little about the speed of the machine.
        last = sum(one.seconds for one in self._waiting.values() if one.comes_last)
        last *= min(max(slowness, 1), 2)
        # A job that is long overdue is not about to end.
        silence = now - self._last_news_at
        return max(left + last - silence, silence / 4, last if left > 1e-6 else 0)

    def status(self, now: float) -> str:
        jobs = f"{self._count - len(self._waiting):,} of {self._count:,} jobs"
        return f"{jobs}, about {duration(self.seconds_left(now))} left"


class Meter:
    """The display of a run's forecast, which a thread of its own keeps up to date."""

    def __init__(self, jobs: Mapping[object, Expected], at_once: int = 1) -> None:
        self._forecast, self._start = Forecast(jobs, at_once), time.monotonic()
        self._next_line: float = _SOONEST_LINE
        self._lock, self._is_closed = threading.Lock(), threading.Event()

        console = Console(stderr=True)
        self._bar = Progress(
            TextColumn("Running"),
            BarColumn(),
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            refresh_per_second=2,
            redirect_stdout=False,
            disable=not (sys.stderr.isatty() and console.is_interactive),
        )
        self._task = self._bar.add_task(self._forecast.status(0), total=1)
        if not self._bar.disable:
            self._bar.start()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def finished(self, job: object) -> None:
        with self._lock:
            self._forecast.finished(job, time.monotonic() - self._start)

    def close(self) -> None:
        self._is_closed.set()
        self._thread.join()
        if not self._bar.disable:
            self._bar.stop()

    def _follow(self) -> None:
        while not self._is_closed.wait(_SECONDS_BETWEEN_LOOKS):
            self._show(time.monotonic() - self._start)

    def _show(self, now: float) -> None:
        if self._bar.disable and now < self._next_line:
            return
        with self._lock:
            self._forecast.look(now)
            status, left = self._forecast.status(now), self._forecast.seconds_left(now)
        if self._bar.disable:
            self._next_line = now + min(max(now / 2, _SOONEST_LINE), _LATEST_LINE)
            print(status, file=sys.stderr, flush=True)
        else:
            self._bar.update(self._task, description=status, completed=now / (now + left))
