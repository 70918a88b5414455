"""The server from which jobs fork, so that none pays for a new Python and its imports.

It is a fresh process with one thread, which has run no code of a user's. The one in
`multiprocessing` would not do: its children run the main script again, and wait for joblib's idle
workers before they end.
"""

import atexit
import gc
import os
import runpy
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing import util
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path

#: Ctrl-C reaches a job only through the server, so that its workers print no tracebacks.
_PROGRAM = f"""\
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
from {__name__} import serve; serve()"""
_STOP = signal.SIGUSR1
_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM")
#: A job's threads are its workers. A user's random.py in the working folder must not replace
#: Python's, in a job or in those.
_VARIABLES = {f"{name}_THREADS": "1" for name in _LIBRARIES} | {"PYTHONSAFEPATH": "1"}


class ForkServer:
    """The handle on a server, which ends, and stops its jobs, when this process ends."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None

    def start(self, modules: Sequence[str] = ()) -> socket.socket:
        """Unless it has started. It imports these modules whenever no job is waiting."""
        if not self._socket:
            self._socket, theirs = socket.socketpair()
            command = [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *modules]
            with theirs:
                environment = os.environ | _VARIABLES
                server = subprocess.Popen(command, pass_fds=[theirs.fileno()], env=environment)
            atexit.register(server.wait)
            atexit.register(self.stop)
        return self._socket

    def stop(self) -> None:
        if self._socket:
            self._socket.close()

    def run(self, script: str, job: object, tmpdir: str) -> str | None:
        """Runs a script that knows `job` as `snakemake`. Returns why it failed, if it did."""
        mine, theirs = Pipe()
        try:
            with theirs:
                socket.send_fds(self.start(), [b"."], [theirs.fileno()])
            with mine:
                mine.send((script, job, tmpdir))
                return mine.recv()
        except (EOFError, OSError):
            return "error: A job was killed, perhaps for lack of memory."


def serve() -> None:
    """The server's program. In a job it returns too, so that the job ends as any program does."""
    gc.disable()  # modules never become garbage
    atexit.register(os._exit, 0)  # last of all: taking the modules apart would outlast a small job
    # Before that, free the semaphores of joblib's workers. The import's own hook would be too late.
    atexit.register(vars(util)["_exit_function"])
    requests, modules = socket.socket(fileno=int(sys.argv[1])), sys.argv[2:]
    jobs: list[int] = []
    sources = _sources()
    while True:
        while modules and not wait([requests], timeout=0):
            with suppress(Exception):  # the job that needs it will say what is wrong
                import_module(modules.pop(0))
        _, descriptors, *_ = socket.recv_fds(requests, 1, 1)
        jobs = [job for job in jobs if os.waitpid(job, os.WNOHANG)[0] == 0]
        if not descriptors:
            break
        gc.freeze()
        with Connection(descriptors[0]) as connection:
            if (job := os.fork()) == 0:
                requests.close()
                if _sources() != sources:  # an edit that is undone may still have been imported
                    for name in [name for name in sys.modules if name.split(".")[0] == "gridpool"]:
                        del sys.modules[name]
                return _run(connection)
        jobs.append(job)

    for job in jobs:
        os.kill(job, _STOP)
    for job in jobs:
        os.waitpid(job, 0)


def _sources() -> dict[Path, int]:
    """When each of gridpool's files last changed. No program can set that time back."""
    return {path: path.stat().st_ctime_ns for path in Path(__file__).parents[1].rglob("*.py")}


def _run(connection: Connection) -> None:
    gc.enable()
    # If the job is killed, its workers must not keep that from being noticed.
    os.register_at_fork(after_in_child=connection.close)
    if random := sys.modules.get("numpy.random"):
        random.seed()  # or a class that ignores its `rng` would draw the same in every job
    problem = None
    try:
        signal.signal(_STOP, signal.default_int_handler)
        script, job, os.environ["TMPDIR"] = connection.recv()
        runpy.run_path(script, {"snakemake": job})
    except KeyboardInterrupt:
        problem = "A job was interrupted."
    except (Exception, SystemExit) as error:
        problem = str(error) if isinstance(error, SystemExit) else f"error: {script}: {error!r}"
    signal.signal(_STOP, signal.SIG_IGN)
    with suppress(OSError):
        connection.send(problem)
