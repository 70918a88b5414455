"""What the jobs that make tables, figures and words know of the study as a whole."""

from typing import NamedTuple

from gridpool.pipeline.dependencies import Dependencies
from gridpool.results.outline import Outline
from gridpool.study.catalogue import Catalogue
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
