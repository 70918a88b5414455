"""Draws figures into files, several at a time."""

from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed

from gridpool.study.schema import Study


def render_all(study: Study, root: Path, paths: Sequence[Path], workers: int) -> None:
    """Draw the tables in `root` into `paths`, each of which names its figure and its format."""
    names = dict.fromkeys(path.stem for path in paths)
    Parallel(workers)(
        delayed(_render)(name, study, root, [path for path in paths if path.stem == name])
        for name in names
    )


def _render(name: str, study: Study, root: Path, paths: Sequence[Path]) -> None:
    # Imported here, so that only the workers pay for matplotlib and pandas.
    from gridpool.analysis.results import Results
    from gridpool.figures.style import drawn, save

    save(drawn(name, Results(study, root)), paths)
