"""The content of the front page of Snakemake's report: the summary, figures, tables and claims.

They are read from the results folder only when the page is rendered.
"""

import base64
import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.report.prose import Block, Table
from gridpool.results.folder import FIGURES, TABLES, table_name

#: Of all the tables that the report holds. Any that do not fit are only named.
_TABLE_BYTES = 2_000_000


class ShownFigure(NamedTuple):
    """A figure in the report, with its caption and its picture as a data URL."""

    name: str
    caption: str
    address: str


class ShownTable(NamedTuple):
    """A table in the report, with its description, its size in bytes and its content as a URL."""

    name: str
    about: str
    size: int
    #: Empty if it is too large to be in the report.
    address: str


@dataclass(frozen=True)
class FrontPage:
    """The first page of the report, with the summary, figures, tables and claims.

    Snakemake sends this to every job, so it holds little.
    """

    folder: Path
    #: By their rules, the readers of what the jobs for tables, figures and the summary have stored.
    #: Each refuses results that are outdated.
    stored: Mapping[str, Callable[[], Any]]
    table_names: Sequence[str]

    def check(self) -> str:
        """Snakemake would report whatever files it finds, under the study as it is now."""
        for read in self.stored.values():
            read()
        return ""

    def summary(self) -> list[Block]:
        stored = self.stored["summarise_study"]()
        return [block if isinstance(block, str) else Table(*block) for block in stored]

    def figures(self) -> Iterator[ShownFigure]:
        for name, caption in self.stored["plot_figures"]().items():
            picture = self.folder / FIGURES / f"{name}.png"
            yield ShownFigure(name, caption, _data_address(picture, "image/png"))

    def tables(self) -> list[ShownTable]:
        """The smallest are the first to be taken in."""
        paths = {name: self.folder / table_name(name) for name in self.table_names}
        sizes = {name: path.stat().st_size for name, path in paths.items()}
        tables, total = [], 0
        for name in sorted(paths, key=sizes.__getitem__):
            total += sizes[name]
            address = _data_address(paths[name], "text/csv") if total <= _TABLE_BYTES else ""
            tables.append(ShownTable(name, TABLES[name], sizes[name], address))
        return sorted(tables, key=lambda table: [*TABLES].index(table.name))

    def claims(self, kind: str) -> list[dict[str, str]]:
        """The claims or the comparisons; none if not one of them applies to the study."""
        if "claims" not in self.table_names:
            return []
        text = (self.folder / table_name("claims")).read_text(encoding="utf-8")
        rows = [row for row in csv.DictReader(text.splitlines()) if row["kind"] == kind]
        return rows if any(row["verdict"] != "not applicable" for row in rows) else []


def _data_address(path: Path, media_type: str) -> str:
    """So that the report stays one file. It is in lines, since docutils refuses long ones."""
    return f"data:{media_type};base64,{base64.encodebytes(path.read_bytes()).decode().strip()}"
