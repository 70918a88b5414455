"""The value `auto`, which leaves a parameter to the search: its bounds and the values to try."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import require
from gridpool.model.abilities import ranges_of
from gridpool.study import values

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
    given = values.known_keys(typed, ["auto", "from", "to"])
    require(values.flag(given["auto"]), "write `auto: true`, or remove `auto` and list the values.")
    bounds = [values.as_typed(given[key]) if key in given else None for key in ("from", "to")]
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
