"""The search among designs that all have exact rates, which simulates nothing.

Grids and rectangles are scanned in order of cost, which gives the optimum of all. Any other scheme
is searched by a walk from design to neighbouring design.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridpool.analysis.measures.formulas import ExactRates, Formulas
from gridpool.analysis.optima.search.exploration import Question
from gridpool.model.designs.grid import Grid, Rectangle
from gridpool.study.limits import ErrorRates
from gridpool.study.rows import Row
from gridpool.study.sizes import Sizes
from gridpool.study.space import Point, Space

#: The ratios between a parameter's value and its neighbours', in the stages of a walk. With 1,
#: the neighbours are the next values.
_STEPS = (2.0, 1.4, 1.18, 1.07, 1.025, 1.0)
#: So many designs lead at a time, which keeps a walk out of local optima.
_LEADERS = 6
#: Past a limit, a design's score takes this power of its errors.
_PENALTY = 10.0
#: A scan first works out the rates at values of n that are this ratio apart.
_COARSE_STEP = 1.1
#: A scan also lists a sound design at the top of the range of n, if it costs at most so many
#: times the optimum. That shows that the range may have cut the answer short.
_NOT_MUCH_DEARER = 1.5
#: Among so many values of n in a row, some give a design for any L.
_NEAR_THE_TOP = 40


class Place(NamedTuple):
    """Where a design lies: the entry of `schemes` that gives it, and its point there."""

    space: Space
    point: Point


class _Rated(NamedTuple):
    """A design with one of its decoders, and how it stands by its exact rates."""

    place: Place
    cost: float
    #: Of each limit on the errors, by its key.
    shares: dict[str, float]

    @property
    def is_sound(self) -> bool:
        return max(self.shares.values()) < 1

    @property
    def score(self) -> float:
        """Lower is better. A design just outside a limit may lead to a cheaper one inside it."""
        excess = sum(math.log(share) for share in self.shares.values() if share > 1)
        return math.log(self.cost) + _PENALTY * excess


class _NoFormula(Exception):
    """The signal that the search has met a design without exact rates."""


def shortlist(question: Question) -> list[Place]:
    """The optimum, or else the designs that are nearest to the limits.

    It is empty if some design has no formula, or if none is within the limits on sizes.
    """
    try:
        return list(dict.fromkeys(_FormulaSearch(question).shortlist()))
    except _NoFormula:
        return []


class _FormulaSearch:
    """One search by formula, with the designs that it has rated so far."""

    def __init__(self, question: Question) -> None:
        self._question, self._formulas = question, Formulas()
        self._sizes = Sizes(question.limits, question.model, question.p)
        self._rated: dict[Place, list[_Rated]] = {}

    def shortlist(self) -> Iterator[Place]:
        for space in self._question.spaces:
            starts = [Place(space, at) for at in space.starts(self._question.p, self._sizes.fit)]
            self._rate(starts)
            scanned = list(self._scan(starts[0])) if starts and _can_be_scanned(space) else []
            yield from scanned or self._walk(space)

    def _rate(self, places: list[Place]) -> None:
        rows: list[Row] = []
        of_row: list[Place] = []
        for place in places:
            if place not in self._rated:
                self._rated[place] = []
                rows += self._rows_at(place)
                of_row += [place] * (len(rows) - len(of_row))
        if not rows:
            return
        exact = self._formulas.exact_rates(rows, self._question.scenarios)
        if not exact.are_known.all():
            raise _NoFormula
        shares = exact.shares(self._question.limits)
        for at, place in enumerate(of_row):
            of_design = {key: float(share[at]) for key, share in shares.items()}
            self._rated[place].append(_Rated(place, float(exact.cost[at]), of_design))

    def _rows_at(self, place: Place) -> list[Row]:
        scheme = place.space.scheme(place.point)
        assert scheme
        return self._question.rows_of(scheme)

    def _all_in(self, space: Space) -> list[_Rated]:
        return [one for place, each in self._rated.items() if place.space is space for one in each]

    def _walk(self, space: Space) -> list[Place]:
        """The best designs' neighbours join in, in ever smaller steps, until the best stay so."""
        for step in _STEPS:
            surrounded: set[Place] = set()
            while centres := [one for one in self._leaders(space) if one not in surrounded]:
                surrounded.update(centres)
                around = (space.neighbours(one.point, step, self._sizes.fit) for one in centres)
                self._rate([Place(space, point) for points in around for point in points])

        rated = self._all_in(space)
        if sound := [one for one in rated if one.is_sound]:
            return [min(sound, key=lambda one: one.cost).place]
        return [_nearest(rated, key) for key in rated[0].shares] if rated else []

    def _leaders(self, space: Space) -> list[Place]:
        rated = sorted(self._all_in(space), key=lambda one: one.score)
        sound = [one for one in rated if one.is_sound]
        return list(dict.fromkeys(one.place for one in (*rated[:_LEADERS], *sound[:_LEADERS])))

    def _scan(self, start: Place) -> Iterator[Place]:
        """The cheapest sound design, and then perhaps one at the top of the range of n."""
        space, least_cost = start.space, math.inf
        for cost, n, L in self._sound_sizes(start):
            is_first = least_cost == math.inf
            if cost > _NOT_MUCH_DEARER * least_cost:
                return
            if not (is_first or _is_largest(space, n, L)):
                continue
            point = space.point_with({"n": n, "L": L})
            if (scheme := space.scheme(point)) and self._sizes.fit(scheme):
                yield Place(space, point)
                if _is_largest(space, n, L):
                    return
                least_cost = cost

    def _sound_sizes(self, start: Place) -> Iterator[tuple[float, int, int]]:
        """The cost, n and L of all that meet the limits on errors, from the cheapest up.

        No error rate, and no rate of retests, has a minimum within a short run of n. So the ends
        of a run show the least that it can cost, and whether it can hold a sound design.
        """
        limits, sizes = self._question.limits, np.array(start.space.values_of("n"))
        steps = np.floor(np.log(sizes) / math.log(_COARSE_STEP))
        ends = np.union1d(np.unique(steps, return_index=True)[1], [sizes.size - 1])
        first, last = (ends[:-1], ends[1:]) if ends.size > 1 else (ends, ends)
        rows = self._rows_at(start)
        # The least cost of a run, L, its first and last place in `sizes`, and its row in `rows`.
        runs: list[tuple[float, int, int, int, int]] = []
        for L in map(int, start.space.values_of("L")):
            for decoder, row in enumerate(rows):
                least = _least_between(self._of_sizes(row, sizes[ends], L), L / sizes[ends])
                for at in np.flatnonzero(least.share(limits) < 1).tolist():
                    runs.append((least.cost[at], L, first[at], last[at], decoder))

        heapq.heapify(runs)
        while runs:
            cost, L, low, high, decoder = heapq.heappop(runs)
            if low == high:
                yield cost, int(sizes[low]), L
                continue
            exact = self._of_sizes(rows[decoder], sizes[low : high + 1], L)
            for at in np.flatnonzero(exact.share(limits) < 1).tolist():
                heapq.heappush(runs, (exact.cost[at], L, low + at, low + at, decoder))

    def _of_sizes(self, row: Row, sizes: np.ndarray, L: int) -> ExactRates:
        return self._formulas.exact_rates_of_sizes(row, sizes, L, self._question.scenarios)


def _can_be_scanned(space: Space) -> bool:
    """Whether each of its designs has L / n pools for each item, and nothing else matters."""
    spec = space.spec
    is_plain = spec.built_in in (Grid, Rectangle) and not spec.options
    return is_plain and set(spec.numeric) == {"n", "L"}


def _is_largest(space: Space, n: int, L: int) -> bool:
    """Whether no larger n in the range gives a design with this L."""
    top = space.values_of("n")[-_NEAR_THE_TOP:]
    larger = (space.point_with({"n": other, "L": L}) for other in top if other > n)
    return n >= top[0] and not any(map(space.scheme, larger))


def _least_between(exact: ExactRates, first_round: np.ndarray) -> ExactRates:
    """Lower bounds for each run of n between two sizes. `first_round` is what the pools cost."""

    def lesser(values: np.ndarray) -> np.ndarray:
        return np.minimum(values[:-1], values[1:]) if values.size > 1 else values

    rates = [ErrorRates(lesser(fn), lesser(fp), p) for fn, fp, p in exact.rates]
    return ExactRates(lesser(first_round) + lesser(exact.cost - first_round), rates)


def _nearest(rated: list[_Rated], key: str) -> Place:
    """The design that exceeds one limit least, among those that are nearest to the others."""

    def distance(one: _Rated) -> tuple[float, float]:
        others = (share for other, share in one.shares.items() if other != key)
        return max(1.0, *others), one.shares[key]

    return min(rated, key=distance).place
