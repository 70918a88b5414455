"""The built-in kinds of parts, and the reader of a study file's entries for its parts.

Jobs never import this, so a new kind outdates no shard.
"""

import inspect
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Number
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from gridpool.errors import InputError, errors_in, require, suggest
from gridpool.model import assays, deconvolution, loads, populations, schemes
from gridpool.model.abilities import ROLES, tables_of_values
from gridpool.model.decoders import nnls, plain, posterior, safe
from gridpool.model.designs import families, grid, redrawn
from gridpool.model.designs.design import MAX_ITEMS
from gridpool.model.parts import Unset
from gridpool.study import values
from gridpool.study.file_parts import ct_file, design_file
from gridpool.study.parts import LABELLED, PartSpec, is_users, public_name, with_texts
from gridpool.study.values import Auto, is_auto, read_auto

BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "schemes": {
        "grid": grid.Grid,
        "rectangle": grid.Rectangle,
        "random": families.Random,
        "hyper": families.Hyper,
        "reed_solomon": families.ReedSolomon,
        "fitted": families.fitted,
        "bernoulli": redrawn.Bernoulli,
        "near_constant": redrawn.NearConstant,
        "file": design_file,
        "single": schemes.Single,
        "dorfman": schemes.Dorfman,
        "three_stage": schemes.ThreeStage,
        "four_stage": schemes.FourStage,
        "halving": schemes.Halving,
        "sterrett": schemes.Sterrett,
        "array": schemes.SquareArray,
        "master_array": schemes.MasterArray,
        "deconvolution": deconvolution.Deconvolution,
        "by_risk": grid.ByRisk,
    },
    "population": {
        "independent": populations.Independent,
        "fixed": populations.Fixed,
        "risk": populations.Risk,
        "beta": populations.Beta,
    },
    "loads": {"uniform": loads.Uniform, "ct_mixture": loads.CtMixture, "ct_file": ct_file},
    "assay": {
        "ideal": assays.Ideal,
        "qpcr": assays.Qpcr,
        "diluted": assays.Diluted,
        "gaussian": assays.Gaussian,
        "binary": assays.Binary,
        "sum": assays.Sum,
    },
    "decoders": {
        "paper": plain.Paper,
        "retest": plain.Retest,
        "comp": plain.Comp,
        "suspects": plain.Suspects,
        "definite": plain.Definite,
        "dd": plain.Dd,
        "scomp": plain.Scomp,
        "posterior": posterior.Posterior,
        "safe_posterior": safe.SafePosterior,
        "safe": safe.Safe,
        "nnls": nnls.Nnls,
    },
}


#: The most that the lists of one study may span.
MAX_CELLS, MAX_DECODERS = 5_000_000, 1_000


class Quoted(str):
    """Text that the study file put in quotes, so it is not taken for a number."""


def read_spec(role: str, typed: Any, folder: Path, stored: bool = False) -> PartSpec:
    """One of `stored` results is taken as it is, since today's code need not know its kind."""
    given = dict(typed) if isinstance(typed, Mapping) else {"kind": typed}
    named = ("kind", "label") if role in LABELLED else ("kind",)
    head = {key.casefold(): given.pop(key) for key in list(given) if key.casefold() in named}
    kind, types = head.get("kind"), {}
    if isinstance(kind, str):
        kind = str(kind) if stored or is_users(kind) else _known_kind(role, kind)
        built_in = BUILT_IN[role].get(kind)
        if built_in and not stored:
            types = _parameter_types(kind, built_in, given)
            given = values.known_keys(given, types) if given else given
            given = _without_none(given, built_in)
            for table, name in tables_of_values(built_in).items():
                require(not {table, name} <= given.keys(), f"give {name} or {table}, and not both.")
    else:
        require(
            hasattr(kind, ROLES[role].method), "needs a kind: write a name, or {kind: NAME, …}."
        )
        kind, built_in, given = _from_python(role, kind, given)

    label = _label(head.get("label", kind.rpartition(":")[2]))
    axes, options, auto = {}, {}, {}
    for key, value in given.items():
        with errors_in(key):
            parsed = _parameter(role, value, types.get(key, set()))
        items = parsed if isinstance(parsed, list) else [parsed]
        if isinstance(parsed, Auto):
            auto[key] = parsed
        elif stored and not isinstance(parsed, list):  # a record lists the values of each column
            options[key] = parsed
        elif items and all(type(item) in (int, float) for item in items):
            axes[key] = tuple(sorted(set(items)))
        else:
            options[key] = parsed
    kind, options = with_texts((kind, options), public_name)
    return PartSpec(role, kind, label, axes, options, built_in, folder, auto=auto)


def _known_kind(role: str, typed: str) -> str:
    if typed.casefold() not in BUILT_IN[role]:
        remedy = "Write FILE.py:Class." if ".py" in typed else suggest(typed, BUILT_IN[role])
        raise InputError(f"unknown kind '{typed}'. {remedy}")
    return typed.casefold()


def _parameter_types(kind: str, built_in: Any, given: Mapping[str, Any]) -> dict[str, set[Any]]:
    """The types that each parameter may have, by its annotation."""
    hints = get_type_hints(built_in.__init__ if inspect.isclass(built_in) else built_in)
    parameters = inspect.signature(built_in).parameters
    types = {}
    for name, parameter in parameters.items():
        if name != "K" and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            hint = hints.get(name, NoneType)
            types[name] = set(get_args(hint) if isinstance(hint, UnionType) else [hint])
            types[name].discard(NoneType)
    if given and not types:
        hint = " K goes under grid." if "K" in parameters else ""
        raise InputError(f"{kind} takes no parameters. Remove '{next(iter(given))}'.{hint}")
    return types


def _without_none(given: dict[str, Any], built_in: Any) -> dict[str, Any]:
    """A default of None may be written out as `null`, as provenance.json does."""
    parameters = inspect.signature(built_in).parameters
    return {
        name: v
        for name, v in given.items()
        if v is not None or parameters[name].default is not None
    }


def _from_python(role: str, part: Any, given: dict[str, Any]) -> tuple[str, Any, dict[str, Any]]:
    """The kind, maker and parameters of a class or an instance that was passed to `simulate`."""
    made = part if isinstance(part, type) else type(part)
    names = (name for name, built_in in BUILT_IN[role].items() if built_in is made)
    kind = next(names, made.__name__.lstrip("_"))
    if part is made:
        return kind, made, given
    require(not given, f"this {made.__name__} is already made, and takes no parameters.")
    # A dataclass's numbers become columns, as they would had they been given by name.
    numbers = {}
    for parameter in fields(part) if is_dataclass(part) else ():
        value, default = getattr(part, parameter.name), parameter.default
        if type(value) in (int, float) and (value != default or isinstance(default, Unset)):
            numbers[parameter.name] = value
    return kind, lambda **_: part, numbers


def _label(typed: Any) -> str:
    require(typed not in (None, ""), "the label is empty. Give one, or remove the key.")
    # Some systems store an accent apart from its letter.
    label = unicodedata.normalize("NFC", str(typed))
    require(
        re.fullmatch(r"[^\W_][\w .+-]{0,39}", label),
        f"the label '{label}' must be up to 40 letters, digits, spaces and . + - _",
    )
    return label


def _parameter(role: str, value: Any, types: set[Any]) -> Any:
    """A built-in part's annotation says what it wants. A user's gets what the value looks like."""
    if str in types:
        return value
    if bool in types:
        require(values.flag(value) is not None, "must be true or false.")
        return values.flag(value)
    if is_auto(value) and types:
        require(role in LABELLED, "only a scheme's or a decoder's parameter can be `auto`.")
        return read_auto(value)
    if is_auto(value) and role in LABELLED and not isinstance(value, Quoted):
        return read_auto(value)
    if any(get_origin(one) is Mapping for one in types):
        return _by_size(value)
    if values.is_range(value) or types & {int, float}:
        return [values.as_typed(item) for item in values.axis(value)]
    return _plain(value)


def _by_size(typed: Any) -> dict[str, float]:
    """A number for each of some pool sizes. Those are in order, and are texts, as JSON has them."""
    example = "{1: 99%, 6: 96%, 24: 90%}"
    require(isinstance(typed, Mapping) and typed, f"must give sizes their values, as in {example}.")
    require(
        None not in typed.values(),
        "each size needs a colon, a space and a value. Decimals take a point, as in {1: 0.99}.",
    )
    table = {}
    for key, value in typed.items():
        with errors_in(f"size {key}"):
            size = values.whole(key, 1, MAX_ITEMS)
            require(size not in table, "is given twice. Keep one.")
            table[size] = values.as_typed(value)
    return {str(size): table[size] for size in sorted(table)}


def is_sequence(value: Any) -> bool:
    """Whether it stands for a list. A table, or any object of a user's, does not."""
    is_built_in = type(value) in (list, tuple, range, set, frozenset)
    return is_built_in or isinstance(value, Iterator) or getattr(value, "ndim", None) == 1


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if is_sequence(value):
        return [_plain(item) for item in value]
    if not isinstance(value, str | Number | np.generic):
        return value
    if isinstance(value, Quoted):
        return str(value)
    if (truth := values.flag(value)) is not None:
        return truth
    try:
        return values.as_typed(value)
    except InputError:
        return value
