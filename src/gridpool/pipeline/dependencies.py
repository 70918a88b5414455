"""The code, data and packages that a step depends on, and the check that a job has just those.

Whatever a user's code imports or is seen to read, and whatever a parameter names, is in the key.
"""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import listing, require
from gridpool.files.digests import checksum_of, digest, file_digest, files_below
from gridpool.pipeline import code
from gridpool.pipeline.code import Import, code_hash, distrust_timestamps, module_file
from gridpool.study.parts import NAMELESS, Part, as_typed, locate, public_name
from gridpool.study.user_code import files_read, is_installed

#: It only deals work out, and no result depends on how.
_WITHOUT_EFFECT = {"joblib"}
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
        reach = code.Reach()
        for wanted in imports:
            reach.follow(wanted)
        files = {
            path.relative_to(code.LIBRARY).as_posix(): CodeFile.at(path, names)
            for path, names in reach.names.items()
        }
        packages = reach.packages - _WITHOUT_EFFECT - sys.stdlib_module_names
        return cls(files, {}, versions_of(packages))

    def __or__(self, other: "Dependencies") -> "Dependencies":
        files = self.code | other.code
        for name in self.code.keys() & other.code.keys():
            mine, theirs = self.code[name], other.code[name]
            if mine.names and theirs.names is not None and not mine.names <= theirs.names:
                files[name] = CodeFile.at(mine.path, mine.names | theirs.names)
        return Dependencies(files, self.data | other.data, self.versions | other.versions)

    @property
    def files(self) -> list[CodeFile | DataFile]:
        return [*self.code.values(), *self.data.values()]

    @cached_property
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
            require(
                found == expected,
                f"This job has {package} {found}, but the run was planned with {expected}. "
                "Start gridpool in the environment that the jobs use, without --sdm.",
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


#: The most that a folder may hold for its content to be in the key.
_MOST_FILES, _MOST_BYTES = 2_000, 2 * 10**9


class UserFiles:
    """The user's source files, data files and imports that one part of a study depends on."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._code: dict[str, CodeFile] = {}
        self._data: dict[str, DataFile] = {}
        #: What its code imports from gridpool, and from installed packages.
        self.imports: list[Import] = []
        if part.source:
            self._add_code(part.source, part.source.parent)
        for text in filter(None, part.texts()):
            self._add_named(text)
        self.dependencies = Dependencies(self._code, self._data)

    def _add_code(self, path: Path, root: Path) -> None:
        """`root` is the folder that the file's dotted name starts from."""
        # A module from elsewhere is named as if it lay beside the class, and is restored there.
        name = (Path(self._part.source_name).parent / os.path.relpath(path, root)).as_posix()
        if name in self._code and self._code[name].path != path:
            name = public_name(str(path))  # another module of the same name
        if name in self._code:
            return
        if path.suffix != ".py":  # a compiled extension
            self._data[name] = DataFile.at(path)
            return
        self._code[name] = CodeFile.at(path, is_users=True)
        for wanted in code.as_a_whole(path.read_bytes()).imports:
            self._follow(wanted, path, root)

    def _follow(self, wanted: Import, importer: Path, root: Path) -> None:
        assert self._part.source
        top, start = wanted.module.partition(".")[0], root
        if wanted.level:
            start = importer.parents[wanted.level - 1]
        may_be_beside = wanted.level or (top != "gridpool" and root == self._part.source.parent)
        beside = _files_run(start, wanted) if may_be_beside else []
        for path in beside:
            self._add_code(path, root)
        if beside or wanted.level:
            return
        if (places := _users_places(top)) is None:
            self.imports.append(wanted)
        for place in places or ():
            for path in _files_run(place.parent, wanted) or filter(Path.is_file, [place]):
                self._add_code(path, place.parent)

    def _add_named(self, text: str) -> None:
        """A user's class may look for a file or a folder from any of three places."""
        part = self._part
        if path := locate(text, part.spec.folder):
            self._data[text] = DataFile.at(path)
        if not part.source:
            return
        typed, results = as_typed(text), Path("results").resolve()
        beside_class = (Path(part.source_name).parent / text).as_posix()
        starts = [
            (text, part.spec.folder),
            (beside_class, part.source.parent),
            (f"./{text}", Path()),
        ]
        for name, start in starts:
            place = None
            with suppress(OSError, ValueError, RuntimeError):  # any text comes here, not only paths
                place = (start / Path(typed).expanduser()).resolve(strict=True)
            # A text such as "." is seldom meant as a folder, and a run changes the working folder.
            if place and Path(typed).name not in NAMELESS and not results.is_relative_to(place):
                self._add_place(name, place)

    def _add_place(self, name: str, place: Path) -> None:
        require(
            can_be_followed(place),
            f"{self._part.kind}: the folder {place} is past the limit of {_MOST_FILES:,} files or "
            f"{_MOST_BYTES / 1e9:g} GB, so its changes cannot be followed. Name the files that are "
            "used, or a smaller folder.",
        )
        known = {file.path.resolve() for file in self._data.values()}
        if any(files_below(place)) and place not in known:
            is_taken = name in self._data
            self._data[public_name(str(place)) if is_taken else name] = DataFile.at(place)


def can_be_followed(place: Path) -> bool:
    """Whether it is a file, or a folder that is small enough for a checksum."""
    sizes = [path.stat().st_size for path in islice(files_below(place), _MOST_FILES + 1)]
    return place.is_file() or (len(sizes) <= _MOST_FILES and sum(sizes) <= _MOST_BYTES)


def opened_by(parts: Sequence[Part], read: Mapping[Path, bool]) -> Dependencies:
    """Those of `files_read` that no import or parameter of these users' classes leads to."""
    followed = {place for part in parts for place in UserFiles(part).dependencies.places}
    data = {}
    for path, is_relative in read.items():
        if path.resolve() in followed:
            continue
        if path.suffix == ".py":
            distrust_timestamps(path)
        beside = [
            (Path(part.source_name).parent / path.relative_to(part.source.parent)).as_posix()
            for part in parts
            if part.source and path.is_relative_to(part.source.parent) and ".." not in path.parts
        ]
        is_sought = is_relative and path.is_relative_to(Path.cwd()) and ".." not in path.parts
        name = f"./{os.path.relpath(path)}" if is_sought else [*beside, public_name(str(path))][0]
        data[name] = DataFile.at(path, is_sought)
    return Dependencies(data=data)


def _files_run(root: Path, wanted: Import) -> list[Path]:
    """Importing a.b.c runs a and a.b too."""
    words = [word for word in (*wanted.module.split("."), wanted.name) if word]
    files = [module_file(root, ".".join(words[:end])) for end in range(1, len(words) + 1)]
    own_package = [root / "__init__.py"] if wanted.level else []
    return [path for path in (*own_package, *files) if path and path.is_file()]


def _users_places(name: str) -> list[Path] | None:
    """A package's folders, or a module's file. None if it is gridpool, or if its version stands for
    its code, as is true of any installed one but an editable install."""
    if name == "gridpool" or name in sys.stdlib_module_names:
        return None
    with suppress(ImportError, ValueError):
        if spec := find_spec(name):
            found = spec.submodule_search_locations or [spec.origin or "?"]
            places = [Path(place).absolute() for place in found]
            is_versioned = all(map(is_installed, places)) and versions_of([spec.name])
            return None if is_versioned else list(filter(Path.exists, places))
    return []
