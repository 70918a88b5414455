"""What the report's front page reads."""

import csv
from collections.abc import Iterator
from pathlib import Path


class LazyRows:
    """A CSV file's rows, read only when they are looped over."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __iter__(self) -> Iterator[dict[str, str]]:
        return csv.DictReader(self._path.read_text(encoding="utf-8").splitlines())
