"""The tally, which compares one block's calls with the truth, also by stratum of load.

Most of the variance of the misses comes from how many weak positives happen to be drawn. Their
expected number is known, so that part can be taken out. This is post-stratification.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridpool.model.abilities import is_built_in
from gridpool.model.arrays import RARE, Array, ReplicateCounter, Sparse, divided
from gridpool.model.bench import Bench, Work
from gridpool.model.loads import LAST_CYCLE, CtValues, ct_from_load
from gridpool.model.parts import Likely
from gridpool.model.prior import Prior
from gridpool.simulation.counts import COMPARED, PAIRS, WORK, Counts

#: The strata end at these quantiles of the loads. They are narrowest where positives are missed.
_QUANTILES = np.array([0.4, 0.8, 1.3, 1.9, 2.6, 3.4, 4.4, 5.6, 7, 9, 12, 16, 22, 32, 50]) / 100
#: Expected numbers are counted in units of 1 / this, since counts are whole numbers.
_UNITS = 2**20
#: With fewer positives than this to expect in some stratum, the plain count is kept.
_FEWEST_EXPECTED = 5
_BISECTIONS = 45
#: The histograms that `Stratified.counted` makes.
_NAMES = ("expected", "drawn", "missed", "with_misses", "with_each_other")


class Strata(NamedTuple):
    """A division of the loads. Each stratum but the last holds those up to its edge."""

    edges: Array
    #: The chance that a positive's load is in each.
    shares: Array


class Stratified(NamedTuple):
    """The positives of one block of replicates, and the strata that they fall in."""

    strata: Strata
    loads: Array
    #: The mean number of positives in a batch.
    expected: float

    def counted(self, replicate: Array, is_missed: Array, misses: Array) -> dict[str, Array]:
        """The histograms that `weighted` needs, each with a row for each cell.

        `replicate` has a value for each positive, and `is_missed` a row of them for each cell.
        `misses` is (cells, replicates).
        """
        (cells, replicates), strata = misses.shape, self.strata.shares.size
        stratum = self.strata.edges.searchsorted(self.loads)
        # A replicate with no positive adds nothing.
        has_positive = np.bincount(replicate, minlength=replicates) > 0
        column, columns = (has_positive.cumsum() - 1).take(replicate), has_positive.sum()
        drawn = np.bincount(stratum * columns + column, minlength=strata * columns)
        drawn = drawn.reshape(strata, columns).astype(float)
        cell, positive = np.nonzero(is_missed)
        missed = np.bincount(cell * strata + stratum[positive], minlength=cells * strata)
        histograms = (
            np.rint(self.strata.shares * self.expected * _UNITS) * replicates,
            drawn.sum(axis=1),
            missed.reshape(cells, strata),
            misses[:, has_positive] @ drawn.T,
            (drawn @ drawn.T).ravel(),
        )
        return {
            name: np.zeros((cells, 1), np.int64) + values.astype(np.int64)
            for name, values in zip(_NAMES, histograms, strict=True)
        }


def strata_of(prior: Prior) -> Strata | None:
    """None unless the shares are exact. A user's `cdf` is not relied on for that."""
    loads = prior.load_abilities
    is_exact = loads.atomless or loads.uniform_levels or isinstance(prior.loads, CtValues)
    if not (loads.cdf and is_built_in(loads.cdf) and is_exact):
        return None
    low, high = np.zeros(_QUANTILES.size), np.full(_QUANTILES.size, 2 * LAST_CYCLE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_past = loads.cdf(middle) >= _QUANTILES
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    below, distinct = np.unique(loads.cdf(high), return_index=True)
    edges, below = high[distinct][below < 1], below[below < 1]
    return Strata(edges, np.diff(below, prepend=0, append=1))


def weighted(counts: Counts) -> Counts:
    """With the misses weighted by stratum, if they were counted so, and without the strata.

    Each stratum's miss rate is multiplied by its expected positives. What varies between replicates
    is then a batch's misses, less those that its positives' strata make one expect. That varies
    less than a count does, so `fn_settled` holds the part of the total that is left without chance.
    """
    nothing = np.zeros(len(counts), object)
    sums, squares = {"fn_settled": nothing} | counts.sums, {"fn_settled": nothing} | counts.squares
    others = {name: each for name, each in counts.histograms.items() if name not in _NAMES}
    plain = replace(counts, sums=sums, squares=squares, histograms=others)
    if len(others) == len(counts.histograms):
        return plain
    in_units, drawn, missed, with_misses, with_each_other = (
        counts.histograms[name] for name in _NAMES
    )
    expected = in_units / _UNITS
    fewest = expected.min()
    if fewest < _FEWEST_EXPECTED or not drawn.all():
        return plain

    rate = missed / drawn
    products = with_each_other.reshape(len(counts), rate.shape[1], -1)
    # The residuals add up to 0, so these are sums of squares about their mean.
    residual = counts.squares["fn"].astype(float) - 2 * (rate * with_misses).sum(axis=1)
    residual += np.einsum("ci,cij,cj->c", rate, products, rate)
    if_independent = (drawn * rate * (1 - rate)).sum(axis=1)
    # The rates are estimates, and a stratum may hold fewer positives than expected.
    residual = np.maximum(residual, if_independent) * (1 + 2 / fewest)

    total, replicates = np.rint((rate * expected).sum(axis=1)), counts.replicates.astype(float)
    sums["fn"], squares["fn"] = _whole(total), _whole(np.ceil(residual + total**2 / replicates))
    sums["fn_settled"] = _whole(np.maximum(total - np.ceil(residual), 0))
    return plain


def _whole(numbers: Array) -> Array:
    return np.array([int(number) for number in numbers.tolist()], object)


CT_BINS = int(LAST_CYCLE)
_IN_PAIRS = np.eye(len(Work._fields), dtype=int)[list(PAIRS), :].sum(axis=1)


class Errors(NamedTuple):
    """The numbers of errors and of calls in a block, as (cells, replicates) arrays."""

    missed: Array
    false_calls: Array
    #: All that were called positive, rightly or not.
    called: Array


#: What is counted in each replicate, besides its tests. True or false counts as an event.
COUNTED: dict[str, Callable[[Errors], Array]] = {
    "fn": lambda errors: errors.missed,
    "fp": lambda errors: errors.false_calls,
    "called": lambda errors: errors.called,
    "success": lambda errors: (errors.missed | errors.false_calls) == 0,
}


class Truth(NamedTuple):
    """The true state of the items in a block of replicates, which serves only to count errors."""

    #: The positives among the (items, replicates), and their loads if those are Ct values.
    positives: Sparse
    ct_loads: Array | None
    #: For each risk class, which items are in it.
    classes: Sequence[Array]
    #: If misses are to be counted by stratum of load.
    stratified: Stratified | None = None


class Tally:
    """The counts of one block, to which each cell's calls are added in turn."""

    def __init__(self, truth: Truth, cells: int) -> None:
        self._truth = truth
        shape, self._places = truth.positives.shape, truth.positives.places
        self._replicates = shape[1]
        self._hits = np.empty(shape, bool)
        # Sums are folded as each cell comes, and finished for all cells at once.
        self._counter = ReplicateCounter(shape)
        self._folded = self._counter.blank(2 * cells + 1)
        self._called, self._found = self._folded[:cells], self._folded[cells:-1]
        self._is_rare = self._places.size < RARE * self._hits.size
        #: What is counted item by item, and not by the counter.
        self._listed = np.zeros((2, cells, self._replicates), np.int64)
        self._listed_called, self._looked_up = self._listed
        self._has_folded = False
        #: The called and the found of each risk class.
        self._by_class = np.zeros((2, cells, len(truth.classes), self._replicates), np.int64)
        self._work: list[Work] = []
        self._rounds: list[int] = []
        self._is_found: list[Array] = []

        bins = 0 if truth.ct_loads is None else CT_BINS
        self._positives_by_ct, self._found_by_ct = np.zeros((2, cells, bins), np.int64)
        if truth.ct_loads is not None:
            self._ct = np.clip(ct_from_load(truth.ct_loads), 0, CT_BINS - 1).astype(int)
            self._positives_by_ct[:] = np.bincount(self._ct, minlength=CT_BINS)

    @cached_property
    def _replicate(self) -> Array:
        """That of each positive."""
        return divided(self._places, self._replicates)[1]

    def add_thresholds(self, likely: Likely, thresholds: Sequence[float], bench: Bench) -> None:
        """A cell for each threshold. `likely` has the items that reach the lowest."""
        truth, replicates = self._truth, self._replicates
        cells = slice(len(self._rounds), len(self._rounds) + len(thresholds))
        self._add_work(bench, len(thresholds))
        # An item's rank is the number of thresholds that it reaches, and a cell's is the least
        # rank that it calls positive.
        rising = np.sort(thresholds)
        rank = rising.searchsorted(likely.probability, "right")
        least_rank = rising.searchsorted(thresholds) + 1

        def called_by(label: Array, labels: int, rank: Array) -> Array:
            by_rank = np.bincount(rank * labels + label, minlength=(rising.size + 1) * labels)
            return by_rank.reshape(-1, labels)[::-1].cumsum(axis=0)[::-1][least_rank]

        replicate, is_right = (
            likely.places % replicates,
            truth.positives.positive.take(likely.places),
        )

        def called_and_found(chosen: Array | slice) -> list[Array]:
            where, reached, right = replicate[chosen], rank[chosen], is_right[chosen]
            called = called_by(where, replicates, reached)
            return [called, called_by(where[right], replicates, reached[right])]

        self._listed_called[cells], self._looked_up[cells] = called_and_found(slice(None))
        for number, members in enumerate(truth.classes):
            self._by_class[:, cells, number] = called_and_found(members.take(likely.places))
        ranks = np.zeros(self._hits.size, np.min_scalar_type(rising.size))
        ranks[likely.places] = rank
        rank_of_positive = ranks.take(self._places).astype(int)
        if truth.stratified:
            self._is_found.extend(rank_of_positive >= least_rank[:, None])
        if truth.ct_loads is not None:
            self._found_by_ct[cells] = called_by(self._ct, CT_BINS, rank_of_positive)

    def _add_work(self, bench: Bench, cells: int = 1) -> None:
        self._rounds += [bench.rounds] * cells
        self._work += [bench.work] * cells

    def _work_done(self) -> dict[str, Array]:
        """Arrays with an axis of replicates last. It has length 1 if all replicates are alike."""
        if all(type(count) is int for work in self._work for count in work):
            each = np.array(self._work)[..., None]
        else:
            each = np.empty((len(self._work), len(Work._fields), self._replicates), np.int64)
            for row, work in zip(each, self._work, strict=True):
                row[0], row[1], row[2] = work
        return dict(zip(WORK, [*each.swapaxes(0, 1), _IN_PAIRS @ each], strict=True))

    def add(self, called: Array, bench: Bench) -> None:
        """One cell, from its (items, replicates) calls and the bench that counted its tests."""
        cell, self._has_folded = len(self._rounds), True
        self._add_work(bench)
        self._counter.fold(called, self._called[cell])
        if self._is_rare:
            replicate = self._replicate[called.take(self._places)]
            self._looked_up[cell] = np.bincount(replicate, minlength=self._replicates)
        else:
            np.logical_and(called, self._truth.positives.positive, out=self._hits)
            self._counter.fold(self._hits, self._found[cell])
        for number, members in enumerate(self._truth.classes):
            found = self._truth.positives.among(of_class := called & members)
            self._by_class[:, cell, number] = [*map(self._counter.count, (of_class, found))]
        if self._truth.stratified:
            self._is_found.append(called.take(self._places))
        if self._truth.ct_loads is not None:
            found = self._ct[called.take(self._places)]
            self._found_by_ct[cell] = np.bincount(found, minlength=CT_BINS)

    def counts(self, references: Sequence[int] = ()) -> Counts:
        """`references` has, for each cell, the one that it is compared with, if any cell is."""
        both = self._listed
        if not self._is_rare:
            self._counter.fold(self._truth.positives.positive, self._folded[-1])
        if self._has_folded or not self._is_rare:
            finished = self._counter.finish(self._folded)
            both, positives = both + finished[:-1].reshape(both.shape), finished[-1]
        if self._is_rare:
            positives = np.bincount(self._replicate, minlength=self._replicates)
        called, found = both
        errors = Errors(missed=positives - found, false_calls=called - found, called=called)
        each_replicate = {name: count(errors) for name, count in COUNTED.items()}
        if classes := self._truth.classes:
            called_in, found_in = self._by_class
            held = [self._counter.count(self._truth.positives.among(one)) for one in classes]
            each_replicate |= {"fn_by_class": held - found_in, "fp_by_class": called_in - found_in}
        each_replicate |= self._work_done()
        for name in COMPARED if references else ():
            each = each_replicate[name].astype(np.int64)
            each_replicate[f"{name}_difference"] = difference = each - each[references]
            each_replicate[f"{name}_distance"] = np.abs(difference)

        def for_each_cell(total: int) -> Array:
            return np.array([total] * len(called), object)

        sums = {"positives": for_each_cell(int(positives.sum()))}
        squares = {"positives": for_each_cell(int(positives @ positives))}
        events = {}
        for name, each in each_replicate.items():
            if each.dtype == bool:
                events[name] = np.add.reduce(each, -1).astype(object)
            elif each.shape[-1] < self._replicates:
                alike = each[..., 0].astype(object)
                sums[name] = alike * self._replicates
                squares[name] = alike * sums[name]
            else:
                sums[name] = np.add.reduce(each, -1).astype(object)
                squares[name] = np.vecdot(each, each).astype(object)
        histograms = {"positives_by_ct": self._positives_by_ct, "found_by_ct": self._found_by_ct}
        if stratified := self._truth.stratified:
            is_missed = ~np.array(self._is_found)
            histograms |= stratified.counted(self._replicate, is_missed, errors.missed)
        replicates = for_each_cell(self._replicates)
        return Counts(replicates, np.array(self._rounds), sums, squares, events, histograms)
