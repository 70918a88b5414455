"""Builds load models, assays and decoders from their names. A built-in one is listed here."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gridpool import model
from gridpool.errors import InputError, require, suggest
from gridpool.simulation.checks import place_of
from gridpool.study.plugins import load_class, pointing_at


def _ct_file(path: str | None = None, column: str | None = None) -> model.CtValues:
    from gridpool.files.measures import read_ct_column

    require(isinstance(path, str), "ct_file needs one path: {kind: ct_file, path: FILE}.")
    require(isinstance(column, str | None), "column must be one header.")
    return model.CtValues(read_ct_column(Path(str(path)), column))


BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "loads": {"uniform": model.Uniform, "ct_mixture": model.CtMixture, "ct_file": _ct_file},
    "assay": {"ideal": model.Ideal, "qpcr": model.Qpcr},
    "decoders": {
        "paper": model.Paper,
        "retest": model.Retest,
        "comp": model.Comp,
        "posterior": model.Posterior,
    },
}
#: The method that each role needs, and its arguments.
_METHODS = {
    "loads": ("draw", "self", "rng", "size"),
    "assay": ("read", "self", "loads", "rng"),
    "decoders": ("decode", "self", "readings"),
}


def is_own(kind: str) -> bool:
    """Whether the kind names a user's class, as FILE.py:Class."""
    return ":" in kind


def canonical_kind(role: str, typed: str) -> str:
    if is_own(typed):
        return str(typed)
    if typed.casefold() not in BUILT_IN[role]:
        remedy = "Write FILE.py:Class." if ".py" in typed else suggest(typed, BUILT_IN[role])
        raise InputError(f"unknown kind '{typed}'. {remedy}")
    return typed.casefold()


def accepted_parameters(role: str, kind: str) -> list[str]:
    # K is an axis of the grid.
    return [name for name in inspect.signature(BUILT_IN[role][kind]).parameters if name != "K"]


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

    @property
    def is_ordinal(self) -> bool:
        """Whether it is a built-in decoder that goes by the order of the readings alone."""
        return self.kind in ("paper", "retest", "comp") and not self.parameters.get("tolerance")

    def source(self, folder: Path) -> Path | None:
        """The file that holds a user's class."""
        if not is_own(self.kind):
            return None
        name = self.kind.rpartition(":")[0]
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
            return BUILT_IN[self.role][self.kind](**parameters)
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
        with pointing_at([source]):
            return type(own.__name__, (own,), portable)(**parameters)
