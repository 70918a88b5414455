"""A study's schemes, population, loads, assay and decoders, in words that the parts give.

A user's class, and its parameters, go by their names alone.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gridpool.errors import InputError
from gridpool.model.abilities import ranges_of, tables_of_values
from gridpool.model.descriptions import what_it_does, words_for
from gridpool.report.prose import given_percent, joined
from gridpool.study import values
from gridpool.study.catalogue import with_bounds
from gridpool.study.effective import defaults_of, with_defaults
from gridpool.study.parts import LABELLED, PartSpec, by_round
from gridpool.study.schema import Study
from gridpool.study.specs import BUILT_IN
from gridpool.study.values import Auto

_ROLES = {"schemes": "scheme", "decoders": "decoder", "loads": "load model"}
#: A list of more values than this is given as a range, if it is one.
_MOST_LISTED = 6


def model_sentences(study: Study) -> Iterator[str]:
    """The assay, the loads and the population in brief, with the defaults of their parameters."""
    specs = [study.assay] if study.has_binary_tests else [study.assay, study.loads]
    if study.has_binary_tests and study.ideal_assay:
        specs = []
        yield "The tests are binary, and make no error."
    for spec in (*specs, study.population):
        parameters = spec.resolved()
        with suppress(InputError):  # the file of a stored study's class may be gone
            parameters = with_defaults(spec)
            if spec.kind == "ct_file":
                measured = study.models[0].parts.loads.build().values
                parameters["path"] += f" ({measured.size:,} values)"
        yield part_sentence(spec.role, parameters.pop("kind"), parameters)
        for number, axes in [*by_round(spec.axes).items()][1:]:
            phrases = [_phrase(spec.built_in, name, axis) for name, axis in axes.items()]
            yield f"From round {number} on, it has {joined(phrases)}."
    yield from further_keys(study)


def further_keys(study: Study) -> Iterator[str]:
    """A sentence for each key of `Settings` that alters the model."""
    usual = vars(type(study.settings)(study.seed))
    for key, value in vars(study.settings).items():
        if key != "reference" and value != usual[key]:
            yield f"The study sets {key} = {value}."


def part_sentence(role: str, kind: str, parameters: Mapping[str, Any]) -> str:
    """A part in brief: the values of its parameters, or what it does if it has none.

    A parameter that is at its default of 0 is left out.

    >>> part_sentence("assay", "binary", {"sensitivity": (0.9, 0.95)})
    'The assay is binary, with sensitivity = 0.9 or 0.95 and specificity = 0.98.'
    """
    maker, phrases = BUILT_IN[role].get(kind), []
    defaults = defaults_of(maker) if maker else {}
    for table, name in tables_of_values(maker).items():
        defaults.pop(name if parameters.get(table) else table)
    for name, value in (defaults | dict(parameters)).items():
        words = words_for(maker, name)
        numbers = value if isinstance(value, tuple) else (value,)
        if numbers and all(type(one) is int or isinstance(one, float) for one in numbers):
            if any(numbers) or defaults.get(name) != 0:
                phrases.append(_phrase(maker, name, numbers))
        elif value and name in tables_of_values(maker):
            phrases.append(f"{words.label} = {_by_size(value)}")
        elif words.if_left_out and _written(value) == _written(defaults.get(name)):
            phrases.append(words.if_left_out)
        elif value is not None:
            phrases.append(f"{words.label} = {_written(value)}")
    named = f"The {_ROLES.get(role, role)} is {kind}"
    if phrases:
        return f"{named}, with {joined(phrases)}."
    does = maker and what_it_does(maker)
    return f"{named}: it {does}" if does else f"{named}."


def _phrase(maker: Any, name: str, numbers: Sequence[float]) -> str:
    words = words_for(maker, name)
    write = given_percent if words.noun.startswith("the probability") else in_full
    return f"{words.label} = {series(numbers, write, 'or')} {words.unit}".strip()


def _by_size(table: Mapping[Any, float]) -> str:
    return joined([f"{in_full(value)} at size {size}" for size, value in table.items()])


def later_rounds(spec: PartSpec) -> Iterator[str]:
    """A sentence for each round from which the assay has other numbers."""
    for number, axes in [*by_round(spec.axes).items()][1:]:
        clauses = [clause(spec, name, axis, name) for name, axis in axes.items()]
        yield f"From round {number} on (`assay_from_round`), {_listed(clauses)}."


def code(text: object) -> str:
    """A name or a user's text as a Markdown code span, within which nothing is markup.

    >>> code("a_b"), code("`a")
    ('`a_b`', '`` `a ``')
    """
    line = str(text).replace("\n", "\\n")
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}" if fence[1:] else f"`{line}`"


def in_full(value: float) -> str:
    """A number with all its digits.

    >>> in_full(40.0), in_full(10**6), in_full(0.00125), in_full(math.inf)
    ('40', '1,000,000', '0.00125', '∞')
    """
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{int(value):,}" if value % 1 == 0 and abs(value) < 1e16 else repr(value)


def series(axis: Sequence[float], write: Callable[[float], str] = in_full, by: str = "and") -> str:
    """All the values of an axis, or a range that gives exactly those.

    >>> series((2, 5, 10)), series(range(2, 15))
    ('2, 5 and 10', '2 to 14 in steps of 1')
    >>> series((3, 5, 7, 11, 13, 17, 19))
    'the primes from 3 to 19'
    """
    if len(axis) > _MOST_LISTED and math.isfinite(axis[-1]):
        ends, step = f"{write(axis[0])} to {write(axis[-1])}", float(f"{axis[1] - axis[0]:.10g}")
        points = f"{len(axis):,} points from {ends} on a logarithmic scale"
        ranges: dict[str, dict[str, Any]] = {
            f"{ends} in steps of {write(step)}": {"step": step},
            f"the primes from {ends}": {"primes": True},
            points: {"points": len(axis), "log": True},
        }
        for words, typed in ranges.items():
            with suppress(InputError):
                spanned = values.axis({"from": axis[0], "to": axis[-1], **typed})
                if [values.as_typed(one) for one in spanned] == list(axis):
                    return words
    return joined([write(one) for one in axis], by)


def took(axis: Sequence[float], write: Callable[[float], str] = in_full) -> str:
    """What a parameter was, as the rest of a sentence that begins with its name."""
    words = series(axis, write)
    if len(axis) == 1:
        return f"was {words}"
    return f"ran over {words}" if "from" in words else f"took the values {words}"


def described(spec: PartSpec, study: Study, earlier: Sequence[PartSpec] = ()) -> str:
    """What a part does, and each parameter's value. A scheme must come from the catalogue.

    If one of the `earlier` parts is of the same kind, only the differences are given.
    """
    role, name = _ROLES.get(spec.role, spec.role), spec.part({}).class_name
    has_label = spec.role in LABELLED and spec.label != name
    part = f"{role} {code(name)}" + (f", labelled {code(spec.label)}," if has_label else "")
    clauses = _clauses(spec, study)
    if first := next((one for one in earlier if one.kind == spec.kind), None):
        before = _clauses(first, study)
        clauses = {key: f"{code(key)} was not set" for key in before} | clauses
        if changed := [words for key, words in clauses.items() if words != before.get(key)]:
            return f"A further {part} differed from the first only in that {_listed(changed)}."
        return f"A further {part} had the same parameters as the first."
    does = f"is a class of our own, from the file {code(spec.part({}).source_name)}."
    if spec.built_in:
        does = what_it_does(spec.built_in) or "is built into gridpool."
    had = _listed([*clauses.values()])
    return f"The {part} {does}" + (f" {had[0].upper()}{had[1:]}." if had else "")


def _listed(clauses: Sequence[str]) -> str:
    """Semicolons part the clauses if those hold commas of their own."""
    mark = "; " if clauses[2:] and any(", " in one for one in clauses) else ", "
    return f"{mark}and ".join(filter(None, [mark.join(clauses[:-1]), *clauses[-1:]]))


def _clauses(spec: PartSpec, study: Study) -> dict[str, str]:
    """By parameter. Only those that the study gave have their keys, as only they can be columns."""
    whole = with_defaults(spec) | with_bounds(spec).auto
    keys = {name: name for name in spec.resolved()} | {n: f"grid.{n}" for n in spec.from_grid}
    if spec.role == "schemes" and spec.options.get("seed") == study.seed:
        del keys["seed"]  # which it took from the study
    if spec.built_in and study.population.kind in ("independent", "fixed"):
        whole = {name: one for name, one in whole.items() if name != "use_risk" or name in keys}
    names = sorted(whole, key=lambda name: (name != "n", name != "L"))
    names = [name for name in names if name not in ("kind", "label")]
    clauses = {name: clause(spec, name, whole[name], keys.get(name, "")) for name in names}
    return {name: words for name, words in clauses.items() if words}


def clause(spec: PartSpec, name: str, value: Any, key: str = "") -> str:
    """What a parameter was, with its `key` unless it is a default. Empty if it plays no part."""
    words = words_for(spec.built_in, name)
    subject, unit = words.noun or f"the parameter {code(name)}", words.unit and f" {words.unit}"
    if isinstance(value, Auto):
        was = f"was searched from {in_full(value.low or 0)} to {in_full(value.high or 0)}{unit}"
        if key and ranges_of(spec.maker()).get(name) == value:  # no bound need be typed
            key += ": auto"
    elif spec.built_in and isinstance(value, bool):
        was, key = f"was turned {'on' if value else 'off'}", key and f"{key}: {_written(value)}"
    elif spec.built_in and value is None:
        if not words.if_left_out:
            return ""
        was = f"was {words.if_left_out}"
    elif name in tables_of_values(spec.built_in):
        was = f"was {_by_size(value)}"
    elif type(value) in (int, float) or (key and isinstance(value, tuple)):
        was = took(value if isinstance(value, tuple) else [value]) + unit
    else:
        was = f"was {code(_written(value))}"
    if not key:
        return f"{subject} {was}" if spec.built_in else f"{subject} {was} by default"
    return f"{subject} {was}" + (f" ({code(key)})" if code(key) not in subject else "")


def _written(value: Any) -> str:
    """As a study file would have it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    with suppress(TypeError, ValueError):
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return f"a {type(value).__name__}"
