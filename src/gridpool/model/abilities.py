"""What a part declares about itself, and checks on what it returns, since it may be a user's.

`parts` explains each ability and gives its default. A part may be any object that has its role's
method, so nothing else in gridpool asks a part for its abilities.
"""

import inspect
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array, marked
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.parts import (
    Assay,
    Calls,
    Decoder,
    LoadModel,
    People,
    Population,
    Ranges,
    Scheme,
    Verdicts,
)

#: A part may have its method in such a form too, which is then the one that is used.
_QUICKER_FORMS = ("read_contents", "draw_places")
#: The steps of built-in parts' methods that a subclass may replace.
_STEPS = ("draw", "pool_loads", "calls_from", *_QUICKER_FORMS)
#: A user's class may have an attribute of such a name, and another type, for a purpose of its own.
_TYPES: dict[str, Any] = {
    "levels": Real,
    "verdicts": Verdicts,
    **dict.fromkeys(["cdf", "likelihood", "exact"], Callable),
}
#: These follow from the abilities, or take a design long to count.
_NOT_ASKED = ("has_one_kind_of_batch", "n", "L")

_MISSING = object()

Base = TypeVar("Base")


def is_built_in(code: object) -> bool:
    """Whether a class or function is gridpool's own, and not a user's."""
    return getattr(code, "__module__", "").startswith("gridpool.")


class Role(NamedTuple, Generic[Base]):
    """A sort of part, such as the assay, with the method that every such part must have.

    It reads the abilities that such a part declares.
    """

    base: type[Base]
    method: str
    arguments: tuple[str, ...]
    #: The abilities that describe the method. A subclass that overrides the method does not
    #: inherit them, as they would be stale.
    describing_it: tuple[str, ...]

    def of(self, part: object) -> Base:
        """All the part's abilities, as the attributes of a plain instance of the base."""
        found = self.base()
        for name in vars(self.base):
            if not (name.startswith("_") or name == self.method or name in _NOT_ASKED):
                setattr(found, name, self.declared(part, name))
        return found

    def declared(self, part: object, name: str) -> Any:
        """One ability of the part, or else its default."""
        if name in self.describing_it and self.has_outgrown(part, name):
            return getattr(self.base(), name)
        value = getattr(part, name, _MISSING)
        if value is _MISSING or not isinstance(value, _TYPES.get(name, object)):
            return getattr(self.base(), name)
        return value

    def has_outgrown(self, part: object, name: str) -> bool:
        """Whether the part's method, in any form, was written after the ability was declared."""
        for owner in (part, *type(part).__mro__):
            written = () if owner is self.base else getattr(owner, "__dict__", ())
            if any(one in written for one in (name, self.method, *_QUICKER_FORMS)):
                return name not in written
        return False

    def errors_are_local(self, part: object) -> bool:
        """That is so of gridpool's own methods, also where a user's class inherits them.

        Such a class may still decide what the method does, as with the `draw` of a redrawn design.
        """
        methods = (getattr(part, name, None) for name in (self.method, *_STEPS))
        is_ours = all(is_built_in(one) for one in methods if callable(one))
        is_stale = self.has_outgrown(part, "errors_are_local")
        return is_ours or (not is_stale and bool(self.declared(part, "errors_are_local")))


SCHEME = Role(Scheme, "run", ("bench",), ("ordinal", "exact"))
POPULATION = Role(
    Population,
    "draw",
    ("rng", "shape", "p"),
    ("items_are_independent", "batches_are_alike", "draw_places"),
)
LOADS = Role(LoadModel, "draw", ("rng", "size"), ("cdf", "atomless", "uniform_levels"))
ASSAY = Role(
    Assay,
    "read",
    ("loads", "rng"),
    ("ordinal", "reads_largest", "read_contents", "binary_accuracy"),
)
DECODER = Role(
    Decoder,
    "decode",
    ("readings",),
    ("ordinal", "verdicts", "waits_for_ties", "needs_only_suspects", "keeps_batches_apart"),
)

#: By the study's key.
ROLES: dict[str, Role[Any]] = {
    "schemes": SCHEME,
    "population": POPULATION,
    "loads": LOADS,
    "assay": ASSAY,
    "decoders": DECODER,
}


def ranges_of(maker: object) -> Ranges:
    """Those of a scheme's or decoder's class, since a search needs them before it builds one."""
    ranges = getattr(maker, "ranges", None)
    return ranges if isinstance(ranges, Mapping) else {}


def tables_of_values(maker: object) -> Mapping[str, str]:
    """Each parameter that is a table, and the number that it is given in place of."""
    return getattr(maker, "_in_place_of", {})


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
    population: Population,
    rng: np.random.Generator,
    shape: tuple[int, int],
    p: float,
    needs_chances: bool = True,
) -> People:
    """With the positives as rising places in the flattened array."""
    if draw_places := POPULATION.declared(population, "draw_places"):
        return draw_places(rng, shape, p, needs_chances)
    answer = population.draw(rng, shape, p)
    people = answer if isinstance(answer, People) else People(answer)
    positive = np.asarray(people.positive)
    if positive.shape == shape and positive.dtype == bool:
        people = people._replace(positive=np.flatnonzero(positive))
    elif not (isinstance(answer, People) and positive.ndim == 1 and positive.dtype.kind == "i"):
        raise _refuse(population.draw, f"a boolean array of shape {shape}", positive)
    elif not (is_built_in(population.draw) or (np.diff(positive, prepend=-1) > 0).all()):
        people = people._replace(positive=np.flatnonzero(marked(shape, positive)))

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
