"""The search among designs that all have exact rates, which simulates nothing.

A built-in scheme is scanned, which gives the optimum of all its designs. Any other is searched by
a walk from design to neighbouring design.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridpool.analysis.measures.formulas import ExactRates, Formulas
from gridpool.analysis.optima.search.exploration import Place, Question
from gridpool.model.arrays import Array
from gridpool.model.designs.grid import Grid, Rectangle
from gridpool.model.schemes import FourStage, ThreeStage
from gridpool.study.limits import Limits
from gridpool.study.parts import Part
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
#: The parameters besides n of the schemes that a scan rates as arrays, without building them.
_BESIDES_N: dict[object, list[str]] = {
    Grid: ["L"],
    Rectangle: ["L"],
    ThreeStage: ["subpool"],
    FourStage: ["subpool", "subsubpool"],
}
#: A scan starts from at most so many runs. Where very many designs are about as good, it follows
#: only the best: half as many runs at each step, down to the second number.
_MOST_RUNS, _RUNS_FOLLOWED = 400_000, 50_000
#: It rates so many designs at a time, whose arrays stay in the processor's cache.
_AT_A_TIME = 10_000
#: A scan also lists a sound design at the top of the range of n, if it costs at most so many
#: times the optimum. That shows that the range may have cut the answer short.
_NOT_MUCH_DEARER = 1.5
#: Among so many values of n in a row, some give a design for any L.
_LONGEST_GAP = 80


class _NoFormula(Exception):
    """The signal that the search has met a design without exact rates."""


def shortlists(questions: Sequence[Question]) -> list[list[Place]]:
    """For questions that differ only in ε and η: each one's optimum, or else the designs that are
    nearest to its limits.

    They are empty if some design has no formula, or if none is within the limits on sizes.
    """
    question, every = questions[0], [one.limits for one in questions]
    lists: list[list[Place]] = [[] for _ in every]
    try:
        for space in question.spaces:
            walk = _Walk(space, question)
            scanned = _Scan(space, question, every).run() if walk.has_designs else {}
            for at, limits in enumerate(every):
                lists[at] += scanned.get(at) or walk.under(limits)
    except _NoFormula:
        return [[] for _ in every]
    return lists


class _Rated(NamedTuple):
    """A design with one of its decoders, and how it stands by its exact rates."""

    point: Point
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


class _Walk:
    """The walks among the designs of one entry of `schemes`, with those rated so far."""

    def __init__(self, space: Space, question: Question) -> None:
        self._space, self._question, self._formulas = space, question, Formulas(question.costs)
        self._fit = Sizes(question.limits, question.model, question.p).fit
        self._points: dict[Point, None] = {}
        #: The point of each row that has been rated, and the rates, in lots.
        self._lots: list[tuple[list[Point], ExactRates]] = []
        self._rate(space.starts(question.p, self._fit))
        self.has_designs = bool(self._points)

    def under(self, limits: Limits) -> list[Place]:
        """The best designs' neighbours join in, in ever smaller steps, until the best stay so."""
        rated = [one for lot in self._lots for one in _judged(*lot, limits)]
        for step in _STEPS:
            surrounded: set[Point] = set()
            while centres := [one for one in _leaders(rated) if one not in surrounded]:
                surrounded.update(centres)
                around = (self._space.neighbours(one, step, self._fit) for one in centres)
                if self._rate([point for points in around for point in points]):
                    rated += _judged(*self._lots[-1], limits)

        if sound := [one for one in rated if one.is_sound]:
            points = [min(sound, key=lambda one: one.cost).point]
        else:
            points = [_nearest(rated, key) for key in rated[0].shares] if rated else []
        return [Place(self._space, self._space.numbers(one)) for one in dict.fromkeys(points)]

    def _rate(self, points: list[Point]) -> bool:
        """False if none of them is new."""
        rows: list[Row] = []
        of_row: list[Point] = []
        for point in points:
            if point not in self._points and (scheme := self._space.scheme(point)):
                self._points[point] = None
                rows += self._question.rows_of(scheme)
                of_row += [point] * (len(rows) - len(of_row))
        if rows:
            exact = self._formulas.exact_rates(rows, self._question.scenarios)
            if self._question.may_simulate and not exact.are_known.all():
                raise _NoFormula
            self._lots.append((of_row, exact))
        return bool(rows)


def _judged(points: list[Point], exact: ExactRates, limits: Limits) -> Iterator[_Rated]:
    shares = exact.shares(limits)
    for at in np.flatnonzero(exact.are_known).tolist():
        yield _Rated(points[at], exact.cost[at], {key: share[at] for key, share in shares.items()})


def _leaders(rated: list[_Rated]) -> list[Point]:
    rated = sorted(rated, key=lambda one: one.score)
    sound = [one for one in rated if one.is_sound]
    return list(dict.fromkeys(one.point for one in (*rated[:_LEADERS], *sound[:_LEADERS])))


def _nearest(rated: list[_Rated], key: str) -> Point:
    """The design that exceeds one limit least, among those that are nearest to the others."""

    def distance(one: _Rated) -> tuple[float, float]:
        others = (share for other, share in one.shares.items() if other != key)
        return max(1.0, *others), one.shares[key]

    return min(rated, key=distance).point


class _Scan:
    """The search through all designs of a built-in scheme, by branch and bound.

    A run is the designs between two values of n, with the other parameters fixed. A larger pool
    takes no less work in all, and makes no fewer errors in all. So for each item, no design of a
    run falls below the lesser of its ends by more than the ratio of their sizes. A run is cut up
    only while that bound leaves room for a design that is sound, and cheaper than the best so far.
    """

    def __init__(self, space: Space, question: Question, every: Sequence[Limits]) -> None:
        self._space, self._question, self._every = space, question, every
        self._formulas = Formulas(question.costs)
        self._fit = Sizes(question.limits, question.model, question.p).fit
        self._others = _BESIDES_N.get(space.spec.built_in, [])
        self._scheme = cache(lambda *sizes: space.scheme_with(self._place(sizes).numbers))
        #: Under each of the limits: the least cost of a sound design so far, and its sizes.
        self._least = np.full(len(every), np.inf)
        self._best: dict[int, Array] = {}

    def run(self) -> dict[int, list[Place]]:
        """By the number of the limits: the optimum, and perhaps a design at the top of the range.

        It is empty for a scheme that cannot be scanned.
        """
        if not (runs := self._first_runs()):
            return {}
        others, ends = runs
        values = self._rated(others, ends)
        tops, at_top = np.column_stack([ends[:, 1], others]), values[:, 1]
        most = _MOST_RUNS
        while (kept := self._promising(others, ends, values, most)).size:
            others, ends, values = self._cut(others[kept], ends[kept], values[kept])
            most = max(most // 2, _RUNS_FOLLOWED)

        found = {}
        is_high = tops[:, 0] > self._space.whole_values("n")[-1] - _LONGEST_GAP
        for at, best in self._best.items():
            is_near = is_high & (at_top[:, 0] <= _NOT_MUCH_DEARER * self._least[at])
            near = np.flatnonzero(is_near & (at_top[:, 1 + at] < 1))
            listed = [best, *tops[near[np.argsort(at_top[near, 0])[:1]]]]
            designs = dict.fromkeys(tuple(one.tolist()) for one in listed)
            found[at] = [self._place(one) for one in designs if self._scheme(*one)]
        return found

    def _place(self, sizes: Sequence[int]) -> Place:
        numbers = dict(zip(["n", *self._others], sizes, strict=True))
        return Place(self._space, {name: numbers[name] for name in self._space.names})

    def _first_runs(self) -> tuple[Array, Array] | None:
        """A row for each run: the values of the other parameters, and the two ends of n."""
        space, names = self._space, ["n", *self._others]
        example = space.designs[0]
        is_plain = not space.spec.options if self._others else not example.decoders
        if not (example.is_ours and is_plain and set(space.names) == set(names)):
            return None
        sizes, *axes = map(space.whole_values, names)
        is_listed = not isinstance(sizes, range)
        if math.prod(map(len, axes)) * (len(sizes) if is_listed else 1) > _MOST_RUNS:
            return None
        firsts = np.meshgrid(sizes if is_listed else sizes[:1], *axes, indexing="ij")
        runs = np.stack(firsts, axis=-1).reshape(-1, len(names)).astype(int)
        low, others = np.maximum(runs[:, 0], 2), runs[:, 1:]
        high = runs[:, 0] if is_listed else np.full(len(runs), sizes[-1])
        is_falling = np.all([one > other for one, other in pairwise(others.T)], axis=0)
        is_run = is_falling & (others >= 2).all(axis=1)
        low = np.maximum(low, others.max(axis=1, initial=0) + 1)
        # The limits on sizes depend on n and on L, and not on the size of a subpool.
        splits = self._splits(others)
        for L in np.unique(splits[is_run]):
            alike = is_run & (splits == L)
            first = alike.argmax()
            between = range(low[first], int(sizes[-1]) + 1)
            high[alike] = np.minimum(high[alike], self._top(between, others[first].tolist()))
        is_run &= low <= high
        return (others[is_run], np.column_stack([low, high])[is_run]) if is_run.any() else None

    def _splits(self, others: Array) -> Array:
        """The pools that an item is in, in the first round."""
        return others[:, 0] if self._others == ["L"] else np.ones(len(others), int)

    def _top(self, sizes: range, others: list[int]) -> int:
        """The largest n that gives a design within the limits on sizes, or else 0."""

        def up_to(n: int) -> Part | None:
            below = range(n, max(n - _LONGEST_GAP, sizes.start - 1), -1)
            return next(filter(None, (self._scheme(one, *others) for one in below)), None)

        def is_too_large(n: int) -> bool:
            scheme = up_to(n)
            return not self._fit(scheme) if scheme else n >= sizes.start + _LONGEST_GAP

        if sizes and is_too_large(sizes[-1]):
            sizes = sizes[: bisect_left(sizes, True, key=is_too_large)]
        top = up_to(sizes[-1]) if sizes else None
        return top.parameters["n"] if top else 0

    def _promising(self, others: Array, ends: Array, values: Array, most: int) -> Array:
        """The places of the runs whose bounds leave room for a better design, up to so many."""
        lesser, ratio = np.minimum(values[:, 0], values[:, 1]), ends[:, :1] / ends[:, 1:]
        cost, shares = lesser[:, :1], lesser[:, 1:]
        # The first round's transfers and its wait do not depend on n.
        fixed = self._question.costs.of(0, self._splits(others)[:, None], 1)
        has_room = (fixed + (cost - fixed) * ratio < self._least) & (shares * ratio < 1)
        kept = np.flatnonzero(has_room.any(axis=1) & (ends[:, 1] - ends[:, 0] > 1))
        if kept.size <= most:
            return kept
        worse_by = np.maximum(cost[kept] / self._least, shares[kept]).min(axis=1)
        return kept[np.argpartition(worse_by, most)[:most]]

    def _cut(self, others: Array, ends: Array, values: Array) -> tuple[Array, Array, Array]:
        """Each run in two, or in four if there are so few that the steps take the time."""
        parts = 2 if len(ends) > 1000 or not self._others else 4
        sizes = np.geomspace(ends[:, 0], ends[:, 1], parts + 1, axis=1).round().astype(int)
        inner = self._rated(others, sizes[:, 1:-1])
        values = np.concatenate([values[:, :1], inner, values[:, 1:]], axis=1)

        def in_pairs(of_cuts: Array) -> Array:
            pairs = np.stack([of_cuts[:, :-1], of_cuts[:, 1:]], axis=2)
            return pairs.reshape(-1, *pairs.shape[2:])

        return others.repeat(parts, axis=0), in_pairs(sizes), in_pairs(values)

    def _rated(self, others: Array, n: Array) -> Array:
        """For each run and each of its n: the cost, and the share of each of the limits.

        They are the least among its decoders. The best designs so far are brought up to date.
        """
        sizes = np.column_stack([n.ravel(), others.repeat(n.shape[1], axis=0)])
        least = np.full((n.size, 1 + len(self._every)), np.inf)
        for places, exact in self._exact(sizes):
            shares = [exact.share(limits) for limits in self._every]
            least[places] = np.minimum(least[places], np.column_stack([exact.cost, *shares]))
            for at, share in enumerate(shares):
                better = np.flatnonzero((share < 1) & (exact.cost < self._least[at]))
                for one in better[np.lexsort((share[better], exact.cost[better]))]:
                    if self._scheme(*sizes[places[one]].tolist()):
                        self._least[at], self._best[at] = exact.cost[one], sizes[places[one]]
                        break
        return least.reshape(*n.shape, -1)

    def _exact(self, sizes: Array) -> Iterator[tuple[Array, ExactRates]]:
        """The places of some of the sizes, and their rates with one decoder, until all are done."""
        question, formulas = self._question, self._formulas
        scenarios, rounds = question.scenarios, question.limits.values.get("max_rounds", math.inf)
        if not self._others:
            schemes = [self._scheme(n) for n in sizes[:, 0].tolist()]
            rows = [question.rows_of(scheme)[0] for scheme in schemes if scheme]
            places = np.flatnonzero([*map(bool, schemes)])
            yield places, formulas.exact_rates(rows, scenarios)
            return
        splits = self._splits(sizes[:, 1:])
        for row in question.rows_of(self._space.designs[0]):
            for L in np.flatnonzero(np.bincount(splits)) if formulas.rounds(row) <= rounds else ():
                alike = np.flatnonzero(splits == L)
                for places in np.array_split(alike, 1 + alike.size // _AT_A_TIME):
                    if row.decoder:
                        n = sizes[places, 0]
                        yield places, formulas.exact_rates_of_sizes(row, n, int(L), scenarios)
                    else:
                        stages = [*sizes[places].T.copy()]
                        yield places, formulas.exact_rates_of_stages(row, stages, scenarios)
