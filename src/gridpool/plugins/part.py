"""Builds load models, assays and decoders from their names."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.errors import InputError, require
from gridpool.plugins.own_classes import errors_traced_to, load_class
from gridpool.simulation.checks import place_of

#: The method that each role needs, and its arguments.
_METHODS = {
    "loads": ("draw", "self", "rng", "size"),
    "assay": ("read", "self", "loads", "rng"),
    "decoders": ("decode", "self", "readings"),
}


def is_own(kind: str) -> bool:
    """Whether the kind names a user's class, as FILE.py:Class."""
    return ":" in kind


def locate(name: str, folder: Path) -> Path | None:
    """The file of that name beside the study file, or else in the working directory."""
    try:
        places = (folder / Path(name).expanduser(), Path(name).absolute())
        return next((place for place in places if place.is_file()), None)
    except (OSError, ValueError, RuntimeError):  # any text of a user's comes here, not only paths
        return None


def _replace_texts(value: Any, replace: Callable[[str], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _replace_texts(item, replace) for key, item in value.items()}
    if isinstance(value, list):
        return [_replace_texts(item, replace) for item in value]
    return replace(os.fspath(value)) if isinstance(value, str | os.PathLike) else value


class Part(NamedTuple):
    """One load model, assay or decoder, with one value for each parameter."""

    role: str
    kind: str
    parameters: dict[str, Any]
    #: What makes it, unless it is a user's class.
    built_in: Any = None

    @property
    def settings(self) -> dict[str, Any]:
        """As a study file would have it. Only a user's class can tell the parameters' order."""
        parameters = self.parameters if is_own(self.kind) else dict(sorted(self.parameters.items()))
        return {"kind": self.kind} | parameters

    @property
    def source_name(self) -> str:
        return self.kind.rpartition(":")[0]

    @property
    def is_ordinal(self) -> bool:
        """Whether it is a built-in decoder that goes by the order of the readings alone."""
        return self.kind in ("paper", "retest", "comp") and not self.parameters.get("tolerance")

    def source(self, folder: Path) -> Path | None:
        """The file that holds a user's class."""
        if not is_own(self.kind):
            return None
        name = self.source_name
        path = locate(name, folder)
        require(path, f"no file '{name}' in {folder}. Give its path from the study file.")
        return path

    def data(self, folder: Path) -> dict[str, Path]:
        """Each text in the parameters that names a file. It is passed on as the full path."""
        return {text: path for text in self.texts() if (path := locate(text, folder))}

    def texts(self) -> list[str]:
        """The texts that may name a file, however deep in lists and mappings."""
        found: list[str] = []
        _replace_texts(self._paths(), found.append)
        return found

    def _paths(self) -> dict[str, Any]:
        return {k: v for k, v in self.parameters.items() if is_own(self.kind) or k == "path"}

    def build(self, folder: Path) -> Any:
        files = self.data(folder)
        located = _replace_texts(self._paths(), lambda text: str(files.get(text, text)))
        parameters = self.parameters | located
        source = self.source(folder)
        if source is None:
            return self.built_in(**parameters)
        own = load_class(source, self.kind.rpartition(":")[2])
        method, *arguments = _METHODS[self.role]
        function: Any = inspect.getattr_static(own, method, None)
        require(function, f"{source}: {own.__name__} needs a method `{method}`.")
        try:
            if inspect.isfunction(function):
                inspect.signature(function).bind(*arguments)
        except TypeError:
            raise InputError(f"{place_of(function)} must take ({', '.join(arguments)}).") from None
        signature = inspect.signature(own)
        try:
            signature.bind(**parameters)
        except TypeError as error:
            takes = ", ".join(signature.parameters) or "no parameters"
            raise InputError(f"{own.__name__} {error}. It takes {takes}.") from None
        # joblib's workers cannot import the class by name, so they build the part again.
        portable = {"__reduce_ex__": lambda *_: (self.build, (folder,))}
        with errors_traced_to([source]):
            return type(own.__name__, (own,), portable)(**parameters)
