"""A study's parts as plain data: each entry with its lists, and each choice of values from those.

A part is a scheme, population, load model, assay or decoder.
"""

import copy
import inspect
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, errors_in, require
from gridpool.files.digests import content_of, digest
from gridpool.model.abilities import ROLES, errors_traced_to, is_built_in, tables_of_values
from gridpool.model.descriptions import from_round, parameter_and_round
from gridpool.model.parts import Demands, Unset
from gridpool.study.user_code import check_method, load_class
from gridpool.study.values import Auto, known_keys

#: What every scheme has a column for, whether or not it is given as a parameter.
SIZES = ["n", "L", "items"]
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


def column_of(role: str, parameter: str) -> str:
    """Within gridpool, a parameter's column is called ROLE.NAME, but for a scheme's sizes."""
    is_a_size = role == "schemes" and parameter in SIZES
    return parameter if is_a_size else f"{role}.{parameter}"


#: The roles that a study may have several of, told apart by their labels.
LABELLED = ("schemes", "decoders")


def by_round(parameters: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """Parameters by the round from which they hold, in order. The first round is always there."""
    rounds: dict[int, dict[str, Any]] = {1: {}}
    for name, value in parameters.items():
        parameter, number = parameter_and_round(name)
        rounds.setdefault(number, {})[parameter] = value
    return dict(sorted(rounds.items()))


@dataclass(frozen=True)
class PartSpec:
    """A study's entry for a scheme, population, load model, assay or decoder, with its lists."""

    role: str
    kind: str
    #: What the tables call it.
    label: str
    #: Each numeric parameter's values. Every one is a column of the tables. An assay's also hold
    #: those of later rounds, as `from_round` names them.
    axes: dict[str, tuple[float, ...]]
    #: The other parameters.
    options: dict[str, Any]
    #: What makes it, unless it is a class in a user's file.
    built_in: Callable[..., Any] | None
    folder: Path = field(compare=False)
    #: The axes that a scheme has taken from the study's grid.
    from_grid: tuple[str, ...] = ()
    #: The one risk class that a scheme tests, if it does not test all.
    risk_class: int | None = None
    #: The numeric parameters that are left to the search. They are columns too.
    auto: dict[str, Auto] = field(default_factory=dict)
    #: What the study's other parts give for any parameter that is left `Unset`.
    defaults: dict[str, float] = field(default_factory=dict)
    #: False for a scheme that goes by its formula alone, and so may be of any size.
    is_simulated: bool = True
    #: If the assay rules out some pool sizes: a setting, as `ModelParts` and p, to try a scheme in.
    trial: tuple[Any, float] | None = field(default=None, compare=False)

    @property
    def numeric(self) -> list[str]:
        """The names of its numeric parameters."""
        return [*(self.axes | self.auto)]

    @property
    def count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def choices(self) -> Iterator[dict[str, float]]:
        """Every combination of a value from each axis."""
        return (dict(zip(self.axes, one, strict=True)) for one in product(*self.axes.values()))

    def part(self, numbers: Mapping[str, float]) -> "Part":
        """The part that has these values of its numeric parameters."""
        columns = {column_of(self.role, name): value for name, value in numbers.items()}
        return Part(self, self.options | dict(numbers), columns)

    def parts(self) -> list["Part"]:
        """One for every combination of its values."""
        return [self.part(numbers) for numbers in self.choices()]

    def maker(self) -> Any:
        return self.part({}).maker()

    def left_out(self) -> dict[str, inspect.Parameter]:
        """The parameters that it could be given, but is not."""
        given = {*self.numeric, *self.options}
        accepted = inspect.signature(self.maker()).parameters
        return {name: parameter for name, parameter in accepted.items() if name not in given}

    def resolved(self) -> dict[str, Any]:
        """As it would be written in a study file."""
        label = {"label": self.label} if self.role in LABELLED else {}
        auto = {name: bounds.resolved() for name, bounds in self.auto.items()}
        return {"kind": self.kind, **label, **self.options, **by_round(self.axes)[1], **auto}


@dataclass(frozen=True, eq=False)
class Part:
    """A scheme, population, load model, assay or decoder with one value for each parameter.

    It is plain data, from which any job can build the thing itself.
    """

    #: The study's entry that it comes from.
    spec: PartSpec
    parameters: dict[str, Any]
    #: Its numeric parameters, by their columns. A scheme's also hold `n`, `L` and `items`.
    columns: dict[str, Any]

    # The rest is of a scheme alone. `rows.scheme_part` builds it once, to fill these in.
    #: The decoders that suit it; none if it makes its own calls.
    decoders: tuple["Part", ...] = ()
    #: If each risk class is tested apart: the scheme of each. Those are what is simulated.
    classes: tuple["Part", ...] = ()
    #: The prevalence in its batch, over p.
    relative_risk: float = 1.0
    #: Designs of one family share a pass of the simulation, which makes them cheaper to run.
    family: str = ""
    #: How it was read from a file, if it was.
    origin: str = ""
    #: The tests per item of its first round, if that is known without simulation.
    least_cost: float = 0.0
    #: What it asks of a laboratory, if it states that. `demands_of` knows it of any scheme.
    demands: Demands | None = None

    @cached_property
    def id(self) -> str:
        """Equal parts have equal ids, in every study and under any label. Counts go by these.

        What its paths lead to is in a job's key, but not where that lies.
        """
        spec = self.spec
        # Only a user's class can tell the parameters' order.
        parameters = self.parameters if self.source_name else dict(sorted(self.parameters.items()))
        was_passed = spec.built_in and not self.is_ours  # to `simulate`
        maker = exactly(spec.built_in) if was_passed else content_of(spec.built_in)
        return digest(
            spec.role, spec.kind, exactly(parameters), maker, spec.risk_class, spec.defaults
        )

    @property
    def role(self) -> str:
        return self.spec.role

    @property
    def kind(self) -> str:
        return self.spec.kind

    @property
    def label(self) -> str:
        return self.spec.label

    @property
    def risk_class(self) -> int | None:
        return self.spec.risk_class

    @property
    def items(self) -> int:
        """Those of a scheme's batch."""
        return self.columns["items"]

    @property
    def simulated(self) -> tuple["Part", ...]:
        """A scheme itself, or those of its risk classes."""
        return self.classes or (self,)

    @property
    def cells(self) -> int:
        """The rows that a scheme has in rates.csv, for each setting."""
        return len(self.decoders) or 1

    @property
    def is_ours(self) -> bool:
        """Whether it is one of the built-in kinds."""
        return bool(self.spec.built_in and _is_ours(self.spec.built_in))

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
        path = locate(name, self.spec.folder)
        require(path, f"no file '{name}' in {self.spec.folder}. Give its path from the study file.")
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
            return self.spec.built_in
        made = load_class(self.source, self.class_name)
        check_method(made, ROLES[self.role], self.source)
        return made

    def build(self) -> Any:
        made = self._made()
        for name, value in self.spec.defaults.items():
            if isinstance(getattr(made, name, None), Unset):
                made = copy.copy(made)  # it may be frozen, or an instance that a user passed
                object.__setattr__(made, name, value)
        return made

    @cached_property
    def later(self) -> list[tuple[int, "Part"]]:
        """Of an assay: each round from which it has other numbers, with the assay of that round."""
        rounds = by_round(self.parameters)
        part, found = replace(self, parameters=rounds.pop(1)), []
        for number, numbers in rounds.items():
            with errors_in(f"round {number}"):
                part = part.with_numbers(numbers)
            found.append((number, part))
        return found

    @property
    def of_each_round(self) -> list["Part"]:
        """An assay itself, and those that it is in later rounds."""
        return [self, *(part for _, part in self.later)]

    def spelt(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """The same values, under their parameters' own names. Any other name is refused."""
        found = {}
        for number, typed in by_round(numbers).items():
            if not typed:
                continue
            with errors_in(f"round {number}") if number > 1 else nullcontext():
                present = self._numbers(typed)
                require(present, f"{self.class_name} has no numeric parameters to change.")
                if self.is_ours or not typed.keys() <= present.keys():
                    typed = known_keys(typed, present)
            for name, value in typed.items():
                found[from_round(name, number) if number > 1 else name] = value
        return found

    def with_numbers(self, numbers: Mapping[str, float]) -> "Part":
        """With other values of numeric parameters. It is the part itself if it has them already."""
        if not numbers:
            return self
        given: dict[str, Any] = self.spelt(numbers)
        built = self.build()
        for table, name in tables_of_values(built).items():
            if name in given and getattr(built, table):
                given[table] = None
        present = self.parameters | self._numbers(given)
        if all(name in present and present[name] == value for name, value in given.items()):
            return self
        changed = replace(self, parameters=self.parameters | given)
        if self._is_an_instance:
            instance = replace(built, **by_round(given)[1])
            changed = replace(changed, spec=replace(self.spec, built_in=lambda **_: instance))
        for part in changed.of_each_round:
            part.build()
        return changed

    @property
    def _is_an_instance(self) -> bool:
        return not (self.is_ours or inspect.isclass(self.maker()))

    def _numbers(self, wanted: Mapping[str, Any]) -> dict[str, Any]:
        """Its numeric parameters in the first round. One that takes any keyword has `wanted`."""
        if self._is_an_instance:
            made = self.build()
            require(
                is_dataclass(made),
                f"this {type(made).__name__} is already made, so its numbers cannot change. Pass "
                "the class and its parameters, as in {'kind': MyClass, 'noise': 0.1}.",
            )
            present = {one.name: getattr(made, one.name) for one in fields(made) if one.init}
            return {name: v for name, v in present.items() if name not in tables_of_values(made)}
        present, defaults = {}, self.spec.defaults
        for name, parameter in inspect.signature(self.maker()).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                present = dict.fromkeys(wanted) | present
            elif parameter.kind is not parameter.VAR_POSITIONAL:
                is_unset = isinstance(parameter.default, Unset) and name in defaults
                present[name] = defaults[name] if is_unset else parameter.default
        present |= by_round(self.parameters)[1]
        tables = tables_of_values(self.maker())
        return {
            name: value
            for name, value in present.items()
            if not (isinstance(value, str | list | tuple | dict) or name in tables)
        }

    def _made(self) -> Any:
        """A text that names a file is passed on as the file's full path."""
        located = with_texts(
            self._may_be_paths(), lambda text: str(locate(text, self.spec.folder) or as_typed(text))
        )
        maker, parameters = self.maker(), self.parameters | located
        if self.role == "assay":
            parameters = by_round(parameters)[1]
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
