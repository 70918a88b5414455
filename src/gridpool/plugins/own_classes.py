"""Loads users' own classes, and turns their errors into a pointer to their own line."""

import inspect
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridpool.errors import InputError, require, suggest
from gridpool.model.checks import place_of
from gridpool.model.designs.design import NoSuchDesign
from gridpool.model.parts import Role, Scheme
from gridpool.plugins.own_imports import OwnImporter


def load_class(path: Path, name: str) -> type:
    """The class from the file's present text; no cached bytecode is used."""
    with errors_traced_to([path]):
        module = OwnImporter(path.parent).run(path.stem, path)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    require(classes, f"{path} defines no class. Add `class {name}`.")
    require(name in classes, f"{path} has no class '{name}'. {suggest(name, classes)}")
    return classes[name]


def check_method(own: type, role: type[Role], where: object) -> None:
    method, *arguments = role.required_method
    function = inspect.getattr_static(own, method, None)
    written = function is not None and function is not vars(role)[method]
    hint = " For a design, derive it from gridpool.model.Design." if role is Scheme else ""
    require(written, f"{where}: {own.__name__} needs a method `{method}`.{hint}")
    try:
        if inspect.isfunction(function):
            inspect.signature(function).bind("self", *arguments)
    except TypeError:
        raise InputError(
            f"{place_of(function)} must take (self, {', '.join(arguments)})."
        ) from None


@contextmanager
def errors_traced_to(files: Sequence[Path]) -> Iterator[None]:
    """Report an exception by its last line in one of the files, or in a module beside one."""
    try:
        yield
    except NoSuchDesign:
        raise
    except Exception as error:
        # The text, unlike the traceback object, includes the frames of joblib's workers.
        text = "".join(traceback.format_exception(error))
        folders = {file.parent for file in files}
        frames = re.findall(r'File "(.+?)", line (\d+)[^\n]*\n(?:    (.*))?', text)
        own = [frame for frame in frames if Path(frame[0]).parent in folders]
        if not own:
            raise
        file, line, code = own[-1]
        problem = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(
            f"{file}, line {line}: {type(error).__name__}: {problem}\n    {code.strip()}"
        ) from None
