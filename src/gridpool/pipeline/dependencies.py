"""The code, data and packages that a step depends on, and the check that a job has just those."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import InputError, listing, require
from gridpool.files.digests import checksum_of, digest, file_digest, files_below
from gridpool.pipeline.code import LIBRARY, Import, Reach, code_hash, distrust_timestamps
from gridpool.study.user_code import files_read

#: They only deal work out, and no result depends on how.
_WITHOUT_EFFECT = {"joblib", "threadpoolctl"}
#: The digits of a checksum that are enough to tell files apart.
SHORT = 16


class CodeFile(NamedTuple):
    """A source file that a step depends on, with a hash that shows whether its code changed."""

    path: Path
    #: Of its bytes, which is quick to check; and of its code, which is what counts.
    checksum: str
    code_hash: str
    #: The definitions that count, if not the whole file does.
    names: frozenset[str] | None
    is_users: bool

    @classmethod
    def at(
        cls, path: Path, names: Iterable[str] | None = None, is_users: bool = False
    ) -> "CodeFile":
        distrust_timestamps(path)
        counted = None if names is None else frozenset(names)
        return cls(path, file_digest(path), code_hash(path, counted), counted, is_users)

    def has_changed(self) -> bool:
        is_edited = file_digest(self.path) != self.checksum
        return is_edited and code_hash(self.path, self.names) != self.code_hash


class DataFile(NamedTuple):
    """A data file or a folder that a step reads, with the checksum that was planned with."""

    path: Path
    checksum: str
    #: Whether a user's code opens it in the working folder, by a name of its own.
    is_sought: bool = False

    @classmethod
    def at(cls, path: Path, is_sought: bool = False) -> "DataFile":
        return cls(path, checksum_of(path), is_sought)

    def has_changed(self) -> bool:
        return checksum_of(self.path) != self.checksum


@dataclass(frozen=True)
class Dependencies:
    """The source files, data files and package versions that shape a step's results.

    Files go by names that do not depend on where they are installed.
    """

    code: dict[str, CodeFile] = field(default_factory=dict)
    data: dict[str, DataFile] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_imports(cls, imports: Iterable[Import]) -> "Dependencies":
        """All in gridpool that these lead to, and the versions of the packages."""
        reach = Reach()
        for wanted in imports:
            reach.follow(wanted)
        code = {
            path.relative_to(LIBRARY).as_posix(): CodeFile.at(path, names)
            for path, names in reach.names.items()
        }
        packages = reach.packages - _WITHOUT_EFFECT - sys.stdlib_module_names
        return cls(code, {}, versions_of(packages))

    def __or__(self, other: "Dependencies") -> "Dependencies":
        code = self.code | other.code
        for name in self.code.keys() & other.code.keys():
            mine, theirs = self.code[name], other.code[name]
            if mine.names and theirs.names is not None and not mine.names <= theirs.names:
                code[name] = CodeFile.at(mine.path, mine.names | theirs.names)
        return Dependencies(code, self.data | other.data, self.versions | other.versions)

    @property
    def files(self) -> list[CodeFile | DataFile]:
        return [*self.code.values(), *self.data.values()]

    @property
    def own_code(self) -> dict[str, CodeFile]:
        """The user's source files."""
        return {name: file for name, file in sorted(self.code.items()) if file.is_users}

    @cached_property
    def places(self) -> set[Path]:
        """Of all the files, and of those within the folders."""
        return {path.resolve() for file in self.files for path in files_below(file.path)}

    @cached_property
    def listed(self) -> Mapping[str, dict[str, str]]:
        """What a key holds of them."""
        return {
            "code": {name: file.code_hash for name, file in sorted(self.code.items())},
            "data": {name: file.checksum for name, file in sorted(self.data.items())},
            "versions": dict(sorted(self.versions.items())),
        }

    @cached_property
    def recorded(self) -> Mapping[str, dict[str, str]]:
        """As manifests and provenance.json record them.

        A file's code hash covers only what the study uses of it. Its checksum tells an edit of the
        file from a study that uses other definitions in it.
        """
        checksums = {name: file.checksum[:SHORT] for name, file in sorted(self.code.items())}
        return {**self.listed, "code_checksums": checksums}

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.listed)

    def check_files(self) -> None:
        for file in self.files:
            require(
                file.path.exists() and not file.has_changed(),
                f"{file.path} changed during the run. Run again to use its new content.",
            )
        read = files_read() if self.own_code else {}
        unforeseen = [str(path) for path in read if path.resolve() not in self.places]
        require(
            not unforeseen,
            f"Your code read {listing(unforeseen)}, which it did not when it was tried before the "
            "run, so a change to it would go unnoticed. Pass its path as a parameter.",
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
