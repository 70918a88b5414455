"""What the report's front page shows. The files are read only when the page is rendered."""

import base64
import csv
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FrontPage:
    folder: Path
    #: The name of the main figure.
    figure: str

    def findings(self) -> list[str]:
        """The summary's last paragraph, without its closing pointer to the folder."""
        return self._summary().rpartition("\n\n")[2].splitlines()[:-1]

    def optima(self) -> str:
        return self._summary().rpartition("\n\n")[0]

    def image(self) -> str:
        """As a data address, so that the report stays one file. docutils refuses long lines."""
        content = (self.folder / "figures" / f"{self.figure}.png").read_bytes()
        return f"data:image/png;base64,{base64.encodebytes(content).decode()}"

    def rows(self, kind: str) -> list[dict[str, str]]:
        """The claims or the comparisons; none if not one of them applies to the study."""
        text = (self.folder / "tables" / "claims.csv").read_text(encoding="utf-8")
        rows = [row for row in csv.DictReader(text.splitlines()) if row["kind"] == kind]
        return rows if any(row["verdict"] != "not applicable" for row in rows) else []

    def _summary(self) -> str:
        return (self.folder / "summary.txt").read_text(encoding="utf-8")
