"""A load model, assay or decoder as a study names it, and the variants that its lists span."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import Any

from gridpool.errors import InputError, require
from gridpool.study import values
from gridpool.study.parts import Part, accepted_parameters, canonical_kind, is_own


class Quoted(str):
    """Text that the study file put in quotes, so it is not taken for a number."""


@dataclass(frozen=True)
class PartSpec:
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
        return [
            Part(self.role, self.kind, self.options | dict(zip(self.axes, chosen, strict=True)))
            for chosen in product(*self.axes.values())
        ]

    def resolved(self) -> dict[str, Any]:
        """As it would be written in a study file."""
        label = {"label": self.label} if self.role == "decoders" else {}
        return {"kind": self.kind, **label, **self.options, **self.axes}


def read_part(role: str, typed: Any) -> PartSpec:
    given = dict(typed) if isinstance(typed, Mapping) else {"kind": typed}
    named = ("kind", "label") if role == "decoders" else ("kind",)
    head = {key.casefold(): given.pop(key) for key in list(given) if key.casefold() in named}
    require(isinstance(head.get("kind"), str), "needs a kind: write a name, or {kind: NAME, …}.")
    kind = canonical_kind(role, head["kind"])
    if given and not is_own(kind):
        accepted = accepted_parameters(role, kind)
        hint = " K goes under grid." if kind == "uniform" else ""
        require(accepted, f"{kind} takes no parameters. Remove '{next(iter(given))}'.{hint}")
        given = values.known_keys(given, accepted)
    label = str(head.get("label", kind.rpartition(":")[2]))
    require(
        re.fullmatch(r"[^\W_][\w .+-]{0,39}", label),
        f"the label '{label}' must be up to 40 letters, digits, spaces and . + - _",
    )
    spec = PartSpec(role, kind, label, {}, {})
    for key, value in given.items():
        try:
            is_range = isinstance(value, Mapping) and "from" in map(str.casefold, value)
            if is_range or (not is_own(kind) and key not in _NOT_NUMERIC):
                parsed = [_number(item) for item in values.axis(value)]
            else:
                parsed = value if key in _TEXT and not is_own(kind) else _plain(value)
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
    return int(parsed) if typed_whole else values.tabled(parsed)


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
