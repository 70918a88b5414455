"""What a source file means, apart from its comments, docstrings and formatting."""

import ast
import io
import tokenize
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from gridpool.files.digests import digest

_LAYOUT_TOKENS = (tokenize.COMMENT, tokenize.NL, tokenize.ENCODING)


def meaning_of(path: Path) -> str:
    """A digest that changes only if the Python or Snakemake file may now do something else."""
    return _meaning(path.name, path.read_bytes())


@lru_cache(1024)
def _meaning(name: str, source: bytes) -> str:
    # A file that cannot be parsed counts byte for byte. Running it will report the fault.
    with suppress(SyntaxError, ValueError, tokenize.TokenError):
        if not name.endswith(".py"):
            return digest(_words(source))
        tree = ast.parse(source)
        if name == "__init__.py":
            tree.body = [statement for statement in tree.body if not _only_exports(statement)]
        _drop_docstrings(tree)
        return digest(ast.unparse(tree))
    return digest(source.hex())


def _drop_docstrings(node: ast.AST) -> None:
    """Also `pass` and `...`, so that a body may gain a docstring in their place."""
    body = getattr(node, "body", None)
    if isinstance(body, list):
        body[:] = [statement for statement in body if not _does_nothing(statement)]
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):  # which holds no statement
            _drop_docstrings(child)


def _does_nothing(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Expr):
        return isinstance(statement.value, ast.Constant)
    return isinstance(statement, ast.Pass)


def _only_exports(statement: ast.stmt) -> bool:
    """A package may export more names without changing what the others do."""
    if isinstance(statement, ast.ImportFrom):
        from_library = (statement.module or "").startswith("gridpool.")
        return from_library and not any(alias.asname for alias in statement.names)
    return ast.unparse(statement).startswith("__all__ = ")


def _words(source: bytes) -> list[str]:
    """The tokens of a rule file, which is not Python but is made of the same words."""
    words = []
    for token in tokenize.tokenize(io.BytesIO(source).readline):
        if token.type not in _LAYOUT_TOKENS:
            words.append(token.string.strip() or tokenize.tok_name[token.type])
    return words
