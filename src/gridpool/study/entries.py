"""A load model, assay or decoder as a study names it, and the variants that its lists span."""

import inspect
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import Any

from gridpool.errors import InputError, require, suggest
from gridpool.plugins.part import Part, is_own
from gridpool.plugins.registry import BUILT_IN
from gridpool.study import values


class Quoted(str):
    """Text that the study file put in quotes, so it is not taken for a number."""


@dataclass(frozen=True)
class Entry:
    role: str
    kind: str
    #: What the tables call it.
    label: str
    #: Each numeric parameter's values. Every one is a column of the tables.
    axes: dict[str, tuple[float, ...]]
    #: The other parameters.
    options: dict[str, Any]

    @property
    def count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def variants(self) -> list[Part]:
        built_in = BUILT_IN[self.role].get(self.kind)
        chosen = (dict(zip(self.axes, one, strict=True)) for one in product(*self.axes.values()))
        return [Part(self.role, self.kind, self.options | numbers, built_in) for numbers in chosen]

    def resolved(self) -> dict[str, Any]:
        """As it would be written in a study file."""
        label = {"label": self.label} if self.role == "decoders" else {}
        return {"kind": self.kind, **label, **self.options, **self.axes}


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


def read_entry(role: str, typed: Any, stored: bool = False) -> Entry:
    """A part of `stored` results is taken as it is, since today's code need not know its kind."""
    given = dict(typed) if isinstance(typed, Mapping) else {"kind": typed}
    named = ("kind", "label") if role == "decoders" else ("kind",)
    head = {key.casefold(): given.pop(key) for key in list(given) if key.casefold() in named}
    require(isinstance(head.get("kind"), str), "needs a kind: write a name, or {kind: NAME, …}.")
    kind = str(head["kind"]) if stored else canonical_kind(role, head["kind"])
    known = not (stored or is_own(kind))
    if given and known:
        accepted = accepted_parameters(role, kind)
        hint = " K goes under grid." if kind == "uniform" else ""
        require(accepted, f"{kind} takes no parameters. Remove '{next(iter(given))}'.{hint}")
        given = values.known_keys(given, accepted)
    label = head.get("label", kind.rpartition(":")[2])
    require(label not in (None, ""), "the label is empty. Give one, or remove the key.")
    # Some systems store an accent apart from its letter.
    label = unicodedata.normalize("NFC", str(label))
    require(
        re.fullmatch(r"[^\W_][\w .+-]{0,39}", label),
        f"the label '{label}' must be up to 40 letters, digits, spaces and . + - _",
    )
    spec = Entry(role, kind, label, {}, {})
    for key, value in given.items():
        try:
            is_range = isinstance(value, Mapping) and "from" in map(str.casefold, value)
            if is_range or (known and key not in _NOT_NUMERIC):
                parsed = [_number(item) for item in values.axis(value)]
            else:
                parsed = value if key in _TEXT and known else _plain(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        items = parsed if isinstance(parsed, list) else [parsed]
        if items and all(type(item) in (int, float) for item in items):
            spec.axes[key] = tuple(sorted(set(items)))
        else:
            spec.options[key] = parsed
    return spec


_TEXT = ("path", "column")
_NOT_NUMERIC = (*_TEXT, "components")


def _number(value: Any) -> float:
    """An int where a whole number was typed, since a user's class may count with it."""
    parsed = values.number(value)
    typed_whole = isinstance(value, int | Decimal | str) and re.fullmatch(r"[+-]?\d+", str(value))
    return int(parsed) if typed_whole else values.as_in_tables(parsed)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if values.is_list(value):
        return [_plain(item) for item in value]
    if isinstance(value, Quoted):
        return str(value)
    if (truth := values.flag(value)) is not None:
        return truth
    try:
        return _number(value)
    except InputError:
        return value
