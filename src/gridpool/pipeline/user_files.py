"""The files that a study's parts depend on.

Whatever a user's code imports, or a parameter names, is either in the key or named in a warning.
"""

import os
import sys
import sysconfig
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, source_from_cache
from itertools import islice
from pathlib import Path
from types import FrameType
from typing import Any

from gridpool.errors import listing, warn
from gridpool.pipeline.code import LIBRARY, Import, module_at, module_file
from gridpool.pipeline.dependencies import CodeFile, DataFile, Dependencies, versions_of
from gridpool.study.parts import Part, locate
from gridpool.study.user_code import USER_PACKAGE

#: The most that a folder may hold for its content to be in the key.
_MOST_FILES, _MOST_BYTES = 2_000, 2 * 10**9
_NOT_DATA = ("__pycache__", "results")
_SYSTEM = ("/dev", "/proc", "/sys", "/etc", "/usr/share", "/usr/lib")
_UNNOTICED = "so a change to it will not make the results outdated"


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
            name = path.as_posix()  # another module of the same name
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
        elif not wanted.is_optional:
            warn(
                f"{importer} imports {top}, whose file was not found, {_UNNOTICED}. Put it beside "
                "the class, or import it at the top of the file."
            )

    def _add_named(self, text: str) -> None:
        """A user's class may look for a file or a folder from any of three places."""
        part = self._part
        if path := locate(text, part.folder):
            self._data[text] = DataFile.at(path)
        if not part.source:
            return
        beside_class = os.path.join(Path(part.source_name).parent, text)  # noqa: PTH118 (as typed)
        starts = [
            (text, part.folder),
            (beside_class, part.source.parent),
            (f"./{text}", Path.cwd()),
        ]
        for name, start in starts:
            with suppress(OSError, ValueError, RuntimeError):  # any text comes here, not only paths
                self._add_place(name, start / Path(text).expanduser())

    def _add_place(self, name: str, place: Path) -> None:
        files = list(islice(_files_below(place), _MOST_FILES + 1))
        if len(files) > _MOST_FILES or sum(path.stat().st_size for path in files) > _MOST_BYTES:
            warn(
                f"{self._part.kind}: the folder {place} is too large to follow, {_UNNOTICED}. Name "
                "the files that are used."
            )
            return
        known = {file.path.resolve() for file in self._data.values()}
        for path in files:
            if path.resolve() not in known:
                inside = "" if path == place else f"/{path.relative_to(place).as_posix()}"
                self._data[name + inside] = DataFile.at(path)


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
    in_place = all(map(_is_in_environment, _places_of(spec)))
    return in_place and bool(versions_of([spec.name]))


def _is_in_environment(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts))


def _files_below(place: Path) -> Iterator[Path]:
    if place.is_file():
        yield place
    for folder, inner, names in os.walk(place, followlinks=True):
        inner[:] = sorted(
            name for name in inner if not name.startswith(".") and name not in _NOT_DATA
        )
        yield from filter(Path.is_file, (Path(folder, name) for name in sorted(names)))


#: One set for each `watching` that is under way.
_watchers: list[set[str]] = []


@contextmanager
def watching() -> Iterator[set[str]]:
    """Yields a set, which collects the files that users' code opens to read."""
    _install_hook()
    _watchers.append(set())
    try:
        yield _watchers[-1]
    finally:
        _watchers.pop()


@cache
def _install_hook() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if not (_watchers and event == "open"):
        return
    path, _, flags = arguments
    if isinstance(path, int) or flags & os.O_WRONLY:
        return
    frame: FrameType | None = sys._getframe()
    while frame and not str(frame.f_globals.get("__name__")).startswith(USER_PACKAGE):
        frame = frame.f_back
    if frame:
        _watchers[-1].add(os.fsdecode(path))


def warn_of_unfollowed(opened: Collection[str], dependencies: Dependencies) -> None:
    followed = {file.path.resolve() for file in dependencies.files}
    ignored = [*_SYSTEM, sysconfig.get_path("stdlib"), str(LIBRARY / "gridpool")]
    unfollowed = set()
    for name in opened:
        with suppress(ValueError):
            name = source_from_cache(name)
        path = Path(name).resolve()
        is_ignored = _is_in_environment(path) or any(map(path.is_relative_to, ignored))
        if path.is_file() and path not in followed and not is_ignored:
            unfollowed.add(os.path.relpath(path))
    if unfollowed:
        warn(
            f"Your code reads {listing(sorted(unfollowed))}. No parameter names that, and no "
            f"import statement leads to it, {_UNNOTICED}. Pass its path as a parameter."
        )
