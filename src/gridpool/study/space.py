"""The designs that a search may visit: where it starts, and which lie next to which."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, count, islice, product

import numpy as np

from gridpool.errors import InputError
from gridpool.model.arrays import Array
from gridpool.model.designs.design import NoSuchDesign
from gridpool.model.parts import Decoder, RiskClass
from gridpool.model.primes import is_prime
from gridpool.study import by_risk
from gridpool.study.parts import Part, PartSpec
from gridpool.study.rows import scheme_part
from gridpool.study.values import offset_for_logarithms, values_between

#: A position on each axis.
Point = tuple[int, ...]
#: Whether a design is within the limits on sizes.
Fits = Callable[[Part], bool]

#: A space of at most so many points starts from all. A larger one has so many starts an axis.
_SMALL, _STARTS_PER_AXIS = 40, 7
#: A design with a larger parameter may take as long to simulate as a whole search.
_LARGEST_START = 250
#: Points that are tried for starts, before a space counts as empty.
_MOST_TRIED = 400
#: A point with no design gives way to the nearest, up to this ratio and so many values away.
_NEARBY_RATIO, _NEARBY_VALUES = 1.3, 40
#: A start that does not fit is moved toward the lowest values, to these shares of its distance.
_SMALLER = (1, 0.75, 0.5, 0.25, 0.1)
#: A move that goes too far is cut short, to within 1 / 2 ** this of its length.
_BISECTIONS = 4


def _anything(part: Part) -> bool:
    return True


def _in_fixed_order(names: Iterable[str], spec: PartSpec) -> list[str]:
    """That of the scheme's signature, but with n and L last.

    The order decides where a search starts, which must not depend on how the study was typed.
    """
    signature = inspect.signature(spec.maker()).parameters
    place = {name: at for at, name in enumerate([*signature, "n", "L"], start=1)}
    return sorted(names, key=lambda name: (place.get(name, 0), name))


class _Axis:
    """The values that a search may give one parameter, in order.

    Distances along it are logarithms of ratios.
    """

    def __init__(self, values: Sequence[float]) -> None:
        self.values = values
        finite = [value for value in values if math.isfinite(value)] or [1.0]
        offset = offset_for_logarithms(finite[0], finite[-1])
        self.logarithms = np.log(
            np.clip(np.array(values, float), finite[0], 2 * abs(finite[-1]) + 1) + offset
        )

    def nearest(self, logarithm: float) -> int:
        return int(np.abs(self.logarithms - logarithm).argmin())

    def gap(self, at: int, direction: int) -> float:
        """To the next value. It is infinite at the end of the axis."""
        if not 0 <= at + direction < len(self.values):
            return math.inf
        return abs(self.logarithms[at + direction] - self.logarithms[at])

    def start_range(self, p: float) -> tuple[float, float]:
        """A pool much larger than 1 / p is always positive, and is slow to decode. So whole
        numbers start below that, and the search goes higher only if it gains."""
        low, high = self.logarithms[0], self.logarithms[-1]
        if isinstance(self.values[0], int):
            high = min(high, max(math.log(min(1 / p, _LARGEST_START)), low + math.log(4)))
        return low, high


class Space:
    """The designs that a search may visit for one entry of `schemes`, and which are neighbours.

    A listed axis is searched like one that is `auto`.
    """

    def __init__(
        self,
        spec: PartSpec,
        decoders: Mapping[Part, Decoder],
        classes: Sequence[RiskClass] = (),
        most_items: float = math.inf,
    ) -> None:
        """With `classes`, each risk class has a design of its own."""
        self.spec, self._decoders, self._classes = spec, decoders, classes
        axes: Mapping[str, Sequence[float]] = spec.axes | {
            name: values_between(bounds) for name, bounds in spec.auto.items()
        }
        axes = {name: axes[name] for name in _in_fixed_order(axes, spec)}
        if "items" in spec.auto and axes["items"][0] < most_items < axes["items"][-1]:
            fewer = [items for items in axes["items"] if items < most_items]
            axes = {**axes, "items": [*fewer, int(most_items)]}
        if classes:
            axes = by_risk.axes_by_class(axes, len(classes))
        self.names, self._axes = [*axes], [_Axis(values) for values in axes.values()]
        self._varied = [at for at, axis in enumerate(self._axes) if len(axis.values) > 1]
        self._built: dict[Point, Part | None] = {}
        self._refusals: list[str] = []

    def scheme(self, point: Point) -> Part | None:
        """None if these values give no design."""
        if point not in self._built:
            self._built[point] = self.scheme_with(self.numbers(point))
        return self._built[point]

    def numbers(self, point: Point) -> dict[str, float]:
        """The value of each parameter at the point."""
        values = (axis.values[at] for axis, at in zip(self._axes, point, strict=True))
        return dict(zip(self.names, values, strict=True))

    def whole_values(self, name: str) -> Sequence[float]:
        """All that a parameter of whole numbers may have. Its axis may hold only some of them."""
        values = self._axes[self.names.index(name)].values
        return range(int(values[0]), int(values[-1]) + 1) if name in self.spec.auto else values

    def point_with(self, numbers: Mapping[str, float]) -> Point:
        """The reverse of `numbers`."""
        both = zip(self.names, self._axes, strict=True)
        return tuple(axis.values.index(numbers[name]) for name, axis in both)

    def scheme_with(self, numbers: Mapping[str, float]) -> Part | None:
        try:
            if self._classes:
                return by_risk.combination_at(self.spec, numbers, self._decoders, self._classes)
            return scheme_part(self.spec, numbers, self._decoders)
        except InputError as error:
            # A built-in scheme also refuses sizes past its limits. A user's error is not hidden.
            if not isinstance(error, NoSuchDesign) and self.spec.built_in is None:
                values = ", ".join(f"{name} = {value:g}" for name, value in numbers.items())
                remedy = "If these values give no design, raise gridpool.model.NoSuchDesign."
                raise InputError(f"with {values}: {error}\n{remedy}") from None
            self._refusals.append(str(error))
            return None

    def starts(self, p: float, fits: Fits = _anything) -> list[Point]:
        """Points that have designs, spread evenly. Raises `NoSuchDesign` if there are none.

        The list is empty if there are designs, but none that fits.
        """
        if math.prod(len(axis.values) for axis in self._axes) <= _SMALL:
            every = product(*(range(len(axis.values)) for axis in self._axes))
            found = [point for point in every if self._fits(point, fits)]
        else:
            ranges = np.array([axis.start_range(p) for axis in self._axes])
            whole = np.array([axis.logarithms[[0, -1]] for axis in self._axes])
            found = self._spread_over(ranges, fits) or self._spread_over(whole, fits)
        if not self.designs:
            raise NoSuchDesign(f"no value in these ranges gives a design. {self._refusals[0]}")
        return found

    @property
    def designs(self) -> list[Part]:
        """All that have been built so far, whether or not they fit."""
        return [part for part in self._built.values() if part]

    def _fits(self, point: Point, fits: Fits) -> bool:
        part = self.scheme(point)
        return bool(part and fits(part))

    def _spread_over(self, ranges: Array, fits: Fits) -> list[Point]:
        """Multiples of irrational numbers, modulo 1, fill a cube evenly however many are taken.

        A design that does not fit is replaced by ever smaller ones.
        """
        primes, irrational = filter(is_prime, count(2)), np.zeros(len(ranges))
        irrational[self._varied] = np.sqrt(list(islice(primes, len(self._varied))))
        low, high = ranges.T
        wanted = _STARTS_PER_AXIS * len(self._varied)
        found: dict[Point, None] = {}
        too_large = 0
        for number in range(_MOST_TRIED):
            offsets = (high - low) * ((0.5 + number * irrational) % 1)
            for scale in _SMALLER:
                target = tuple(map(_Axis.nearest, self._axes, low + scale * offsets))
                if not (start := self._with_a_design(target)):
                    break
                if self._fits(start, fits):
                    found[start] = None
                    break
                too_large += 1
            if len(found) >= wanted or too_large >= _MOST_TRIED:
                break
        return list(found)

    def neighbours(self, point: Point, ratio: float, fits: Fits = _anything) -> Iterator[Point]:
        """Up and down by about that ratio: along each axis, each two, and all at once.

        Axes that move together move by the same ratio, since a scheme's cost is often a ratio of
        its parameters. A move to a design that does not fit is cut short.
        """
        for moves in self._moves():
            gaps = (self._axes[axis].gap(point[axis], way) for axis, way in moves.items())
            distance = max(math.log(ratio), *gaps)
            found = None if math.isinf(distance) else self._moved(point, moves, distance)
            if found and not self._fits(found, fits):
                found = self._furthest_that_fits(point, moves, distance, fits)
            if found:
                yield found

    def _moved(self, point: Point, moves: Mapping[int, int], distance: float) -> Point | None:
        target = list(point)
        for axis, way in moves.items():
            start = self._axes[axis].logarithms[point[axis]]
            target[axis] = self._axes[axis].nearest(start + way * distance)
        return self._with_a_design(tuple(target), point, moves)

    def _furthest_that_fits(
        self, point: Point, moves: Mapping[int, int], distance: float, fits: Fits
    ) -> Point | None:
        furthest, near, far = None, 0.0, distance
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            if (found := self._moved(point, moves, middle)) and self._fits(found, fits):
                furthest, near = found, middle
            else:
                far = middle
        return furthest

    def _moves(self) -> Iterator[dict[int, int]]:
        """Each gives the axes that move, with 1 for up and −1 for down."""
        for moved in (*combinations(self._varied, 1), *combinations(self._varied, 2)):
            for ways in product((1, -1), repeat=len(moved)):
                yield dict(zip(moved, ways, strict=True))
        if len(self._varied) > 2:
            yield from (dict.fromkeys(self._varied, way) for way in (1, -1))

    def _with_a_design(
        self, target: Point, origin: Point = (), moves: Mapping[int, int] | None = None
    ) -> Point | None:
        """The nearest point to the target that has one, and that undoes none of the moves."""
        if self.scheme(target):
            return target
        nearby = []
        for number in self._varied:
            logarithms, at = self._axes[number].logarithms, target[number]
            way = (moves or {}).get(number)
            for other in range(
                max(0, at - _NEARBY_VALUES), min(at + _NEARBY_VALUES, len(logarithms))
            ):
                distance = abs(logarithms[other] - logarithms[at])
                is_near = distance <= math.log(_NEARBY_RATIO) or abs(other - at) <= 3
                if is_near and (not way or (other - origin[number]) * way > 0):
                    nearby.append((distance, (*target[:number], other, *target[number + 1 :])))
        return next((point for _, point in sorted(nearby) if self.scheme(point)), None)
