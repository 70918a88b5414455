"""The words with which a run begins and ends."""

from collections.abc import Iterator
from pathlib import Path

from gridpool.errors import listing
from gridpool.pipeline.clearing import Cleared
from gridpool.pipeline.jobs import ERROR
from gridpool.pipeline.progress import duration
from gridpool.pipeline.survey import Survey

_MOST_REASONS = 6
_MOST_ERRORS = 5


def announcement(survey: Survey) -> Iterator[str]:
    plan, study = survey.plan, survey.plan.study
    catalogue = plan.catalogue
    pairs = "1 pair" if catalogue.skipped == 1 else f"{catalogue.skipped:,} pairs"
    skipped = f"; {pairs} (n, L) skipped, as L ≥ n or no design fits"
    yield (
        f"Study {study.name}: {catalogue.cells:,} cells of {study.replicates:,} replicates"
        f"{skipped if catalogue.skipped else ''}."
    )
    yield from catalogue.origins
    for rule, name in (("simulate_shard", "Simulation"), ("certify_optima", "Certification")):
        shards = plan.paths(rule)
        waiting = [path for path in shards if path not in survey.current]
        seconds = sum(plan.cost(path.stem).seconds for path in waiting)
        cost = f", roughly {duration(seconds)} of one core, plus start-up" if waiting else ""
        if shards:
            yield f"{name} jobs: {len(waiting):,} to run of {len(shards):,}{cost}."
    if reasons := survey.reasons():
        yield "Stored shards are outdated, because:"
        yield from (f"  {reason}" for reason in reasons[:_MOST_REASONS])
        if more := reasons[_MOST_REASONS:]:
            yield f"  and {len(more)} more changes"
    if survey.altered:
        yield f"Edited, cut short or copied in, and to be made again: {_files(survey.altered)}."


def what_moved(cleared: Cleared) -> Iterator[str]:
    if cleared.suspect:
        yield f"Set aside in {cleared.set_aside_in}: {_files(cleared.suspect)}."
    if cleared.kept_in:
        yield f"The earlier results are kept in {cleared.kept_in}."


def errors_since(logs: Path, start: float) -> list[str]:
    """The distinct errors in the logs written since `start`."""
    errors = set()
    for log in logs.rglob("*.log"):
        if log.stat().st_mtime >= start:
            _, marker, message = f"\n{log.read_text()}".rpartition(f"\n{ERROR}")
            if marker:
                errors.add(f"{ERROR}{message.strip()}")
    return sorted(errors)[:_MOST_ERRORS]


def _files(paths: list[Path]) -> str:
    return listing(path.name for path in paths)
