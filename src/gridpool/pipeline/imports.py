"""Follows imports, to find all the code that a file can run."""

import ast
import importlib.util
import py_compile
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from gridpool.moved import MOVED

#: The folder that holds the `gridpool` package.
LIBRARY = Path(__file__).parents[2]


class Import(NamedTuple):
    #: The dotted name, and the dots before it.
    module: str
    level: int
    #: What is taken from the module, and what it is called; empty for the module as a whole.
    name: str = ""
    alias: str = ""


@dataclass
class Reach:
    #: Files whose imports count too.
    modules: set[Path] = field(default_factory=set)
    #: The `__init__` files of gridpool's packages, of which only the imported names count.
    exporters: set[Path] = field(default_factory=set)
    #: Top-level names of installed packages.
    packages: set[str] = field(default_factory=set)


class ImportGraph:
    """Imports from gridpool or from `folder`. A module added later counts without being listed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._direct = cache(self._imported_by)
        self._module_file = cache(_module_file)

    def reach(self, entries: Iterable[Path]) -> Reach:
        found, waiting = Reach(), list(entries)
        while waiting:
            path = waiting.pop()
            if path not in found.modules:
                found.modules.add(path)
                direct = self._direct(path)
                found.exporters |= direct.exporters
                found.packages |= direct.packages
                waiting += direct.modules
        return found

    def _imported_by(self, path: Path) -> Reach:
        found = Reach()
        in_library = path.is_relative_to(LIBRARY / "gridpool")
        for wanted in _imports(path):
            words = tuple(word for word in wanted.module.split(".") if word)
            if not wanted.level and words[0] == "gridpool":
                self._add_from_library(words, wanted.name, found)
                continue
            root = path.parents[wanted.level - 1] if wanted.level else self._folder
            may_be_beside = wanted.level or not in_library
            beside = self._files_run(root, (*words, wanted.name)) if may_be_beside else []
            found.modules.update(beside)
            if not (beside or wanted.level or words[0] in sys.stdlib_module_names):
                found.packages.add(words[0])
        return found

    def _files_run(self, root: Path, words: tuple[str, ...]) -> list[Path]:
        """Importing a.b.c runs a and a.b too."""
        words = tuple(filter(None, words))
        files = (self._module_file(root, words[:end]) for end in range(1, len(words) + 1))
        return [path for path in files if path]

    def _add_from_library(self, words: tuple[str, ...], name: str, found: Reach) -> None:
        for home in MOVED.get(".".join(words)) or MOVED.get(".".join([*words, name]), ()):
            self._add_from_library(tuple(home.split(".")), "", found)
        found.exporters.update(self._files_run(LIBRARY, words[:-1]))
        path = self._module_file(LIBRARY, words)
        if path and path.name == "__init__.py" and name:
            found.exporters.add(path)
            exports = [export for export in _imports(path) if export.alias == name]
            for export in exports:
                self._add_from_library(tuple(export.module.split(".")), export.name, found)
            path = None if exports else self._module_file(LIBRARY, (*words, name)) or path
        if path:
            found.modules.add(path)


def _module_file(root: Path, words: tuple[str, ...]) -> Path | None:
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


def distrust_timestamps(source: Path) -> None:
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
