"""Loads users' own classes, and turns their errors into a pointer to their own line."""

import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridpool.errors import InputError, require, suggest
from gridpool.plugins.own_imports import OwnImporter


def load_class(path: Path, name: str) -> type:
    """The class from the file's present text; no cached bytecode is used."""
    with errors_traced_to([path]):
        module = OwnImporter(path.parent).run(path.stem, path)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    require(classes, f"{path} defines no class. Add `class {name}`.")
    require(name in classes, f"{path} has no class '{name}'. {suggest(name, classes)}")
    return classes[name]


@contextmanager
def errors_traced_to(files: Sequence[Path]) -> Iterator[None]:
    """Report an exception by its last line in one of the files, or in a module beside one."""
    try:
        yield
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
