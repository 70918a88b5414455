"""The loader of a user's class and of the modules beside it, and the watch on what they read."""

import builtins
import inspect
import json
import os
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.util import find_spec, source_from_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from gridpool.errors import InputError, require, suggest
from gridpool.model.abilities import SCHEME, Role, errors_traced_to, place_of

#: The names of the modules that are loaded here begin with this.
USER_PACKAGE = "gridpool_own."
#: The variable that names the file in which a process and its workers note what is read.
_NOTES = "GRIDPOOL_FILES_READ"
#: The names under which a rule's script runs.
_SCRIPTS = ("__main__", "<run_path>")
_NOT_THE_USERS = (
    *("/proc", "/sys", "/etc", "/usr/share", "/usr/lib"),
    sysconfig.get_path("stdlib"),
    str(Path(__file__).parents[1]),
)
_real_path = cache(os.path.realpath)


def load_class(path: Path, name: str) -> type:
    """The class from the file's present text; no cached bytecode is used."""
    _install_hook()
    with errors_traced_to([path]):
        module = _Importer(path.parent).run(path.stem, path)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    require(classes, f"{path} defines no class. Add `class {name}`.")
    require(name in classes, f"{path} has no class '{name}'. {suggest(name, classes)}")
    return classes[name]


def check_method(made: type, role: Role[Any], where: object) -> None:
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


@contextmanager
def watching() -> Iterator[None]:
    """Within it, `files_read` knows what users' code has opened, here or in a worker."""
    with tempfile.NamedTemporaryFile() as notes:
        os.environ[_NOTES] = notes.name
        try:
            yield
        finally:
            del os.environ[_NOTES]


def files_read() -> dict[Path, bool]:
    """Each of the user's files that was read, and whether it was sought in the working folder."""
    found = {}
    for line in Path(os.environ.get(_NOTES, os.devnull)).read_text().split("\n")[:-1]:
        name, is_relative = json.loads(line)
        with suppress(ValueError):
            name = source_from_cache(name)
        if Path(name).is_file() and not is_installed(Path(name).resolve()):
            found[Path(name)] = is_relative
    return dict(sorted(found.items()))


@cache
def is_installed(path: Path | str) -> bool:
    """Whether it belongs to the system, to Python or to a package, and not to the user."""
    in_a_package = {"site-packages", "dist-packages"} & set(Path(path).parts)
    return bool(in_a_package) or any(map(Path(path).is_relative_to, _NOT_THE_USERS))


@cache
def _install_hook() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or _NOTES not in os.environ:
        return
    path, flags = arguments[0], arguments[2] if event == "open" else os.O_RDONLY
    if isinstance(path, int) or flags & (os.O_WRONLY | os.O_TRUNC):
        return
    name = Path(os.fsdecode(path))
    # Most files are installed ones, and that is far quicker to tell than who opens them.
    if not is_installed(_real_path(str(name.absolute()))) and _is_for_a_user():
        _note(os.environ[_NOTES], json.dumps([str(name.absolute()), not name.is_absolute()]))


def _is_for_a_user() -> bool:
    """Whether gridpool has called a user's code, which may be a base class from anywhere.

    What a package reads as it is imported is its own.
    """
    has_met_users = False
    for frame, _ in traceback.walk_stack(sys._getframe()):
        module, file = str(frame.f_globals.get("__name__")), frame.f_globals.get("__file__")
        if module.startswith(USER_PACKAGE) or (has_met_users and module.startswith("gridpool.")):
            return True
        if file and not is_installed(file):
            has_met_users |= module in sys.modules and module not in _SCRIPTS
        elif file and frame.f_code.co_name == "<module>" and not has_met_users:
            return False
    return False


@cache
def _note(notes: str, line: str) -> None:
    with suppress(FileNotFoundError):  # a worker may outlive the watch
        file = os.open(notes, os.O_WRONLY | os.O_APPEND)
        os.write(file, f"{line}\n".encode())
        os.close(file)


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
