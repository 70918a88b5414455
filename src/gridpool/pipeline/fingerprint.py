"""Fingerprints of code and data, which go into the names of the files made from them."""

import ast
import hashlib
import importlib.util
import json
import py_compile
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from gridpool.pipeline.shards import file_digest

#: The folder that holds the `gridpool` package.
LIBRARY = Path(__file__).parents[2]


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def code_files(entry: Path, *others: Path) -> dict[str, str]:
    """The digest of each file, and of all they import from gridpool or from the folder of `entry`.

    Imports are followed, so a module added later counts without being listed anywhere.
    """
    found: dict[str, str] = {}
    waiting, tried = [entry, *others], set()
    while waiting:
        path = waiting.pop()
        if str(path) in found:
            continue
        _distrust_timestamps(path)
        found[str(path)] = content = file_digest(path)
        for module, level in _imports(path, content):
            library = module.partition(".")[0] == "gridpool"
            root = path.parents[level - 1] if level else LIBRARY if library else entry.parent
            # The package's own __init__ only names its exports, and would pull in everything.
            if module != "gridpool" and (root, module) not in tried:
                tried.add((root, module))
                stem = module.replace(".", "/")
                waiting += filter(Path.is_file, (root / f"{stem}.py", root / stem / "__init__.py"))
    return found


def files_digest(files: dict[str, str]) -> str:
    """One digest that does not depend on where the files are installed."""
    return digest(sorted((Path(path).name, content) for path, content in files.items()))


@lru_cache(1024)
def _imports(path: Path, content: str) -> list[tuple[str, int]]:
    """(dotted name, leading dots) of all that may be a module. `content` keys the cache."""

    def walk(node: ast.AST) -> Iterator[tuple[str, int]]:
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            yield from ((prefix + alias.name, node.level) for alias in node.names)
        elif not isinstance(node, ast.expr):  # which holds no statement
            for child in ast.iter_child_nodes(node):
                yield from walk(child)

    try:
        names = list(walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):  # importing the file will report it
        return []
    # Importing a.b.c runs a and a.b too.
    return sorted(
        {
            (".".join(name.split(".")[:end]), level)
            for name, level in names
            for end in range(1, name.count(".") + 2)
        }
    )


def _distrust_timestamps(source: Path) -> None:
    """Have Python check the module's bytecode by content.

    By default it checks only size and mtime, so an edit that keeps both would run the old code
    under the new fingerprint.
    """
    cached = Path(importlib.util.cache_from_source(str(source)))
    with suppress(OSError):
        with cached.open("rb") as file:
            checked_by_hash = file.read(8)[4:5] == b"\x03"  # PEP 552
        if not checked_by_hash:
            mode = py_compile.PycInvalidationMode.CHECKED_HASH
            py_compile.compile(str(source), invalidation_mode=mode, quiet=2)
