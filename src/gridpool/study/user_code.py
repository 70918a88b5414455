"""The loader of a user's class from its file, with the modules beside it that the file imports."""

import builtins
import inspect
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from gridpool.errors import InputError, require, suggest
from gridpool.model.abilities import SCHEME, Role
from gridpool.model.checks import errors_traced_to, place_of

#: The names of the modules that are loaded here begin with this.
USER_PACKAGE = "gridpool_own."


def load_class(path: Path, name: str) -> type:
    """The class from the file's present text; no cached bytecode is used."""
    with errors_traced_to([path]):
        module = _Importer(path.parent).run(path.stem, path)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    require(classes, f"{path} defines no class. Add `class {name}`.")
    require(name in classes, f"{path} has no class '{name}'. {suggest(name, classes)}")
    return classes[name]


def check_method(made: type, role: Role, where: object) -> None:
    method, arguments = role.method, role.arguments
    function = inspect.getattr_static(made, method, None)
    written = function is not None and function is not vars(role.base)[method]
    hint = " For a design, derive it from gridpool.model.Design." if role is SCHEME else ""
    require(written, f"{where}: {made.__name__} needs a method `{method}`.{hint}")
    try:
        if inspect.isfunction(function):
            inspect.signature(function).bind("self", *arguments)
    except TypeError:
        raise InputError(
            f"{place_of(function)} must take (self, {', '.join(arguments)})."
        ) from None


class _Importer:
    """The importer that runs a user's file, and prefers the modules beside it to installed ones.

    They are read afresh and kept apart from `sys.path`. So the code that runs is the code that is
    in the key, even if another folder has a module of the same name.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}

    def run(self, name: str, path: Path) -> ModuleType:
        module = self._modules[name] = ModuleType(USER_PACKAGE + name)
        sys.modules[module.__name__] = module  # dataclasses look their module up
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        hooks = vars(builtins) | {"__import__": partial(self._import, package)}
        vars(module).update(__file__=str(path), __builtins__=hooks)
        if path.is_file():
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        return module

    def _find(self, name: str) -> ModuleType | None:
        if name not in self._modules:
            stem = self._folder / name.replace(".", "/")
            file, package = stem.parent / f"{stem.name}.py", stem / "__init__.py"
            # As in Python, a folder without __init__.py yields to an installed package.
            bare = stem.is_dir() and ("." in name or not name or not find_spec(name))
            if not (package.is_file() or file.is_file() or bare):
                return None
            self.run(name, file if file.is_file() and not package.is_file() else package)
        return self._modules[name]

    def _import(
        self,
        package: str,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Any = (),
        level: int = 0,
    ) -> Any:
        above = package.rsplit(".", level - 1)[0] if level else ""
        words = [word for word in f"{above}.{name}".split(".") if word]
        top = module = self._find(words[0] if words else "") if words[:1] != ["gridpool"] else None
        if module is None:
            return builtins.__import__(name, None, None, fromlist)
        for end in range(2, len(words) + 1):
            if (inner := self._find(".".join(words[:end]))) is None:
                raise ModuleNotFoundError(f"No module named '{'.'.join(words[:end])}'")
            setattr(module, words[end - 1], inner)
            module = inner
        for word in fromlist or ():
            if not hasattr(module, word) and (inner := self._find(".".join([*words, word]))):
                setattr(module, word, inner)
        return module if fromlist else top
