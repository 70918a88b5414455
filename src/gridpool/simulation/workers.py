"""Worker processes that stay ready for a stream of short tasks."""

import secrets
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from multiprocessing import get_context
from typing import Any, TypeVar

from gridpool.simulation.journal import Packed
from gridpool.simulation.tasks import Builder, Task

#: Workers are started only after so many seconds of work, since short work is not worth them.
_WORK_BEFORE_STARTING = 0.1
#: Tasks that wait for each worker, so that none stands idle.
_QUEUED_PER_WORKER = 8
#: A worker ends after so many seconds without a task.
_IDLE = 60
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
#: In a worker, the parts that it has built for the latest `Workers`.
_BUILDERS: dict[str, Builder] = {}

T = TypeVar("T")


class Workers:
    """A number of joblib's worker processes. Until they are ready, this process does the work."""

    def __init__(self, count: int, builder: Builder) -> None:
        self._count, self._builder = count, builder
        self._executor: Any = None
        self._starting: list[Future[None]] = []
        self._seconds_worked = 0.0
        #: Workers outlive this object, but their parts must not: a user may edit a class.
        self._name = secrets.token_hex(8)

    def run(self, tasks: Iterable[tuple[T, Task | Packed]]) -> Iterator[tuple[T, Packed]]:
        """Each task's counts, with its tag and in order. Counts in place of a task pass through."""
        waiting: deque[tuple[T, Packed | Future[Packed]]] = deque()
        for tag, task in tasks:
            waiting.append((tag, self._start(task) if isinstance(task, Task) else task))
            while waiting and self._is_due(waiting[0][1], len(waiting)):
                yield _finished(*waiting.popleft())
        while waiting:
            yield _finished(*waiting.popleft())

    def _is_due(self, first: Packed | Future[Packed], waiting: int) -> bool:
        return isinstance(first, Packed) or waiting > _QUEUED_PER_WORKER * self._count

    def _start(self, task: Task) -> Packed | Future[Packed]:
        if self._count > 1 and not self._executor and self._seconds_worked > _WORK_BEFORE_STARTING:
            self._executor = self._forked() if _can_fork() else self._spawned()
            self._starting = [self._executor.submit(_get_ready) for _ in range(self._count)]
        if any(one.done() for one in self._starting):
            return self._executor.submit(_run, self._name, task)
        start = time.perf_counter()
        counts = Packed(task.run(1, self._builder))
        self._seconds_worked += time.perf_counter() - start
        return counts

    def _forked(self) -> Any:
        """They are ready at once, with all that this process has imported and built."""
        from joblib.externals.loky import ProcessPoolExecutor

        _BUILDERS.clear()
        _BUILDERS[self._name] = self._builder
        executor = ProcessPoolExecutor(
            self._count, timeout=_IDLE, context=get_context("fork"), initializer=_after_the_fork
        )
        weakref.finalize(self, executor.shutdown)
        return executor

    def _spawned(self) -> Any:
        """Those that `joblib.Parallel` uses, which would fail after plain ones of loky's."""
        from joblib.executor import get_memmapping_executor

        return get_memmapping_executor(self._count, timeout=_IDLE, env=_ONE_THREAD, max_nbytes=None)


def _can_fork() -> bool:
    """A fork is not safe in a process with other threads, such as a notebook's kernel."""
    return sys.platform == "linux" and threading.active_count() == 1


def _finished(tag: T, counts: Packed | Future[Packed]) -> tuple[T, Packed]:
    return tag, counts if isinstance(counts, Packed) else counts.result()


def _after_the_fork() -> None:
    """Gives a worker one thread, and the real streams in place of those that a job collects."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__


def _get_ready() -> None:
    """Importing this module is most of a worker's start."""


def _run(name: str, task: Task) -> Packed:
    if name not in _BUILDERS:
        _BUILDERS.clear()
        _BUILDERS[name] = Builder()
    return Packed(task.run(1, _BUILDERS[name]))
