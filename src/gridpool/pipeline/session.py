"""One run of the Snakefile: what it does and says before, during and after the jobs."""

import atexit
import gc
import logging
import os
import shlex
import sys
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from gridpool.errors import InputError, as_messages
from gridpool.files.atomic import write_text
from gridpool.files.folder import SUMMARY
from gridpool.pipeline import CALM_VARIABLE, FILE_SETTING, UNLOCK_VARIABLE, messages
from gridpool.pipeline.clearing import Cleared, clear, drop_needless_copy
from gridpool.pipeline.plan import Plan
from gridpool.pipeline.progress import Meter
from gridpool.pipeline.seals import Step
from gridpool.pipeline.survey import Survey
from gridpool.study.cataloguing import catalogue_of
from gridpool.study.preflight import preflight
from gridpool.study.studyfile import load_study

_STARTED = time.time()
_BRAND_NEW = Path(".snakemake") / "gridpool" / "started"
#: Seconds that a job takes besides its simulation.
_FIXED_SECONDS = {"aggregate_rates": 1.5, "select_designs": 1.5, "plot_figures": 4.0}
_START_UP_SECONDS = 0.5
#: Those of Snakemake's remarks that a calm run shows.
_WORTH_SAYING = ("Nothing to be done", "Unlocked", "Report created")


def open_plan(workflow: Path, files: Sequence[str], settings: Sequence[str], main: bool) -> Plan:
    """The plan of the study that the command line names, or an exit with a message."""
    with as_messages(quiet=not main):
        named = [s.removeprefix(FILE_SETTING) for s in settings if s.startswith(FILE_SETTING)]
        settings = [s for s in settings if not s.startswith(FILE_SETTING)]
        study = load_study([*named, *files] or [workflow / "config" / "paper.yaml"], settings)
        catalogue = catalogue_of(study)
        if main:
            preflight(catalogue)
        return Plan(catalogue, workflow)


class Session:
    """Only the `main` process surveys the folder and speaks. A cluster job parses this too."""

    def __init__(self, plan: Plan, main: bool) -> None:
        self._plan = plan
        self._survey = Survey(plan) if main else None
        self._calm = bool(os.environ.get(CALM_VARIABLE))
        self._cleared: Cleared | None = None
        self._meter: Meter | None = None
        self._locked_out = self._heard_error = self._failed = False
        if self._survey:
            with as_messages():
                write_text(_BRAND_NEW, str(_STARTED))
            _say(messages.announcement(self._survey))
            atexit.register(self._end)

    def if_outdated(self, step: Step) -> list[str]:
        """A brand-new input, which has Snakemake run the step although its files are there."""
        outdated = self._survey and step.path not in self._survey.current
        return [str(_BRAND_NEW)] if outdated else []

    def start(self, jobs: Mapping[int, Iterable[str]], at_once: int, touch: bool) -> None:
        """Once the folder is locked, and before the `jobs`, given as each one's outputs."""
        assert self._survey
        plan = self._plan
        step_of = {str(step.path): step for step in plan.steps.values()}
        steps = {job: step_of[path] for job in jobs for path in jobs[job] if path in step_of}
        remade = not touch and bool(
            {plan.rates.key, plan.optima.key} & {s.key for s in steps.values()}
        )
        with as_messages():
            self._cleared = clear(self._survey, remade)
            _say(messages.what_moved(self._cleared))
            if touch and self._survey.outdated:
                raise InputError(
                    "--touch cannot make outdated results current. Run again without it."
                )
        if self._calm:
            self._meter = Meter({job: self._seconds(step) for job, step in steps.items()}, at_once)

    def _seconds(self, step: Step) -> float:
        if step.rule in ("simulate_shard", "certify_optima"):
            return _START_UP_SECONDS + self._plan.cost(step.path.stem).seconds
        return _FIXED_SECONDS.get(step.rule, _START_UP_SECONDS)

    def finish(self, failed: bool) -> None:
        self._failed = failed
        self._close_meter()
        # Snakemake's rate limiter leaves a timer, which would hold the exit up by a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        if self._cleared and not failed and drop_needless_copy(self._plan.root, self._cleared):
            _say(["The new tables equal the earlier ones, so that copy was removed again."])

    def listen(self, logger: logging.Logger) -> None:
        """Follow Snakemake's log. In a calm run, keep all but its warnings off the terminal."""
        logger.addFilter(self._hear)
        for handler in logger.handlers:
            if self._calm and not isinstance(handler, logging.FileHandler):
                handler.addFilter(self._is_shown)

    def _hear(self, record: logging.LogRecord) -> bool:
        if self._meter and str(getattr(record, "event", "")) == "job_finished":
            self._meter.finished(getattr(record, "job_id", None))
        if record.levelno >= logging.ERROR:
            self._heard_error = True
            self._locked_out |= "Directory cannot be locked" in str(record.msg)
            if logs := getattr(record, "log", None):
                # The profile hides these reports for their length, but only they say why a
                # scheduler ended a job.
                reason = getattr(record, "rule_msg", None) or ""
                _say([f"A job failed; see {', '.join(logs)}. {reason}"])
        return not str(record.msg).startswith(("Select jobs to execute", "Execute "))

    def _is_shown(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING and not str(record.msg).startswith(_WORTH_SAYING):
            return False
        if self._meter:
            # Printed, a line goes above the bar. Snakemake's handler would write across it.
            _say([record.getMessage()])
        return self._meter is None

    def _close_meter(self) -> None:
        if self._meter:
            self._meter.close()
            self._meter = None

    def _end(self) -> None:
        gc.freeze()  # the process is ending, and a last collection would take a second
        self._close_meter()
        plan = self._plan
        if self._locked_out:
            unlock = os.environ.get(UNLOCK_VARIABLE) or shlex.join([*sys.argv, "--unlock"])
            locked = "This folder is locked by another run, or by one that was killed."
            remedy = "If none is active, run this and then start again:"
            _say(["", f"{locked} {remedy}", "", f"    {unlock}"])
        elif self._failed:
            remedy = "The run did not finish. The next one goes on from the completed shards."
            errors = messages.errors_since(plan.root / "logs", _STARTED)
            _say(f"\n{text}" for text in (*errors, remedy))
        elif self._summary_is_current():
            sys.stderr.write("\n" + (plan.root / SUMMARY).read_text(encoding="utf-8"))

    def _summary_is_current(self) -> bool:
        summary = self._plan.summary
        if self._cleared:  # which removed every outdated seal
            return summary.path.exists()
        return not (self._heard_error or self.if_outdated(summary))


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)
