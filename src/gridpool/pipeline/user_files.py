"""The files that a study's parts depend on.

Whatever a user's code imports or is seen to read, and whatever a parameter names, is in the key.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from gridpool.errors import require
from gridpool.files.digests import files_below
from gridpool.pipeline.code import Import, distrust_timestamps, module_at, module_file
from gridpool.pipeline.dependencies import CodeFile, DataFile, Dependencies, versions_of
from gridpool.study.parts import NAMELESS, Part, as_typed, locate, public_name
from gridpool.study.user_code import is_installed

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

    def _name_of(self, path: Path, root: Path) -> str:
        """A module from elsewhere is named as if it lay beside the class, and is restored there."""
        return (Path(self._part.source_name).parent / os.path.relpath(path, root)).as_posix()

    def _add_code(self, path: Path, root: Path) -> None:
        """`root` is the folder that the file's dotted name starts from."""
        name = self._name_of(path, root)
        if name in self._code and self._code[name].path != path:
            name = public_name(str(path))  # another module of the same name
        if name in self._code:
            return
        if path.suffix != ".py":  # a compiled extension
            self._data[name] = DataFile.at(path)
            return
        self._code[name] = CodeFile.at(path, is_users=True)
        for wanted in module_at(path).whole.imports:
            self._follow(wanted, path, root)

    def _follow(self, wanted: Import, importer: Path, root: Path) -> None:
        top = wanted.module.partition(".")[0]
        if wanted.level:
            for path in _files_run(importer.parents[wanted.level - 1], wanted):
                self._add_code(path, root)
            return
        assert self._part.source
        is_beside_class = root == self._part.source.parent
        if top != "gridpool" and is_beside_class and (beside := _files_run(root, wanted)):
            for path in beside:
                self._add_code(path, root)
            return

        spec = None if top == "gridpool" or top in sys.stdlib_module_names else _spec_of(top)
        if top == "gridpool" or top in sys.stdlib_module_names or (spec and _is_installed(spec)):
            self.imports.append(wanted)
        elif spec and (places := [place for place in _places_of(spec) if place.exists()]):
            for place in places:
                for path in _files_run(place.parent, wanted) or filter(Path.is_file, [place]):
                    self._add_code(path, place.parent)

    def _add_named(self, text: str) -> None:
        """A user's class may look for a file or a folder from any of three places."""
        part = self._part
        if path := locate(text, part.spec.folder):
            self._data[text] = DataFile.at(path)
        if not part.source:
            return
        typed = as_typed(text)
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
            if place and Path(typed).name not in NAMELESS and not _holds_results(place):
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


def _holds_results(place: Path) -> bool:
    return Path("results").resolve().is_relative_to(place)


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


def _spec_of(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        return find_spec(name)
    return None


def _places_of(spec: ModuleSpec) -> list[Path]:
    """A package's folders, or a module's file."""
    return [
        Path(place).absolute() for place in spec.submodule_search_locations or [spec.origin or "?"]
    ]


def _is_installed(spec: ModuleSpec) -> bool:
    """If so, its version stands for its code. That is not true of an editable install."""
    in_place = all(map(is_installed, _places_of(spec)))
    return in_place and bool(versions_of([spec.name]))
