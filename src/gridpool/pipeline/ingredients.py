"""The code, data and packages that go into a step, and the check that a job has just those."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import InputError
from gridpool.files.digests import digest, file_digest
from gridpool.pipeline.meaning import meaning_of


class File(NamedTuple):
    path: Path
    #: Of its bytes, which is quick to check; and of its meaning, which is what counts.
    checksum: str
    meaning: str
    #: Whether it is a user's code, and not gridpool's.
    own: bool = False

    @classmethod
    def of_code(cls, path: Path, own: bool = False) -> "File":
        return cls(path, file_digest(path), meaning_of(path), own)

    @classmethod
    def of_data(cls, path: Path) -> "File":
        checksum = file_digest(path)
        return cls(path, checksum, checksum)

    def has_changed(self) -> bool:
        if not self.path.is_file():
            return True
        if file_digest(self.path) == self.checksum:
            return False
        is_data = self.meaning == self.checksum
        return is_data or meaning_of(self.path) != self.meaning


@dataclass(frozen=True)
class Ingredients:
    """Files go by names that do not depend on where they are installed."""

    code: dict[str, File] = field(default_factory=dict)
    data: dict[str, File] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: "Ingredients") -> "Ingredients":
        return Ingredients(
            self.code | other.code, self.data | other.data, self.versions | other.versions
        )

    @cached_property
    def listed(self) -> dict[str, dict[str, str]]:
        """As seals and provenance.json record them."""
        return {
            "code": {name: file.meaning for name, file in sorted(self.code.items())},
            "data": {name: file.meaning for name, file in sorted(self.data.items())},
            "versions": dict(sorted(self.versions.items())),
        }

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.listed)

    def check_files(self) -> None:
        for file in (*self.code.values(), *self.data.values()):
            if file.has_changed():
                raise InputError(
                    f"{file.path} changed during the run. Run again to use its new content."
                )

    def check_versions(self) -> None:
        for package, expected in self.versions.items():
            found = versions_of([package]).get(package, "none")
            if found != expected:
                raise InputError(
                    f"This job has {package} {found}, but the run was planned with {expected}. "
                    "Start gridpool in the environment that the jobs use, without --sdm."
                )


def versions_of(packages: Iterable[str]) -> dict[str, str]:
    """The version of each that is installed, by the name that it is imported under."""
    return {package: found for package in packages if (found := _version(package))}


@cache
def _version(package: str) -> str | None:
    try:
        return metadata.version("pyyaml" if package == "yaml" else package)
    except metadata.PackageNotFoundError:
        # This reads the record of every installed package, so it is the last resort.
        distributions = metadata.packages_distributions().get(package)
        return metadata.version(distributions[0]) if distributions else None
