"""Follows imports, to find all the code that a file can run."""

import ast
import importlib.util
import py_compile
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

#: The folder that holds the `gridpool` package.
LIBRARY = Path(__file__).parents[2]


class Import(NamedTuple):
    #: The dotted name, and the dots before it.
    module: str
    level: int
    #: What is taken from the module, and what it is called; empty for the module as a whole.
    name: str = ""
    alias: str = ""


class Reach:
    """The files that the entries import, from gridpool or from `folder`, and the other packages.

    A module added later counts without being listed anywhere. Of one of gridpool's own packages,
    only the module that defines the imported name counts.
    """

    def __init__(self, entries: Iterable[Path], folder: Path) -> None:
        self.files: set[Path] = set()
        #: Top-level names of installed packages.
        self.packages: set[str] = set()
        self._folder = folder
        self._followed: set[Path] = set()
        for entry in entries:
            self._follow_file(entry)

    def _follow_file(self, path: Path) -> None:
        if path not in self._followed:
            self._followed.add(path)
            self._add(path)
            for wanted in _imports(path):
                self._follow(wanted, path)

    def _add(self, path: Path) -> None:
        if path not in self.files:
            self.files.add(path)
            _distrust_timestamps(path)

    def _follow(self, wanted: Import, importer: Path) -> None:
        words = [word for word in wanted.module.split(".") if word]
        if not wanted.level and words[0] == "gridpool":
            self._follow_library(words, wanted.name)
            return
        root = importer.parents[wanted.level - 1] if wanted.level else self._folder
        # Importing a.b.c runs a and a.b too.
        words += [wanted.name] if wanted.name else []
        found = [_module_file(root, words[:end]) for end in range(1, len(words) + 1)]
        in_library = importer.is_relative_to(LIBRARY / "gridpool") and not wanted.level
        if any(found) and not in_library:
            for path in filter(None, found):
                self._follow_file(path)
        elif not wanted.level and words[0] not in sys.stdlib_module_names:
            self.packages.add(words[0])

    def _follow_library(self, words: list[str], name: str) -> None:
        for end in range(1, len(words) + 1):
            if parent := _module_file(LIBRARY, words[:end]):
                self._add(parent)
        path = _module_file(LIBRARY, words)
        if path is None:
            return
        if path.name == "__init__.py" and name:
            exports = [export for export in _imports(path) if export.alias == name]
            for export in exports:
                self._follow(export, path)
            if exports:
                return
            path = _module_file(LIBRARY, [*words, name]) or path
        self._follow_file(path)


def _module_file(root: Path, words: list[str]) -> Path | None:
    stem = root.joinpath(*words)
    candidates = (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
    return next((path for path in candidates if path.is_file()), None)


def _imports(path: Path) -> list[Import]:
    # A package may export lazily, and then names its exports for the type checker alone.
    return _parse_imports(path.read_bytes(), for_types_too=path.name == "__init__.py")


@lru_cache(1024)
def _parse_imports(source: bytes, for_types_too: bool) -> list[Import]:
    def walk(node: ast.AST) -> Iterator[Import]:
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield Import(alias.name, 0)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield Import(node.module or "", node.level, alias.name, alias.asname or alias.name)
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            for child in [*node.body, *node.orelse] if for_types_too else node.orelse:
                yield from walk(child)
        elif not isinstance(node, ast.expr):  # which holds no statement
            for inner in ast.iter_child_nodes(node):
                yield from walk(inner)

    try:
        return list(walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # importing the file will report it
        return []


def _distrust_timestamps(source: Path) -> None:
    """Have Python check the module's bytecode by content.

    By default it checks only size and mtime, so an edit that keeps both would run the old code
    under the new key.
    """
    cached = Path(importlib.util.cache_from_source(str(source)))
    with suppress(OSError):
        with cached.open("rb") as file:
            checked_by_hash = file.read(8)[4:5] == b"\x03"  # PEP 552
        if not checked_by_hash:
            mode = py_compile.PycInvalidationMode.CHECKED_HASH
            py_compile.compile(str(source), invalidation_mode=mode, quiet=2)
