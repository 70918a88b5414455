"""Checks on what a part does, since it may be a user's own, and pointers to the user's line."""

import inspect
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import InputError, require
from gridpool.model.abilities import POPULATION
from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.parts import Calls, People, Population


def place_of(method: Any) -> str:
    """Where a method is defined, and its name."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    if code is None:
        return repr(method)
    return f"{code.co_filename}, line {code.co_firstlineno}: {method.__qualname__}"


def _refuse(method: Any, wanted: str, got: Array) -> InputError:
    found = f"{got.dtype} values of shape {got.shape}"
    if got.size and got.dtype.kind in "iuf":
        found += f", from {got.min():g} to {got.max():g}"
    return InputError(f"{place_of(method)} must return {wanted}. It returned {found}.")


def checked_loads(draw: Any, rng: np.random.Generator, size: int) -> Array:
    loads = np.asarray(draw(rng, size))
    if not (
        loads.shape == (size,)
        and loads.dtype.kind in "iuf"
        and (size == 0 or (loads.min() > 0 and loads.max() < np.inf))
    ):
        raise _refuse(draw, f"{size} finite numbers above 0", loads)
    return loads


def checked_readings(read: Any, loads: Array, rng: np.random.Generator) -> Array:
    readings = np.asarray(read(loads, rng))
    if loads.dtype.kind == "u" and readings.dtype != loads.dtype:
        raise _refuse(
            read, "one of the ranks it was given, or else set `ordinal = False`", readings
        )
    if not (
        readings.shape == loads.shape[1:]
        and (
            readings.dtype.kind in "bu"
            or (readings.dtype.kind in "if" and readings.min() >= 0 and readings.max() < np.inf)
        )
    ):
        raise _refuse(read, f"finite readings of 0 or more, of shape {loads.shape[1:]}", readings)
    return readings


def checked_calls(method: Any, answer: Any, shape: tuple[int, ...]) -> Calls:
    calls = answer if isinstance(answer, Calls) else Calls(answer)
    doubts = [] if calls.inconclusive is None else [calls.inconclusive]
    for flags in (calls.positive, *doubts):
        if not (isinstance(flags, np.ndarray) and flags.shape == shape and flags.dtype == bool):
            wanted = f"a boolean array of shape (items, replicates) = {shape}"
            raise _refuse(method, wanted, np.asarray(flags))
    return calls


def checked_matrices(draw: Any, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
    matrices = np.asarray(draw(rng, shape))
    replicates, pools, items = shape
    is_listed = (
        matrices.dtype.kind in "iu"
        and matrices.ndim == 3
        and matrices.shape[::2] == (replicates, items)
        and 0 <= matrices.min() <= matrices.max() < pools
    )
    if not (is_listed or (matrices.shape == shape and matrices.dtype == bool)):
        raise _refuse(draw, f"booleans of shape (replicates, pools, items) = {shape}", matrices)
    return matrices


def checked_people(
    population: Population, rng: np.random.Generator, shape: tuple[int, int], p: float
) -> People:
    """With the positives as places in the flattened array."""
    answer = population.draw(rng, shape, p)
    people = answer if isinstance(answer, People) else People(answer)
    positive = np.asarray(people.positive)
    if positive.shape == shape and positive.dtype == bool:
        people = people._replace(positive=np.flatnonzero(positive))
    elif not (isinstance(answer, People) and positive.ndim == 1 and positive.dtype.kind == "i"):
        raise _refuse(population.draw, f"a boolean array of shape {shape}", positive)

    chances, classes = people.chances, people.risk_class
    if chances is not None and not (
        np.shape(chances) == shape and 0 <= chances.min() <= chances.max() <= 1
    ):
        raise _refuse(
            population.draw, f"chances from 0 to 1, of shape {shape}", np.asarray(chances)
        )
    if POPULATION.declared(population, "risk_classes") and np.asarray(classes).shape != shape:
        raise _refuse(
            population.draw, f"each item's risk_class, of shape {shape}", np.asarray(classes)
        )
    return people


def check_pools(design: Design) -> None:
    """A subclass may have used the name of one of the design's sizes for something else."""
    pools_of = np.asarray(design.pools_of)
    require(
        pools_of.shape == (design.n_items, design.L) and pools_of.max() < design.n_pools,
        f"{type(design).__name__}: pools_of must have the shape (n_items, L) = "
        f"{(design.n_items, design.L)}, and pool numbers below n_pools = {design.n_pools}. "
        "Leave those sizes as Design.__init__ sets them.",
    )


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
        in_users = [frame for frame in frames if Path(frame[0]).parent in folders]
        if not in_users:
            raise
        file, line, code = in_users[-1]
        problem = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(
            f"{file}, line {line}: {type(error).__name__}: {problem}\n    {code.strip()}"
        ) from None
