"""One run of the Snakefile: what it does and says before, during and after the jobs."""

import atexit
import gc
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from pathlib import Path

from gridpool.errors import as_messages, listing, say
from gridpool.pipeline import ERROR, FILE_SETTING, WORKFLOW
from gridpool.pipeline.clearing import claim, clear
from gridpool.pipeline.forking import ForkServer
from gridpool.pipeline.graph import FolderStatus, StepGraph, graph_of
from gridpool.pipeline.packing import Packing
from gridpool.pipeline.progress import ShareFile
from gridpool.pipeline.steps import Step, full_log
from gridpool.report.prose import counted
from gridpool.results.folder import SUMMARY
from gridpool.results.history import MOST_MB, drop_if_needless, too_large
from gridpool.simulation.journal import remove_journals
from gridpool.study.studyfile import load_study

_MOST_REASONS = 6
_MOST_ERRORS = 5
#: What is imported only once it is used, by the package that leads to it.
_LATE = {
    "tabulate": ["tabulate"],
    "matplotlib": ["matplotlib.backends.backend_pdf", "fontTools.subset"],
}
_ANNOUNCED = {
    "simulate_shard": "Shards",
    "certify_optima": "Certifications",
    "search_optima": "Searches",
    "simulate_scenario": "Scenarios",
}


#: The session that `gridpool run` has opened, for the Snakefile to take over.
_OPENED: list["Session"] = []


def open_packing(
    workflow: Path, files: Sequence[str], settings: Sequence[str], main: bool
) -> Packing:
    """The steps of the study that the command line names, or an exit with a message.

    Only the `main` process warns. A cluster job comes here too.
    """
    gc.disable()  # planning makes many objects, and next to no garbage
    # What a user's code prints would end up in the output of `--dag`.
    with as_messages(quiet=not main), redirect_stdout(sys.stderr):
        named = [s.removeprefix(FILE_SETTING) for s in settings if s.startswith(FILE_SETTING)]
        settings = [s for s in settings if not s.startswith(FILE_SETTING)]
        study = load_study([*named, *files] or [workflow / "config" / "paper.yaml"], settings)
        return Packing(graph_of(study, workflow, with_trial=main))


def open_session(workflow: Path, files: Sequence[str], settings: Sequence[str]) -> "Session":
    if _OPENED:
        return _OPENED.pop()
    packing = open_packing(workflow, files, settings, main=True)
    with as_messages():  # before the session looks at what is stored
        held = claim(packing.graph.root)
    atexit.register(held.close)
    return Session(packing)


def has_work(study: Path, settings: Sequence[str], figures: bool, runs_here: bool) -> bool:
    """Looks before Snakemake is imported. If nothing is outdated, it says what a run would."""
    session = open_session(WORKFLOW, [str(study.absolute())], settings)
    if not (steps := session.waiting(figures)):
        session.announce(figures)
        say("Nothing to be done.")
        session.say_summary()
        return False
    if runs_here:
        session.warm_up(steps)
    _OPENED.append(session)
    return True


class Session:
    """One run of a study, which announces the work, clears the folder and reports the outcome."""

    def __init__(self, packing: Packing) -> None:
        self.packing, self._graph = packing, packing.graph
        self.status, self.server = FolderStatus(packing.graph), ForkServer()
        #: Snakemake may leave the working folder before the last words are said.
        self._folder = Path.cwd()
        self.has_started = False
        #: The entry of the history that this run has made for the results that it replaces.
        self._kept: Path | None = None
        self._forced: list[Step] = []
        self._logs_before: dict[Path, tuple[int, int]] = {}

    def force(self, steps: Iterable[Step]) -> None:
        """These are to run again from the start, even if they are current."""
        self._forced = list(steps)
        self.status.force({step.path for step in self._forced})

    def waiting(self, figures: bool) -> list[Step]:
        """The steps that are to run."""
        return [one for one in self.status.outdated if figures or one is not self._graph.plots]

    def warm_up(self, steps: Iterable[Step]) -> None:
        """Have what these steps need imported for their jobs, and the first one's first."""
        distinct = {id(step.dependencies): step.dependencies for step in steps}.values()
        names = [name for one in distinct for name in one.code if name.startswith("gridpool/")]
        modules = [name.removesuffix(".py").removesuffix("/__init__") for name in names]
        modules = [name.replace("/", ".") for name in modules]
        packages = [name for one in distinct for name in one.versions]
        modules += [late for name in packages for late in _LATE.get(name, ())]
        self.server.start([*dict.fromkeys(modules)])

    def announce(self, figures: bool = True) -> None:
        graph, status = self._graph, self.status
        say(_size_of(graph), *graph.catalogue.origins)
        for rule, name in _ANNOUNCED.items():
            if steps := graph.of_rule(rule):
                waiting = [step for step in steps if not status.is_current(step)]
                say(f"{name}: {len(waiting):,} to run of {len(steps):,}.")
        if steps := self.waiting(figures):
            say(self.packing.forecast(steps))
        if reasons := status.reasons():
            stored = "searches" if graph.study.is_searched else "shards"
            say(f"Stored {stored} are outdated, because:")
            say(*(f"  {reason}" for reason in reasons[:_MOST_REASONS]))
            if more := reasons[_MOST_REASONS:]:
                say(f"  and {len(more)} more changes")
        data = graph.context.dependencies.data if graph.study.keep_inputs else {}
        if left_out := listing(too_large({name: file.path for name, file in data.items()})):
            limit = f"at most {MOST_MB} MB of data"
            say(f"The results folder keeps {limit}, and so no copy of {left_out}.")
        if altered := listing(path.name for path in status.altered):
            say(f"Edited, cut short or copied in, and to be made again: {altered}.")

    def start(self, steps: Sequence[Step]) -> None:
        """Once the folder is locked, and before these steps run."""
        self.status.force({step.path for step in steps})
        self._logs_before = self._logs()
        for step in self._forced:
            remove_journals(step.journal)
        self._kept, self.has_started = clear(self.status), True
        for step in steps:  # so that a step is done as soon as it has a manifest
            step.path.unlink(missing_ok=True)
            ShareFile(step).remove()  # a run that was killed may have left it
        self.packing.save()

    def finish(self) -> None:
        """After a run in which no job failed."""
        if self._kept and drop_if_needless(self._graph.root, self._kept):
            say("The new results equal the earlier ones, so that copy was removed again.")

    def say_failure(self) -> None:
        errors = set()
        for log, _ in self._logs().items() - self._logs_before.items():
            *_, marker, message = f"\n{log.read_text()}".rpartition(f"\n{ERROR}")
            if marker:
                errors.add(f"{ERROR}{message.strip()}")
        remedy = "The run did not finish. The next one goes on from the completed shards."
        say(*(f"\n{text}" for text in (*sorted(errors)[:_MOST_ERRORS], remedy)))

    def say_summary(self) -> None:
        """If it is current. A run removes an outdated summary's manifest before it starts."""
        step = self._graph.summary
        may_be_current = self.has_started or self.status.is_current(step)
        if may_be_current and (self._folder / step.path).exists():
            say("", (self._folder / step.root / SUMMARY).read_text(encoding="utf-8").rstrip())
            if Path.cwd() != self._folder:
                say(f"That path starts from {os.path.relpath(self._folder)}.")

    def _logs(self) -> dict[Path, tuple[int, int]]:
        """A job writes its log anew, which changes the file's identity."""
        folder = self._folder / full_log(self._graph.root / "logs")
        logs = {log: log.stat() for log in folder.glob("**/*.log")}
        return {log: (stat.st_ino, stat.st_mtime_ns) for log, stat in logs.items()}


def _size_of(graph: StepGraph) -> str:
    study, catalogue = graph.study, graph.catalogue
    if study.is_searched:
        searches = sum(len(step.task.limits) for step in graph.of_rule("search_optima"))
        return f"Study {study.name}: {counted(searches, 'search', 'searches')}."
    cells = counted(catalogue.cells, "cell", "cells")
    size = f"Study {study.name}: {cells} of {counted(study.replicates, 'replicate', 'replicates')}"
    sizes = counted(catalogue.skipped, "choice", "choices")
    skipped = f"; {sizes} of sizes skipped, with no usable design" if catalogue.skipped else ""
    return f"{size}{skipped}."
