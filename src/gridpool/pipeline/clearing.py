"""Clears a results folder for a run: nothing outdated stays in place, and nothing is lost."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gridpool.analysis import history
from gridpool.analysis.provenance import read_provenance
from gridpool.errors import InputError
from gridpool.figures.index import FIGURES, REDRAWN_FORMATS
from gridpool.files.digests import file_digest
from gridpool.files.folder import (
    COMPARISON,
    PROVENANCE,
    REPORT,
    SEALS,
    SET_ASIDE,
    SUMMARY,
    TABLES,
    table_name,
)
from gridpool.pipeline.seals import read_seal
from gridpool.pipeline.survey import Survey


class Cleared(NamedTuple):
    #: The files that no run of gridpool made as they are, and the folder that they went to.
    suspect: list[Path]
    set_aside_in: Path | None
    #: The history entry with the tables that are being replaced, and whether it is a new one.
    kept_in: Path | None
    newly_kept: bool


def clear(survey: Survey, tables_are_remade: bool) -> Cleared:
    """`tables_are_remade` says that Snakemake will make them again, even if they are current."""
    plan, root = survey.plan, survey.plan.root
    current = {root / name for seal in survey.current.values() for name in seal.files}
    tables = _existing(root, map(table_name, TABLES))
    figures = _existing(root, (f"figures/{n}.{f}" for n in FIGURES for f in REDRAWN_FORMATS))
    for subject, names in plan.figures.items():
        if plan.plots[subject].path in survey.current:  # with any that `gridpool plot` has added
            current |= {path for path in figures if path.stem in names}
    made_by_steps = [*tables, *figures, *_existing(root, [PROVENANCE, SUMMARY])]
    outdated = [path for path in made_by_steps if path not in current]

    damaged_seals = [path for path in survey.altered if path.stem in plan.steps]
    suspect = [*damaged_seals, *_unvouched(root, outdated)]
    set_aside_in = set_aside(root, suspect)

    kept_in, newly_kept = None, False
    gathered = _existing(root, [REPORT, COMPARISON])
    tables = [path for path in tables if path.exists()]
    if any(tables_are_remade or path not in current for path in tables):
        before = history.entries(root)
        kept_in = history.keep(root, [p for p in (*made_by_steps, *gathered) if p.exists()])
        newly_kept = kept_in not in before

    # The seals go last, so that a run that is killed here leaves no file without its seal.
    old_seals = [path for path in (root / SEALS).glob("*.json") if path not in survey.current]
    for path in (*outdated, *gathered, *old_seals):
        path.unlink(missing_ok=True)
    shutil.rmtree(root / ".stamps", ignore_errors=True)  # format 1 had these for seals
    return Cleared(suspect, set_aside_in, kept_in, newly_kept)


def drop_needless_copy(root: Path, cleared: Cleared) -> bool:
    """After a run: if its tables equal those that it put in the history, keep them only once."""
    if not (cleared.kept_in and cleared.newly_kept):
        return False
    kept, present = history.table_checksums(cleared.kept_in), history.table_checksums(root)
    equal = kept.items() <= present.items()
    if equal:
        shutil.rmtree(cleared.kept_in)
        with suppress(OSError):
            cleared.kept_in.parent.rmdir()
    return equal


def set_aside(root: Path, paths: list[Path]) -> Path | None:
    if not paths:
        return None
    folder = history.dated_folder(root / SET_ASIDE)
    for path in paths:
        place = folder / path.relative_to(root)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
    return folder


def _existing(root: Path, names: Iterable[str]) -> list[Path]:
    return [root / name for name in names if (root / name).is_file()]


def _unvouched(root: Path, paths: list[Path]) -> list[Path]:
    """Those that no seal lists as they are, and tables that do not belong with the provenance.

    A folder with no seals, such as one of format 1, is taken at its word.
    """
    seals = [seal for path in (root / SEALS).glob("*.json") if (seal := read_seal(path))]
    sealed = {(root / name, checksum) for seal in seals for name, checksum in seal.files.items()}

    def is_sealed(path: Path) -> bool:
        return not seals or (path, file_digest(path)) in sealed

    recorded: dict[Path, str] = {}
    if (root / PROVENANCE).is_file() and is_sealed(root / PROVENANCE):
        with suppress(InputError):
            listed = read_provenance(root / PROVENANCE).get("tables", {})
            recorded = {root / table_name(name): checksum for name, checksum in listed.items()}
    return [
        path
        for path in paths
        if not (file_digest(path) == recorded[path] if path in recorded else is_sealed(path))
    ]
