"""All that gridpool knows of Snakemake's workings. The Snakefile reaches the steps through this.

Snakemake decides by file times, and gridpool by manifests. So the inputs of a current step are
marked as ancient, and an outdated step gets one more input, which is newer than any file.
"""

import atexit
import gc
import logging
import os
import secrets
import shlex
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from gridpool.errors import InputWarning, as_messages
from gridpool.files.atomic import write_text
from gridpool.files.digests import digest
from gridpool.pipeline import QUIET_VARIABLE, SCRATCH, UNLOCK_VARIABLE
from gridpool.pipeline.clearing import claim
from gridpool.pipeline.executors import fit_to_executor
from gridpool.pipeline.graph import FolderStatus
from gridpool.pipeline.resources import Resources
from gridpool.pipeline.session import Session, open_graph, say
from gridpool.pipeline.steps import Step, read_body, read_manifest
from gridpool.report.front_page import FrontPage

#: Seconds from now to the date of the input that is newer than any file.
_FAR_AHEAD = 50 * 365 * 86400
#: Snakemake has no event for these, so they are known by their words. A test holds it to them.
_WORTH_SAYING = ("Nothing to be done", "Unlocked", "Report created")
_NOT_WORTH_SAYING = ("Select jobs to execute", "Execute ")
_LOCKED = "Directory cannot be locked"
_OF_FAILED_JOBS = ("RuleException", "WorkflowError:\nAt least one job")

_LAUNCHER = """\
# A user's random.py in the working folder must not replace Python's, in a job or in its workers.
export PYTHONSAFEPATH=1
case "$1" in -*) exec {python} "$@" ;; esac

# A job's traceback quotes Snakemake's first line, which holds the whole step. So that line is left
# out, and after Ctrl-C the whole traceback is.
errors="$1.stderr"
trap 'rm -f "$errors"; exit 130' INT
{python} "$@" 2>"$errors"
status=$?
grep -av -e 'pickle.loads(' -e '^ *^^^' "$errors" >&2
rm -f "$errors"
exit $status
"""


class Adapter:
    """The Snakefile's access to a study's steps, to its resources and to the run's session.

    Only the main process has a session. A cluster job parses the Snakefile too.
    """

    def __init__(
        self, workflow: Any, logger: logging.Logger, ancient: Callable[[str], Any]
    ) -> None:
        self._workflow, self._ancient = workflow, ancient
        # The study is read from the files and settings as typed. Snakemake's `config` has already
        # lost repeated keys, read 010 as 8, and merged one file's range into another's.
        files = [str(file) for file in workflow.overwrite_configfiles]
        settings = workflow.config_settings.config_args or []
        gc.disable()  # planning makes many objects, and next to no garbage
        self.graph = open_graph(Path(workflow.basedir), files, settings, workflow.is_main_process)
        gc.freeze()
        gc.enable()
        warnings.simplefilter("ignore", InputWarning)  # parts are built again, and have warned
        with redirect_stdout(sys.stderr):
            self.resources = Resources(self.graph)
        sys.executable = _job_python()

        self._is_quiet = bool(os.environ.get(QUIET_VARIABLE))
        self._newest = SCRATCH / f"newest-{secrets.token_hex(4)}"
        self._is_locked_out = self._has_heard_error = self._has_failed = False
        self._is_interrupted = False
        self._session: Session | None = None
        if workflow.is_main_process:
            with as_messages():  # before the session looks at what is stored
                self._claim = claim(self.graph.root)
            self._session = Session(self.graph, self.resources)
            self._begin(self._session, logger)

    def front_page(self) -> FrontPage:
        root, steps = self.graph.root.absolute(), self.graph.steps_with_outputs
        stored = {step.rule: partial(_for_report, root, step.path.absolute()) for step in steps}
        return FrontPage(root, stored, self.graph.outline.tables)

    def inputs(self, step: Step) -> Callable[[object], list[str]]:
        """An input function, which gives the manifests and the files of the steps that it needs."""

        def of_step(_wildcards: object) -> list[str]:
            needed = [self.graph.steps[path.stem] for path in step.needs]
            files = [str(path) for one in needed for path in (one.path, *one.outputs.values())]
            if self._session and not self._status.is_current(step):
                return [*files, str(self._newest)]
            return [self._ancient(file) for file in files]

        return of_step

    def threads(self, step: Step) -> int:
        """They depend on which other steps are to run, so the status is settled first."""
        if self._session:
            _ = self._status
        return self.resources.threads(step)

    def after_the_rules(self) -> None:
        fit_to_executor(self._workflow)

    @cached_property
    def _status(self) -> FolderStatus:
        """Snakemake tells what was forced only after it has read the Snakefile."""
        assert self._session
        execution = self._workflow.execution_settings
        if execution and execution.no_hooks:
            sys.exit("error: --no-hooks would replace results without keeping them. Leave it out.")
        status = self._session.status
        self._session.force(filter(self._is_forced, self.graph.steps.values()))
        self._session.announce()
        if self._local_cores:
            self.resources.share_out(self._local_cores, status.outdated)
        return status

    @property
    def _local_cores(self) -> int | None:
        """None if the jobs go to a cluster."""
        settings = self._workflow.resource_settings
        return None if settings.nodes else settings.cores

    def _begin(self, session: Session, logger: logging.Logger) -> None:
        with as_messages():
            write_text(self._newest, self._newest.name)
        os.utime(self._newest, (time.time(), time.time() + _FAR_AHEAD))
        atexit.register(self._newest.absolute().unlink, missing_ok=True)
        atexit.register(self._end, session)

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with suppress(ValueError):  # outside the main thread
                signal.signal(signal.SIGINT, self._interrupt)
        logger.addFilter(self._hear)
        for handler in logger.handlers:
            if self._is_quiet and not isinstance(handler, logging.FileHandler):
                handler.addFilter(self._is_shown)

    def _is_forced(self, step: Step) -> bool:
        """Snakemake does not pass a forced run on through ancient inputs, so the status must."""
        settings = self._workflow.dag_settings
        if not settings:
            return False
        asked = {*settings.forcerun, *(settings.targets if settings.forcetargets else ())}
        names = {step.rule, *(str(path) for path in (step.path, *step.outputs.values()))}
        return settings.forceall or bool(names & {os.path.normpath(name) for name in asked})

    def on_start(self) -> None:
        assert self._session
        workflow = self._workflow
        by_manifest = {str(step.path): step for step in self.graph.steps.values()}
        jobs = list(workflow.dag.needrun_jobs())
        steps = [by_manifest[path] for job in jobs for path in job.output if path in by_manifest]
        with as_messages():
            if workflow.touch:
                self._session.refuse_touching()
            else:
                self._session.start(steps)

        # Snakemake throws away an output that is older than one of its inputs.
        os.utime(self._newest, (0, 0))
        for path in {Path(path) for job in jobs for path in job.input}:
            if path.exists() and path.stat().st_mtime > time.time():
                path.touch()
        if self._is_quiet:
            self._session.show_progress([step] for step in steps)

    def on_end(self, has_failed: bool) -> None:
        assert self._session
        self._has_failed = has_failed
        self._session.progress.close()
        # Snakemake's rate limiter leaves a timer, which would hold the exit up by a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        if not has_failed:
            self._session.finish()

    def _interrupt(self, *_: object) -> None:
        self._is_interrupted = True
        raise KeyboardInterrupt

    def _hear(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            self._has_heard_error = True
            self._is_locked_out |= _LOCKED in str(record.msg)
            logs = getattr(record, "log", None)
            if self._is_interrupted and (logs or str(record.msg).startswith(_OF_FAILED_JOBS)):
                return False
            if logs:
                # The profile hides these reports for their length, but only they say why a
                # scheduler ended a job.
                reason = getattr(record, "rule_msg", None) or ""
                say([f"A job failed; see {', '.join(logs)}. {reason}"])
        return not str(record.msg).startswith(_NOT_WORTH_SAYING)

    def _is_shown(self, record: logging.LogRecord) -> bool:
        """A quiet run keeps all but Snakemake's warnings off the terminal."""
        if record.levelno >= logging.WARNING or str(record.msg).startswith(_WORTH_SAYING):
            if not (self._session and self._session.has_started):
                return True
            # Printed, a line goes above the bar. Snakemake's handler would write across it.
            say([record.getMessage()])
        return False

    def _end(self, session: Session) -> None:
        gc.freeze()  # the process is ending, and a last collection would take a second
        session.progress.close()
        if self._is_locked_out:
            unlock = os.environ.get(UNLOCK_VARIABLE) or shlex.join([*sys.argv, "--unlock"])
            locked = "This folder is locked by another run, or by one that was killed."
            remedy = "If none is active, run this and then start again:"
            say(["", f"{locked} {remedy}", "", f"    {unlock}"])
        elif self._has_failed or self._is_interrupted:
            session.say_failure()
        elif session.has_started or not self._has_heard_error:
            session.say_summary()


def _for_report(root: Path, path: Path) -> Any:
    """What the step with this manifest has stored, if its results are there as it made them."""
    manifest = read_manifest(path)
    if manifest is None or manifest.altered_files(root):
        sys.exit(
            f"error: {root} is outdated or unfinished, so no report was written. "
            "Run the study to its end first, as `gridpool run --report` does."
        )
    return read_body(path)


def _job_python() -> str:
    """A command for this Python that a shell can take without quotes, as Snakemake passes it.

    The script is read by `sh`, since the folder may be mounted so that nothing in it can be
    executed.
    """
    script = _LAUNCHER.format(python=shlex.quote(sys.executable))
    launcher = SCRATCH / f"python-{digest(script)}.sh"
    if not launcher.is_file():
        with as_messages():
            write_text(launcher, script)
    return f"sh {launcher}"
