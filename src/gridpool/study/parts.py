"""A scheme, decoder or part of a model, as a name and parameters from which a job builds it."""

import copy
import inspect
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, require
from gridpool.files.digests import content_of, digest, fields_of
from gridpool.model.abilities import ROLES, is_built_in
from gridpool.model.checks import errors_traced_to
from gridpool.model.parts import Unset
from gridpool.study.user_code import check_method, load_class

#: The last words of paths that only say where to start.
NAMELESS = ("", "..", "~")


def is_users(kind: str) -> bool:
    """Whether the kind names a user's class, as FILE.py:Class."""
    return ":" in kind


class StandIn(str):
    """The name that results give a path from outside the study's folder, which they must not hold.

    It is the file's own name, below a word that tells its folder from any other.
    """

    typed: str


def public_name(text: str) -> str:
    """A `StandIn` if the text is such a path, and otherwise the text itself."""
    with suppress(OSError, ValueError, RuntimeError):  # any text comes here, not only paths
        path = Path(os.path.normpath(Path(text).expanduser()))
        leads_out = path.is_absolute() or path.parts[:1] == ("..",)
        if leads_out and Path(text).name not in NAMELESS and Path(*path.parts[:2]).exists():
            name = StandIn(f"elsewhere-{digest(str(path.parent))[:8]}/{path.name}")
            name.typed = text
            return name
    return text


def as_typed(text: str) -> str:
    return text.typed if isinstance(text, StandIn) else text


def bare_name(text: str) -> str:
    """For a reader: of a path from outside the study's folder, only the file's own name."""
    return re.sub("^elsewhere-[0-9a-f]{8}/", "", public_name(text))


def exactly(value: Any) -> str:
    """A text that differs whenever parameters do. An object counts by its identity, since its
    `repr` may leave things out."""
    if isinstance(value, dict):
        return f"{{{exactly([*value.items()])}}}"
    if type(value) in (list, tuple):
        return f"[{', '.join(map(exactly, value))}]"
    return repr(value) if isinstance(value, str | int | float | None) else f"<{id(value)}>"


def locate(name: str, folder: Path) -> Path | None:
    """The file of that name beside the study file, or else in the working directory."""
    try:
        path = Path(as_typed(name))
        places = (folder / path.expanduser(), path.absolute())
        return next((place for place in places if place.is_file()), None)
    except (OSError, ValueError, RuntimeError):  # any text of a user's comes here, not only paths
        return None


@dataclass(frozen=True, eq=False)
class Part:
    """The recipe for one scheme, population, load model, assay or decoder, which a job can build.

    It has one value for each parameter.
    """

    #: The study key that names it.
    role: str
    kind: str
    parameters: dict[str, Any]
    #: What makes it, unless it is a class in a user's file.
    built_in: Callable[..., Any] | None
    #: Where relative paths start. What they lead to is in a job's key, but not where that lies.
    folder: Path = field(compare=False)
    #: For a scheme that tests the items of only one of the population's risk classes.
    risk_class: int | None = None
    #: What the study's other parts give for any parameter that is left `Unset`.
    defaults: dict[str, float] = field(default_factory=dict)

    @cached_property
    def id(self) -> str:
        """Equal parts have equal ids, in every study."""
        content = fields_of(self)
        if not self.source_name:  # only a user's class can tell the parameters' order
            content["parameters"] = dict(sorted(self.parameters.items()))
        content["parameters"] = exactly(content["parameters"])
        if self.built_in and not _is_ours(self.built_in):  # it was passed to `simulate`
            content["built_in"] = exactly(self.built_in)
        return digest(content_of(content))

    @property
    def is_ours(self) -> bool:
        """Whether it is one of the built-in kinds."""
        return bool(self.built_in and _is_ours(self.built_in))

    @property
    def source_name(self) -> str:
        """The file that holds a user's class, as results name it."""
        return self.kind.rpartition(":")[0]

    @property
    def class_name(self) -> str:
        return self.kind.rpartition(":")[2]

    @cached_property
    def source(self) -> Path | None:
        if not is_users(self.kind):
            return None
        name = as_typed(self.kind).rpartition(":")[0]
        path = locate(name, self.folder)
        require(path, f"no file '{name}' in {self.folder}. Give its path from the study file.")
        return path

    @cached_property
    def files_key(self) -> tuple[str, ...]:
        """Parts with the same key depend on the same files."""
        return self.role, self.kind, *self.texts()

    def texts(self) -> list[str]:
        """The texts that may name a file or a folder, however deep in lists and mappings."""
        found: list[str] = []
        with_texts(self._may_be_paths(), found.append)
        return found

    def _may_be_paths(self) -> dict[str, Any]:
        if is_users(self.kind):
            return self.parameters
        return {name: value for name, value in self.parameters.items() if name == "path"}

    def maker(self) -> Any:
        """The class or function that makes it."""
        if self.source is None:
            return self.built_in
        made = load_class(self.source, self.class_name)
        check_method(made, ROLES[self.role], self.source)
        return made

    def build(self) -> Any:
        made = self._made()
        for name, value in self.defaults.items():
            if isinstance(getattr(made, name, None), Unset):
                made = copy.copy(made)  # it may be frozen, or an instance that a user passed
                object.__setattr__(made, name, value)
        return made

    def _made(self) -> Any:
        """A text that names a file is passed on as the file's full path."""
        located = with_texts(
            self._may_be_paths(), lambda text: str(locate(text, self.folder) or as_typed(text))
        )
        maker, parameters = self.maker(), self.parameters | located
        try:
            if self.source is None:
                return maker(**parameters)
            with errors_traced_to([self.source]):
                return maker(**parameters)
        except TypeError:
            _check_arguments(maker, parameters, self.class_name)
            raise


def _is_ours(maker: Callable[..., Any]) -> bool:
    return is_built_in(maker) and "<locals>" not in maker.__qualname__


def with_texts(value: Any, replace: Callable[[str], Any]) -> Any:
    """With each text replaced, however deep. Of a mapping's keys, only outside paths are."""
    if isinstance(value, dict):
        return {
            replace(key) if _is_outside(key) else key: with_texts(item, replace)
            for key, item in value.items()
        }
    if type(value) in (list, tuple):
        return type(value)(with_texts(item, replace) for item in value)
    return replace(os.fspath(value)) if isinstance(value, str | os.PathLike) else value


def _is_outside(key: object) -> bool:
    return isinstance(key, str) and isinstance(public_name(key), StandIn)


def _check_arguments(maker: Any, parameters: dict[str, Any], name: str) -> None:
    signature = inspect.signature(maker)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no parameters"
        raise InputError(f"{name} {error}. It takes {takes}.") from None
