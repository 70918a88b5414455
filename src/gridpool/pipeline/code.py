"""The hash of the code that a job can run.

Comments, docstrings and formatting do not count. A user's file counts whole. Of gridpool's own
files only the classes, functions and constants count that the job reaches by name, so that an
addition beside them outdates nothing. So does any statement that may change something else when its
module is imported.
"""

import ast
import hashlib
import importlib.util
import io
import os
import pickle
import py_compile
import re
import sys
import tokenize
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from gridpool.files.digests import digest

#: The folder that holds the `gridpool` package.
LIBRARY = Path(__file__).parents[2]
#: These only find and check the code, and no result depends on how.
_WITHOUT_EFFECT = {"gridpool.pipeline.code", "gridpool.pipeline.dependencies"}
#: A name that is not an attribute. One in quotes counts too, as it may be an annotation.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
#: What a parsed module depends on, besides its source.
_PARSER = hashlib.sha256(sys.version.encode() + Path(__file__).read_bytes()).digest()
_IMPORTS = (ast.Import, ast.ImportFrom)
_LAYOUT_TOKENS = (tokenize.COMMENT, tokenize.NL, tokenize.ENCODING)


class Import(NamedTuple):
    """One name or module that an import statement asks for."""

    #: The dotted name, and the number of dots before it.
    module: str
    level: int
    #: What is taken from the module; empty for the module as a whole.
    name: str = ""

    @property
    def is_ours(self) -> bool:
        """In one of gridpool's files, whether it leads to another."""
        return self.level > 0 or self.module.partition(".")[0] == "gridpool"


class Statement:
    """A statement at the top level of a file, with the names that it gives a value."""

    def __init__(self, node: ast.stmt, defines: Collection[str] = (), is_run: bool = True) -> None:
        self.node, self.defines, self.is_run = node, defines, is_run
        self.text, self.imports = ast.unparse(node), list(_imports_in(node))
        self.uses = set() if isinstance(node, _IMPORTS) else set(_NAME.findall(self.text))

    def __getstate__(self) -> dict[str, object]:
        """Without its syntax tree, which is slow to load and has done its work."""
        return vars(self) | {"node": None}


class Module:
    """The top-level statements of one of gridpool's files, in order and by what they define."""

    def __init__(self, source: bytes, is_package: bool) -> None:
        self.is_package = is_package
        self.statements = [one for node in _body(source) for one in _statements(node, is_package)]
        self.definitions: dict[str, list[Statement]] = {}
        for statement in self.statements:
            for name in statement.defines:
                self.definitions.setdefault(name, []).append(statement)
        at_top = (one for one in self.statements if isinstance(one.node, _IMPORTS) and one.is_run)
        #: The imports of gridpool's files that run when this one is imported.
        self.imported_first = [found for one in at_top for found in one.imports if found.is_ours]
        #: The statements that may change more than the names that they define.
        self.effects = list(filter(self._has_effect, self.statements))

    def _has_effect(self, statement: Statement) -> bool:
        node = statement.node
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            return any(map(self._is_ours, node.decorator_list))  # which may register it
        if not statement.defines:
            if not isinstance(node, ast.If) or node.orelse:
                return True
            return not all(isinstance(inner, ast.Raise) for inner in node.body)
        if isinstance(node, _IMPORTS):
            return False
        called = [one.func for one in ast.walk(node) if isinstance(one, ast.Call)]
        called = [one for one in called if self._is_ours(one)]
        if any(isinstance(one, ast.Attribute) for one in called):  # such as TABLE.pop
            return True
        # The result of a function that nothing here uses may not be the reason for the call.
        return any(not ast.unparse(one).lstrip("_")[:1].isupper() for one in called) and not any(
            other.uses & {*statement.defines} for other in self.statements if other is not statement
        )

    def _is_ours(self, expression: ast.expr) -> bool:
        """Whether it starts with a name that this file or another of gridpool's defines."""
        while isinstance(expression, ast.Call | ast.Attribute | ast.Subscript):
            expression = expression.func if isinstance(expression, ast.Call) else expression.value
        definitions = self.definitions.get(getattr(expression, "id", ""), [])
        return any(
            not isinstance(one.node, _IMPORTS) or one.imports[0].is_ours for one in definitions
        )


def _body(source: bytes) -> list[ast.stmt]:
    """A file that cannot be parsed counts as empty here. Importing it will report the fault."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return []
    _drop_docstrings(tree)
    return tree.body


@lru_cache(1024)
def as_a_whole(source: bytes) -> Statement:
    """All of a file, as one statement."""
    return Statement(ast.If(ast.Constant(True), _body(source), []))


@lru_cache(1024)
def _kept_or_parsed(path: Path, source: bytes) -> Module:
    """Parsing all of gridpool's files takes seconds, so each is kept beside its bytecode."""
    kept = Path(importlib.util.cache_from_source(str(path))).with_suffix(".statements")
    key = hashlib.sha256(_PARSER + source).digest()
    with suppress(OSError):
        stored = kept.read_bytes()
        checksum, content = stored[: len(key)], stored[len(key) :]
        if checksum == hashlib.sha256(key + content).digest():
            return pickle.loads(content)
    module = Module(source, path.name == "__init__.py")
    with suppress(OSError):
        kept.parent.mkdir(exist_ok=True)
        with kept.open("wb") as file:  # what a kill or a second writer spoils fails its checksum
            content = pickle.dumps(module)
            file.write(hashlib.sha256(key + content).digest() + content)
    return module


def code_hash(path: Path, names: Collection[str] | None = None) -> str:
    """Of the effects and the definitions of those names, or of a whole Python or Snakemake file."""
    source = path.read_bytes()
    if path.suffix != ".py":  # a rule file is not Python, but is made of the same tokens
        tokens = tokenize.tokenize(io.BytesIO(source).readline)
        words = (token for token in tokens if token.type not in _LAYOUT_TOKENS)
        return digest([word.string.strip() or tokenize.tok_name[word.type] for word in words])
    if names is None:
        return digest(as_a_whole(source).text)
    module = _kept_or_parsed(path, source)
    counted = {*module.effects, *(s for name in names for s in module.definitions.get(name, ()))}
    return digest([one.text for one in module.statements if one in counted])


class Reach:
    """The definitions in gridpool that some imports lead to, and the packages that those import."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        #: By dotted name, each module that is imported on the way, and its names that are used.
        self._modules: dict[str, Module] = {}
        self._paths: dict[str, Path | None] = {}
        self._names: dict[str, set[str]] = defaultdict(set)

    @property
    def names(self) -> dict[Path, set[str]]:
        """By file. One with no name that is used is there for its effects."""
        return {
            path: self._names[dotted]
            for dotted, path in self._paths.items()
            if path and (self._names[dotted] or self._modules[dotted].effects)
        }

    def follow(self, wanted: Import, importer: str = "") -> None:
        if not wanted.is_ours:
            self.packages.add(wanted.module.partition(".")[0])
            return
        dotted = self._absolute(wanted, importer)
        found, inner = self._open(dotted), f"{dotted}.{wanted.name}"
        if found and wanted.name in found.definitions:
            self._use(dotted, wanted.name)
        elif wanted.name and module_file(LIBRARY, inner):
            self.follow(Import(inner, 0))
        elif found:
            self._use_whole(dotted)

    def _absolute(self, wanted: Import, importer: str) -> str:
        if not wanted.level:
            return wanted.module
        package = importer if self._modules[importer].is_package else importer.rpartition(".")[0]
        return importlib.util.resolve_name("." * wanted.level + wanted.module, package)

    def _open(self, dotted: str) -> Module | None:
        """As Python does, this also imports its package and all that it imports at the top."""
        if dotted in self._paths:
            return self._modules.get(dotted)
        path = None if dotted in _WITHOUT_EFFECT else module_file(LIBRARY, dotted)
        self._paths[dotted] = path
        if not path:
            return None
        found = self._modules[dotted] = _kept_or_parsed(path, path.read_bytes())
        self._open(dotted.rpartition(".")[0])
        for wanted in found.imported_first:
            module = self._absolute(wanted, dotted)
            home = self._open(module)
            if home and wanted.name and wanted.name not in home.definitions:
                self._open(f"{module}.{wanted.name}")
        self._run(dotted, found.effects)
        return found

    def _use_whole(self, dotted: str) -> None:
        """A package that is imported whole gives access to all its modules."""
        inside = sorted(LIBRARY.joinpath(*dotted.split(".")).rglob("*.py"))
        modules = [".".join(file.relative_to(LIBRARY).with_suffix("").parts) for file in inside]
        for module in (name.removesuffix(".__init__") for name in [dotted, *modules]):
            if found := self._open(module):
                for name in found.definitions:
                    self._use(module, name)

    def _use(self, dotted: str, name: str) -> None:
        if name not in self._names[dotted]:
            self._names[dotted].add(name)
            self._run(dotted, self._modules[dotted].definitions[name])

    def _run(self, dotted: str, statements: list[Statement]) -> None:
        for statement in statements:
            for name in statement.uses & self._modules[dotted].definitions.keys():
                self._use(dotted, name)
            for wanted in statement.imports:
                self.follow(wanted, dotted)


def module_file(root: Path, dotted: str) -> Path | None:
    stem = os.path.join(root, *dotted.split("."))  # noqa: PTH118 (pathlib is far slower)
    candidates = (f"{stem}/__init__.py", f"{stem}.py")
    return next(map(Path, filter(os.path.isfile, candidates)), None)


def _statements(node: ast.stmt, is_package: bool, is_run: bool = True) -> Iterator[Statement]:
    """An import of several names is split into one for each."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield Statement(node, [node.name])
    elif isinstance(node, ast.Import):
        for alias in node.names:
            name = alias.asname or alias.name.partition(".")[0]
            yield Statement(ast.Import([alias]), [name], is_run)
    elif isinstance(node, ast.ImportFrom) and node.names[0].name != "*":
        for alias in node.names:
            one = ast.ImportFrom(node.module, [alias], node.level)
            yield Statement(one, [alias.asname or alias.name], is_run)
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        singles = [one for target in targets for one in getattr(target, "elts", [target])]
        names = [*map(_name_defined_by, singles)]
        yield Statement(node, names if all(names) else ())
    elif isinstance(node, ast.If) and _is_for_types(node) and not node.orelse:
        # A package may export lazily, and then names its exports for the type checker alone.
        for inner in node.body if is_package else ():
            yield from _statements(inner, is_package, is_run=False)
    else:
        yield Statement(node)


def _name_defined_by(target: ast.expr) -> str:
    """Empty if there is none. `vars(f)["ranges"] = ...` counts as part of the definition of f."""
    if isinstance(target, ast.Name):
        return target.id
    attribute = re.fullmatch(r"vars\((\w+)\)\['ranges'\]", ast.unparse(target))
    return attribute[1] if attribute else ""


def _is_for_types(statement: ast.If) -> bool:
    return ast.unparse(statement.test) == "TYPE_CHECKING"


def _imports_in(node: ast.AST) -> Iterator[Import]:
    if isinstance(node, ast.Import):
        yield from (Import(alias.name, 0) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (Import(node.module or "", node.level, alias.name) for alias in node.names)
    elif not isinstance(node, ast.expr):  # which holds no statement
        is_skipped = isinstance(node, ast.If) and _is_for_types(node)
        for child in getattr(node, "orelse", []) if is_skipped else ast.iter_child_nodes(node):
            yield from _imports_in(child)


def _drop_docstrings(node: ast.AST) -> None:
    """Also `pass` and `...`, so that a body may gain a docstring in their place."""
    body = getattr(node, "body", None)
    if isinstance(body, list):
        body[:] = [statement for statement in body if not _does_nothing(statement)]
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            _drop_docstrings(child)


def _does_nothing(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Expr):
        return isinstance(statement.value, ast.Constant)
    return isinstance(statement, ast.Pass)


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
