"""What the jobs that make tables, figures and words know of the study as a whole."""

from typing import NamedTuple

from gridpool.pipeline.dependencies import Dependencies
from gridpool.results.outline import Outline
from gridpool.study.catalogue import Catalogue
from gridpool.study.file_parts import original_checksum
from gridpool.study.schema import Study


class Context(NamedTuple):
    """The study as a whole, for the jobs that make its tables, figures, summary and record.

    It all follows from the study's keys and the code, which those jobs' keys hold.
    """

    study: Study
    catalogue: Catalogue
    outline: Outline
    #: All that goes into the tables, and the digest of what the simulations depend on.
    dependencies: Dependencies
    fingerprint: str

    @property
    def data_checksums(self) -> dict[str, str]:
        """Of the user's data files as they were, also where an extract has stood in for one."""
        return {
            name: original_checksum(file.path) if file.path.is_file() else file.checksum
            for name, file in sorted(self.dependencies.data.items())
        }
