"""The study file that a user's word stands for: a path, a results folder or a shipped study."""

from pathlib import Path

from gridpool.errors import InputError, suggest
from gridpool.pipeline import WORKFLOW

#: The shipped studies, by their names.
STUDIES = {path.stem: path for path in sorted((WORKFLOW / "config").glob("*.yaml"))}


def find_study(file: str) -> Path:
    """A results folder is first turned back into a study file, with its classes and data."""
    from gridpool.results.folder import PROVENANCE, is_provenance

    path = Path(file)
    if path.is_file() and not is_provenance(path):
        return path
    if file in STUDIES and not (path.is_file() or (path / PROVENANCE).is_file()):
        return STUDIES[file]
    if path.exists():
        from gridpool.pipeline.restoring import restore  # which loads NumPy

        return restore(path)
    nearby = [str(other) for other in path.parent.glob("*.y*ml")]
    raise InputError(f"{file}: no such study. {suggest(file, [*nearby, *STUDIES])}")
