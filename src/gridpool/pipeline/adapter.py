"""All that gridpool knows of Snakemake's workings. The Snakefile reaches the steps through this.

Snakemake decides by file times, and gridpool by manifests. So the inputs of a current step are
marked as ancient, and an outdated step gets one more input, which is newer than any file. A rule's
script is run as it is, but in a fork of a server, where Snakemake would start a new Python.
"""

import atexit
import gc
import inspect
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
from contextlib import ExitStack, redirect_stdout, suppress
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from snakemake.exceptions import SpawnedJobError

from gridpool.errors import InputWarning, as_messages, require, say
from gridpool.files.atomic import write_text
from gridpool.pipeline import ERROR, QUIET_VARIABLE, SCRATCH, UNLOCK_VARIABLE, WITHOUT_FIGURES
from gridpool.pipeline.executors import fit_to_executor
from gridpool.pipeline.forking import ForkServer
from gridpool.pipeline.packing import Packing
from gridpool.pipeline.progress import progress_bar, share_of_run
from gridpool.pipeline.session import Session, open_packing, open_session
from gridpool.pipeline.steps import Step, read_body, read_manifest
from gridpool.report.front_page import FrontPage
from gridpool.results.folder import MANIFESTS

#: Seconds from now to the date of the input that is newer than any file.
_FAR_AHEAD = 50 * 365 * 86400
#: Snakemake has no event for these, so they are known by their words. A test holds it to them.
_WORTH_SAYING = ("Nothing to be done", "Unlocked", "Report created")
#: Snakemake's last words on any run that fails would follow the cause, and add nothing.
_GENERIC = ("Exiting because a job", "WorkflowError:\nAt least one job")
_NOT_WORTH_SAYING = ("Select jobs to execute", "Execute ", "Missing metadata", *_GENERIC)
_LOCKED = "Directory cannot be locked"


class Adapter:
    """The Snakefile's access to a study's steps, to their jobs and to the run's session.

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
        home, self._session = Path(workflow.basedir), None
        if workflow.is_main_process:
            self._session = open_session(home, files, settings)
            self._packing, self._server = self._session.packing, self._session.server
        else:
            self._packing, self._server = open_packing(home, files, settings, False), ForkServer()
            self._packing.load()
        self.graph = self._packing.graph
        gc.freeze()
        gc.enable()
        warnings.simplefilter("ignore", InputWarning)  # parts are built again, and have warned

        self._is_quiet, self._bar = bool(os.environ.get(QUIET_VARIABLE)), ExitStack()
        self._newest = SCRATCH / f"newest-{secrets.token_hex(4)}"
        self._is_locked_out = self._has_heard_error = self._has_failed = False
        self._is_interrupted = False
        if self._session:
            self._begin(self._session, logger)

    def front_page(self) -> FrontPage:
        root, steps = self.graph.root.absolute(), self.graph.steps_with_outputs
        stored = {step.rule: partial(_for_report, root, step.path.absolute()) for step in steps}
        return FrontPage(root, stored, self.graph.outline.tables)

    def inputs(self, last: Step) -> Callable[[object], list[str]]:
        """An input function, which gives the files of the jobs that this step's job needs."""

        def of_job(_wildcards: object) -> list[str]:
            packing, steps = self.packing, self.graph.steps
            paths = [path for step in packing.job(last) for path in step.needs]
            needed = {id(one): one for one in (packing.last_with(steps[p.stem]) for p in paths)}
            files = [str(p) for one in needed.values() for p in (one.path, *one.outputs.values())]
            if self._session and not self._session.status.is_current(last):
                return [*files, str(self._newest)]
            return [self._ancient(file) for file in files]

        return of_job

    @cached_property
    def packing(self) -> Packing:
        """It follows what was forced, which Snakemake tells only after reading the Snakefile."""
        workflow = self._workflow
        if session := self._session:
            if workflow.execution_settings and workflow.execution_settings.no_hooks:
                sys.exit(f"{ERROR}--no-hooks would replace results without keeping them. Omit it.")
            # The lock is on the folder. One on its files would clash with a calling workflow's.
            workflow.persistence.all_outputfiles = lambda: [self.graph.root / MANIFESTS]
            workflow.persistence.all_inputfiles = list
            session.force(self._forced())
            resources = workflow.resource_settings
            with redirect_stdout(sys.stderr):  # the estimates run users' code, which may print
                self._packing.pack(session.status, resources.cores or 1, resources.nodes)
            targets = set(workflow.dag_settings.targets if workflow.dag_settings else ())
            session.announce(figures=not (targets and targets <= {"tables", WITHOUT_FIGURES}))
        return self._packing

    def after_the_rules(self) -> None:
        ours = {step.rule for step in self.graph.steps.values()}
        for rule in self._workflow.rules:
            if rule.name in ours:
                rule.run_func = self._forking(rule)
        fit_to_executor(self._workflow)

    def _forking(self, rule: Any) -> Callable[..., None]:
        """What Snakemake is to call for a job of this rule."""
        in_a_new_python = rule.run_func
        script = os.path.join(rule.basedir.get_path_or_uri(secret_free=True), rule.script)  # noqa: PTH118

        def run(*arguments: Any) -> None:
            given = inspect.signature(in_a_new_python).bind(*arguments).arguments
            if any(given[name] for name in ("conda_env", "container_img", "env_modules")):
                return in_a_new_python(*arguments)
            params = SimpleNamespace(**dict(given["params"].items()))
            job = SimpleNamespace(
                params=params, threads=given["threads"], log=[*map(str, given["log"])]
            )
            if problem := self._server.run(script, job, given["resources"].get("tmpdir")):
                if not self._is_interrupted:
                    say(problem)
                raise SpawnedJobError  # which Snakemake takes as said

        return run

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

    def _forced(self) -> list[Step]:
        """Snakemake does not pass a forced run on through ancient inputs, so the status must."""
        if not (settings := self._workflow.dag_settings):
            return []
        named = {*settings.forcerun, *(settings.targets if settings.forcetargets else ())}
        asked = {os.path.normpath(name) for name in named}
        return [
            step
            for step in self.graph.steps.values()
            if settings.forceall
            or asked & {step.rule, *map(str, (step.path, *step.outputs.values()))}
        ]

    def on_start(self) -> None:
        assert self._session
        workflow = self._workflow
        by_manifest = {str(step.path): step for step in self.graph.steps.values()}
        jobs = list(workflow.dag.needrun_jobs())
        last = [by_manifest[path] for job in jobs for path in job.output if path in by_manifest]
        packed = [self.packing.job(step) for step in last]
        steps = [step for job in packed for step in job]
        if not workflow.resource_settings.nodes:
            self._session.warm_up(steps)
        with as_messages():
            if workflow.touch:
                refusal = "--touch cannot make outdated results current. Run again without it."
                require(not self._session.status.outdated, refusal)
            else:
                self._session.start(steps)

        # Snakemake throws away an output that is older than one of its inputs.
        os.utime(self._newest, (0, 0))
        for path in {Path(path) for job in jobs for path in job.input}:
            if path.exists() and path.stat().st_mtime > time.time():
                path.touch()
        if self._is_quiet:
            look = share_of_run(packed, lambda step: self.packing.resources.of(step).seconds)
            self._bar.enter_context(progress_bar("Running", look))

    def on_end(self, has_failed: bool) -> None:
        assert self._session
        self._has_failed = has_failed
        self._bar.close()
        # Snakemake's rate limiter leaves a timer, which would hold the exit up by a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        if not has_failed:
            self._session.finish()

    def _interrupt(self, *_: object) -> None:
        self._is_interrupted = True
        self._server.stop()
        raise KeyboardInterrupt

    def _hear(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            self._has_heard_error = True
            self._is_locked_out |= _LOCKED in str(record.msg)
            logs = getattr(record, "log", None)
            if self._is_interrupted and (logs or str(record.msg).startswith("RuleException")):
                return False
            if logs:
                # The profile hides these reports for their length, but only they say why a
                # scheduler ended a job.
                reason = getattr(record, "rule_msg", None) or ""
                say(f"A job failed; see {', '.join(logs)}. {reason}")
        return not str(record.msg).startswith(_NOT_WORTH_SAYING)

    def _is_shown(self, record: logging.LogRecord) -> bool:
        """A quiet run keeps all but Snakemake's warnings off the terminal."""
        if record.levelno >= logging.WARNING or str(record.msg).startswith(_WORTH_SAYING):
            if not (self._session and self._session.has_started):
                return True
            # Printed, a line goes above the bar. Snakemake's handler would write across it.
            say(record.getMessage())
        return False

    def _end(self, session: Session) -> None:
        gc.freeze()  # the process is ending, and a last collection would take a second
        self._bar.close()
        if self._is_locked_out:
            unlock = os.environ.get(UNLOCK_VARIABLE) or shlex.join([*sys.argv, "--unlock"])
            locked = "This folder is locked by another run, or by one that was killed."
            remedy = "If none is active, run this and then start again:"
            say("", f"{locked} {remedy}", "", f"    {unlock}")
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
