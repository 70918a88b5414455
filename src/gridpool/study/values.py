"""The readers of values as people type them in a study file, `auto` included.

Decimal arithmetic keeps ranges free of drift.
"""

import inspect
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import InputError, errors_in, require, suggest
from gridpool.model.abilities import ranges_of
from gridpool.model.loads import MAX_LEVELS
from gridpool.model.primes import is_prime, prime_from

MAX_AXIS = 100_000
MIN_P = 1e-6
_LARGEST_PRIME = 30_000_000
_INFINITY = {"inf", ".inf", "infinity", "∞"}
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}


def number(value: Any) -> Decimal:
    """A number from `0.05`, `5%`, `5e-2`, `0,05` or `inf`.

    >>> float(number("5 %")), float(number("1e6")), float(number("010"))
    (0.05, 1000000.0, 10.0)
    """
    require(value is not None, "has no value. Give one, or remove the key.")
    require(not is_list(value) and not isinstance(value, Mapping), "must be one number.")
    text = str(value).strip()
    if text.casefold() in _INFINITY:
        return Decimal("inf")
    digits = text.removesuffix("%").strip()
    # One comma marks decimals, unless it might group thousands or part a list.
    if re.fullmatch(r"0,[0-9]+", digits):
        digits = digits.replace(",", ".")
    try:
        parsed = Decimal(digits)
    except InvalidOperation:
        parsed = Decimal("nan")
    if not parsed.is_finite():
        hint = "Write numbers as 0.05, 5%, 1e-3 or 1000, and a list as [0.05, 0.1]."
        raise InputError(f"'{text[:40]}' is not a number. {hint}")
    require(abs(parsed.adjusted()) <= 100, f"{text[:40]} is out of range: 1e-100 to 1e100.")
    return parsed / 100 if text.endswith("%") else parsed


def as_in_tables(value: Decimal) -> float:
    """Rounded to the twelve digits that the tables keep, so that it can be looked up in them."""
    return float(f"{float(value):.12g}")


def as_typed(value: Any) -> float:
    """An int where a whole number was typed, since a user's class may count with it."""
    parsed = number(value)
    typed_whole = isinstance(value, int | Decimal | str) and re.fullmatch(r"[+-]?\d+", str(value))
    return int(parsed) if typed_whole else as_in_tables(parsed)


def whole(value: Any, low: int, high: int) -> int:
    parsed = number(value)
    require(
        not re.fullmatch(r"[1-9][0-9]{0,2}\.000", str(value)),
        f"the point in {value} may mark decimals or thousands. Write it without one.",
    )
    require(
        low <= parsed <= high and parsed % 1 == 0,
        f"{value} is out of range. Give a whole number from {low:,} to {high:,}.",
    )
    return int(parsed)


def fraction(value: Any, low: float = 0.0) -> float:
    parsed = as_in_tables(number(value))
    if not (0 < parsed < 1 and parsed >= low):
        hint = " Decimals take a point, as in 0.05." if parsed == 0 else ""
        if "%" not in str(value) and parsed == 1:
            hint = " Without a % sign, 1 means 100%."
        elif "%" not in str(value) and 1 < parsed < 100:
            hint = f" For a percentage write {parsed:g}%."
        bound = f"of at least {low:g}" if low else "above 0"
        raise InputError(f"{value} is out of range. Give a value {bound} and below 1.{hint}")
    return parsed


def price(value: Any) -> float:
    parsed = number(value)
    require(
        0 <= parsed < math.inf and "%" not in str(value),
        f"{value} is not a price. Give a number of 0 or more, such as 20 or 0.1.",
    )
    return abs(as_in_tables(parsed))


def levels(value: Any) -> float:
    return math.inf if number(value).is_infinite() else whole(value, 1, MAX_LEVELS)


def flag(value: Any) -> bool | None:
    return _FLAGS.get(str(value).casefold())


def is_none(value: Any) -> bool:
    """Whether it is the word that takes back a key's value."""
    return isinstance(value, str) and value.strip().casefold() == "none"


def is_range(value: Any) -> bool:
    return isinstance(value, Mapping) and "from" in (str(key).casefold() for key in value)


def as_it_looks(name: str) -> str:
    """A name without the differences in spaces that a reader of a table would not see."""
    return " ".join(name.split())


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def known_keys(mapping: Any, known: Iterable[str]) -> dict[str, Any]:
    """The mapping with its keys spelt as in `known`, whatever their letter case."""
    spelling = {key.casefold(): key for key in known}
    require(
        isinstance(mapping, Mapping) and mapping,
        f"must hold some of the keys {', '.join(spelling.values())}, each written "
        "`key: value`, with a space. Add them, or remove it.",
    )
    result = {}
    for typed, value in mapping.items():
        key = spelling.get(str(typed).casefold())
        if key is None:
            require(
                value is not None or not re.fullmatch(r"\d+%?", str(typed)),
                f"the comma before {typed} parts two keys. Write decimals with a point, as in "
                "0.05, and thousands as 1000.",
            )
            raise InputError(f"unknown key '{typed}'. {suggest(str(typed), spelling.values())}")
        require(key not in result, f"the key '{key}' is given twice. Keep one.")
        result[key] = value
    return result


def axis(value: Any) -> list[Any]:
    """The values of a scalar, a list, or a range {from, to, step, points, log, primes}.

    >>> [float(x) for x in axis({"from": "0.1", "to": "30%", "step": "0.1"})]
    [0.1, 0.2, 0.3]
    >>> [float(x) for x in axis({"from": "0.1%", "to": "1%", "points": "3", "log": "true"})]
    [0.001, 0.00316, 0.01]
    """
    values = (
        _range(value) if isinstance(value, Mapping) else [*value] if is_list(value) else [value]
    )
    require(values, "has no values, so the grid is empty. Give at least one.")
    require(len(values) <= MAX_AXIS, f"has more than the limit of {MAX_AXIS:,} values.")
    return values


def _range(typed: Mapping[str, Any]) -> list[Decimal]:
    given = known_keys(typed, ["from", "to", "step", "points", "log", "primes"])
    require({"from", "to"} <= given.keys(), "a range needs both ends: {from: …, to: …}.")
    start, end, step = (number(given.get(key, 1)) for key in ("from", "to", "step"))
    require(all(x.is_finite() for x in (start, end, step)), "a range must be finite; list inf.")
    require(start <= end, f"the range from {start} to {end} is empty. Swap its ends.")
    primes = flag(given.get("primes", False))
    require(primes is not None, "primes must be true or false.")
    require(not primes or end <= _LARGEST_PRIME, f"primes go up to {_LARGEST_PRIME:,} only.")
    if given.keys() & {"points", "log"}:
        points = _points(start, end, given)
        return sorted({Decimal(prime_from(math.ceil(x))) for x in points}) if primes else points
    require(
        "step" in given or all(x == int(x) for x in (start, end)),
        "this range needs a step. Add one.",
    )
    require(step > 0, "the step must be above 0.")
    require(
        start == end or step <= end - start,
        f"a step of {step} is longer than the range from {start} to {end}. Take a smaller one.",
    )
    require(
        (end - start) / step < MAX_AXIS,
        f"the range has more than the limit of {MAX_AXIS:,} values. Take a larger step.",
    )
    values = [start + i * step for i in range(int((end - start) / step) + 1)]
    return [x for x in values if x % 1 == 0 and is_prime(int(x))] if primes else values


def _points(start: Decimal, end: Decimal, given: Mapping[str, Any]) -> list[Decimal]:
    """So many values at equal distances, or in equal ratios. Both ends are among them.

    Values in equal ratios are rounded: to whole numbers if both ends are whole, and otherwise to
    three significant digits, or to as many more as keep them apart.
    """
    is_log = flag(given.get("log", False))
    require(is_log is not None, "log must be true or false.")
    require(
        "points" in given and "step" not in given,
        "give this range a number of `points`, and no step.",
    )
    require(start > 0 or not is_log, "a logarithmic range must start above 0.")
    require(start < end, "a range with points needs two different ends.")
    with errors_in("points"):
        gaps = whole(given["points"], 2, MAX_AXIS) - 1
    low, high = float(start), float(end)
    shares = [number / gaps for number in range(1, gaps)]
    inner = [low * (high / low) ** at if is_log else low + (high - low) * at for at in shares]
    if is_log and all(isinstance(as_typed(given[key]), int) for key in ("from", "to")):
        return sorted({start, end, *(Decimal(round(value)) for value in inner)})
    for digits in range(3 if is_log else 12, 13):
        rounded = {start, end, *(Decimal(f"{value:.{digits}g}") for value in inner)}
        if len(rounded) > gaps:
            break
    return sorted(rounded)


#: The most values on a scheme's axis. The search visits few of them.
_MOST_WHOLE, _MOST_REAL = 3_000, 600
#: A scale from 0 is even up to this share of its top, and logarithmic above.
_EVEN_SHARE = 0.05


class Auto(NamedTuple):
    """The bounds of a parameter that is `auto`, between which the search chooses its value.

    A bound that is left out comes from the class's `ranges`. Two integers mean whole numbers.
    """

    low: float | None = None
    high: float | None = None

    def resolved(self) -> dict[str, Any]:
        bounds = {"from": self.low, "to": self.high}
        return {"auto": True} | {key: value for key, value in bounds.items() if value is not None}


def is_auto(typed: Any) -> bool:
    if isinstance(typed, Mapping):
        return "auto" in (str(key).casefold() for key in typed)
    return isinstance(typed, str) and typed.strip().casefold() == "auto"


def read_auto(typed: Any) -> Auto:
    """
    >>> read_auto("auto"), read_auto({"auto": "true", "from": "1%"})
    (Auto(low=None, high=None), Auto(low=0.01, high=None))
    """
    if not isinstance(typed, Mapping):
        return Auto()
    given = known_keys(typed, ["auto", "from", "to"])
    require(flag(given["auto"]), "write `auto: true`, or remove `auto` and list the values.")
    bounds = [as_typed(given[key]) if key in given else None for key in ("from", "to")]
    require(np.isfinite([one or 0.0 for one in bounds]).all(), "the bounds must be finite.")
    return Auto(*bounds)


def with_both_bounds(auto: Auto, maker: Any, name: str) -> Auto:
    """Both are integers if the parameter takes whole numbers, and floats if it does not."""
    parameters = inspect.signature(maker).parameters
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    require(
        name in parameters or takes_any,
        f"{maker.__name__} has no such parameter. It takes {', '.join(parameters) or 'none'}.",
    )
    stated: Any = ranges_of(maker).get(name, auto)
    example = f'`ranges = {{"{name}": (2, 100)}}`'
    require(
        stated is not auto or None not in auto,
        f"`auto` needs a range. Write {{auto: true, from: 2, to: 100}} with your own bounds, or "
        f"give the class {maker.__name__} an attribute such as {example}.",
    )
    is_a_pair = isinstance(stated, tuple | list) and len(stated) == 2
    require(
        is_a_pair and all(isinstance(one, Real) and np.isfinite(float(one)) for one in stated),
        f"the range in {maker.__name__} must be two finite numbers, as in {example}.",
    )
    low = stated[0] if auto.low is None else auto.low
    high = stated[1] if auto.high is None else auto.high
    require(
        low <= high, f"the range from {low:g} to {high:g} is empty. Give both bounds, in order."
    )

    is_whole = all(isinstance(one, int | np.integer) for one in stated)
    if not is_whole or (stated is auto and _takes_a_float(parameters.get(name))):
        return Auto(float(low), float(high))
    require(low % 1 == high % 1 == 0, "its bounds must be whole numbers.")
    return Auto(int(low), int(high))


def _takes_a_float(parameter: inspect.Parameter | None) -> bool:
    if parameter is None:
        return False
    return isinstance(parameter.default, float) or "float" in str(parameter.annotation)


def offset_for_logarithms(low: float, high: float) -> float:
    """What to add to an axis's values, so that their logarithms space them sensibly."""
    if low > 0:
        return 0.0
    return -low + (_EVEN_SHARE * (high - low) or 1.0)


def values_between(auto: Auto, most: int | None = None) -> tuple[float, ...]:
    """From bound to bound in equal ratios, or in equal ratios of the odds for a probability.

    >>> values_between(Auto(2, 32), 5), values_between(Auto(0.01, 0.99), 5)
    ((2, 4, 8, 16, 32), (0.01, 0.0913, 0.5, 0.909, 0.99))
    """
    low, high = auto
    assert low is not None and high is not None
    is_whole = isinstance(low, int)
    count = most or (_MOST_WHOLE if is_whole else _MOST_REAL)
    if is_whole and high - low < count:
        return tuple(range(int(low), int(high) + 1))
    if 0 < low <= high < 1:
        odds = np.geomspace(low / (1 - low), high / (1 - high), count)
        spaced = odds / (1 + odds)
    else:
        offset = offset_for_logarithms(low, high)
        spaced = np.geomspace(low + offset, high + offset, count) - offset
    inner = (round(value) if is_whole else float(f"{value:.3g}") for value in spaced[1:-1].tolist())
    return tuple(sorted({low, high, *(value for value in inner if low < value < high)}))
