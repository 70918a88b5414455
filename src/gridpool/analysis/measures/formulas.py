"""The exact rates of a study's cells and the bound on their cost, wherever the formulas apply."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridpool.model.abilities import ASSAY, DECODER, LOADS, SCHEME
from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design
from gridpool.model.expectations import staged_rates
from gridpool.model.parts import Assay, Expected, LoadModel, Verdict, Verdicts
from gridpool.model.prior import Prior
from gridpool.simulation.tasks import Builder
from gridpool.study.catalogue import Catalogue
from gridpool.study.limits import Costs, ErrorRates, Limits
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row, abilities_of_population
from gridpool.study.scenarios import Scenario
from gridpool.study.sizes import demands_of
from gridpool.theory.bound import Bound
from gridpool.theory.exact import AT_A_TIME, DecodedRates, decoded_rates

if TYPE_CHECKING:  # jobs need not wait for pydantic
    from gridpool.study.schema import Study

#: The assays whose reading depends on a pool's size and largest load, and otherwise on chance.
_READ_THE_LARGEST = ("ideal", "diluted", "gaussian", "binary")
#: What the formulas give. The column of each is its name with `_exact`.
EXACT = ("fn", "fp", "efficiency", "transfers", "mean_rounds", "cost")


class ExactRates(NamedTuple):
    """The exact costs and error rates of some designs. They are NaN where no formula applies."""

    #: For each item, at the study's prices.
    cost: Array
    #: In the designs' own setting, and then in each required scenario.
    rates: list[ErrorRates]

    @property
    def are_known(self) -> Array:
        return ~np.any([np.isnan(rates.fn) for rates in self.rates], axis=0)

    def take(self, places: Sequence[int]) -> "ExactRates":
        rates = [ErrorRates(*(values[places] for values in one)) for one in self.rates]
        return ExactRates(self.cost[places], rates)

    def shares(self, limits: Limits) -> dict[str, Array]:
        """Of each limit on the errors, in the setting where that is largest."""
        of_each = [limits.shares(rates) for rates in self.rates]
        return {key: reduce(np.maximum, [one[key] for one in of_each]) for key in of_each[0]}

    def share(self, limits: Limits) -> Array:
        """Of the limit that is nearest, or furthest exceeded."""
        return reduce(np.maximum, self.shares(limits).values())


class _Pools(NamedTuple):
    """What the formulas for exact rates need to know of a design's pools."""

    n: int
    efficiency: float
    #: The share of the items that are in each number of pools. Empty if no formula applies.
    splits: dict[int, float]


class _Assumed(NamedTuple):
    """What the formulas for exact rates need to know of the loads, assay and population."""

    loads: LoadModel
    assay: Assay
    items_are_independent: bool
    has_later_assays: bool

    @property
    def K(self) -> float:
        """That of the formulas which hold for the loads; 0 if none do."""
        return math.inf if self.loads.atomless else self.loads.uniform_levels or 0

    def hidden_in(self, sizes: Array) -> Array:
        """The share of positives that a pool of each size cannot see."""
        if not (self.assay.hides_up_to and self.loads.cdf):
            return np.zeros(sizes.shape)
        return self.loads.cdf(np.broadcast_to(self.assay.hides_up_to(sizes), sizes.shape))


class Formulas:
    """A calculator of the exact error rates and costs of a study's cells, where formulas apply.

    It builds each part at most once, and only when a formula needs it.
    """

    def __init__(self, costs: Costs = Costs()) -> None:
        self._costs = costs
        self._model, self._pools, self._verdicts = cache(_assumed), cache(_pools), cache(_verdicts)
        self._builder, self._formula = Builder(), cache(_formula)
        self._expected = cache(self._expected_of)

    def apply_to(self, row: Row) -> bool:
        # A user's scheme may be built for the p that it is told, which its formula takes as true.
        if row.model.parts.actual and row.decoder is None and not row.scheme.is_ours:
            return False
        model: _Assumed = self._model(row.model.actual)
        if row.model.is_altered or row.scheme.classes:
            return False
        if not model.items_are_independent:
            return False
        if row.decoder is None:
            return self._expected(row.actual) is not None
        if not model.assay.reads_largest:
            return False
        # What dilution hides is known only from the loads' distribution.
        if not model.K or (model.assay.hides_up_to and not model.loads.cdf):
            return False
        verdicts = self._verdicts(row.decoder)
        if not verdicts or (model.has_later_assays and Verdict.RETEST in verdicts):
            return False
        return bool(self._pools(row.scheme).splits)

    def _expected_of(self, row: Row) -> Expected | None:
        """Of a scheme that makes its own calls."""
        formula = self._formula(row.scheme)
        return formula(self._builder.prior(row.model.parts, row.p)) if formula else None

    def cover(self, catalogue: Catalogue, scenarios: Sequence[Scenario] = ()) -> bool:
        """Whether they apply to all its cells, also in these scenarios."""
        models = [one.applied_to(model) for one in scenarios for model in catalogue.models]
        return self.first_gap(catalogue, [*catalogue.models, *models]) is None

    def first_gap(self, catalogue: Catalogue, models: Sequence[Model]) -> Row | None:
        """A cell of its schemes and decoders that has no formula, under one of these models."""
        rows = (row for model in models for row in catalogue.rows_under(model))
        return next((row for row in rows if not self.apply_to(row)), None)

    def exact_rates(self, rows: Sequence[Row], scenarios: Sequence[Scenario] = ()) -> ExactRates:
        in_each = [rows, *([*map(scenario.of, rows)] for scenario in scenarios)]
        columns = [self.columns(of_setting) for of_setting in in_each]
        rates = [
            ErrorRates(exact["fn_exact"], exact["fp_exact"], np.array([r.actual.p for r in of_it]))
            for exact, of_it in zip(columns, in_each, strict=True)
        ]
        return ExactRates(columns[0]["cost_exact"], rates)

    def exact_rates_of_sizes(
        self, row: Row, sizes: Array, L: int, scenarios: Sequence[Scenario] = ()
    ) -> ExactRates:
        """For the row's decoder and setting, with each item in L pools of each of these sizes."""
        verdicts, found = self._verdicts(row.decoder), []
        assert verdicts
        for _, _, true_model, p in (one.actual for one in (row, *(s.of(row) for s in scenarios))):
            model: _Assumed = self._model(true_model)
            hidden, decoded = model.hidden_in(sizes), np.empty((3, sizes.size))
            for share in np.unique(hidden):
                alike = hidden == share
                rates = decoded_rates(sizes[alike], L, p, model.K, verdicts, share)
                decoded[:, alike] = [np.broadcast_to(rate, alike.sum()) for rate in rates]
            found.append((DecodedRates(*decoded), p))
        retests = found[0][0].retests
        cost = self._costs.of(L / sizes + retests, L + retests, 1 + retests)
        return ExactRates(cost, [ErrorRates(rates.fn, rates.fp, p) for rates, p in found])

    def exact_rates_of_stages(
        self, row: Row, sizes: Sequence[Array], scenarios: Sequence[Scenario] = ()
    ) -> ExactRates:
        """In the row's setting, for pools of each of these sizes in turn and then single tests."""
        costs, rates = [], []
        for _, _, model, p in (one.actual for one in (row, *(s.of(row) for s in scenarios))):
            exact = staged_rates(sizes, self._builder.prior(model.parts, p))
            assert exact
            costs.append(self._costs.of(exact.efficiency, exact.transfers, exact.mean_rounds))
            rates.append(ErrorRates(exact.fn, exact.fp, p))
        return ExactRates(costs[0], rates)

    def rounds(self, row: Row) -> int:
        """The most that a cell with a formula takes, with its decoder's retests."""
        verdicts = self._verdicts(row.decoder) if row.decoder else None
        return demands_of(row).rounds + (Verdict.RETEST in (verdicts or ()))

    def columns(self, rows: Sequence[Row]) -> dict[str, Array]:
        """Not a number where no formula applies."""
        exact = np.full((5, len(rows)), np.nan)
        hidden_in = cache(lambda model, n: float(self._model(model).hidden_in(np.array([n]))[0]))
        alike = defaultdict(list)
        for at, row in enumerate(rows):
            if not self.apply_to(row):
                continue
            row = row.actual
            if row.decoder is None:
                exact[:, at] = [getattr(self._expected(row), name) for name in EXACT[:-1]]
                continue
            pools, model = self._pools(row.scheme), self._model(row.model)
            transfers = sum(L * share for L, share in pools.splits.items())
            exact[:, at] = 0, 0, pools.efficiency, transfers, 1
            hidden = hidden_in(row.model, pools.n)
            for L in pools.splits:
                alike[L, model.K, self._verdicts(row.decoder), hidden].append(at)

        for (L, K, verdicts, hidden), all_places in alike.items():
            assert verdicts
            for start in range(0, len(all_places), AT_A_TIME):
                places = all_places[start : start + AT_A_TIME]
                designs = [self._pools(rows[at].scheme) for at in places]
                n, p = [one.n for one in designs], [rows[at].actual.p for at in places]
                fn, fp, retests = decoded_rates(n, L, p, K, verdicts, hidden)
                # A retest is one more test, transfer and round.
                added = np.array([fn, fp, retests, retests, retests])
                exact[:, places] += added * [one.splits[L] for one in designs]
        values = [*exact, self._costs.of(*exact[2:])]
        return {f"{name}_exact": value for name, value in zip(EXACT, values, strict=True)}


def bound_for(study: "Study", model: Model) -> Bound | None:
    """The bound on the cost under one of a study's models, or None if none can be proved.

    It builds no class of a user's, and so assumes nothing of one.
    """
    assay, population = study.assay, study.population
    if not (assay.built_in and assay.kind in _READ_THE_LARGEST and population.built_in):
        return None
    if study.settings.alter_the_model:
        return None
    levels = model.columns["K"] if study.uniform else math.inf
    if assay.kind == "binary":
        levels = 1
    elif not study.loads.built_in:  # its loads need not be independent
        return None
    ppv = study.limits.each[0].values.get("ppv", 0.0)
    test, transfer, wait = study.costs
    bound = Bound(levels, ppv=ppv, price_of_a_test=test, price_of_entry=transfer + wait)
    if population.kind == "risk":
        return replace(bound, classes=model.parts.population.build().risk_classes)
    if population.kind == "beta" and levels < math.inf:
        return replace(bound, alpha=model.parts.population.build().alpha)
    return bound if population.kind == "independent" else None


def _assumed(model: Model) -> _Assumed:
    return _Assumed(
        LOADS.of(model.parts.loads.build()),
        ASSAY.of(model.parts.assay.build()),
        abilities_of_population(model.parts.population).items_are_independent,
        bool(Builder().prior(model.parts, 0.5).later_assays),
    )


def _formula(scheme: Part) -> Callable[[Prior], Expected | None] | None:
    return SCHEME.declared(scheme.build(), "exact")


def _verdicts(decoder: Part) -> Verdicts | None:
    return DECODER.of(decoder.build()).verdicts


def _pools(part: Part) -> _Pools:
    scheme = part.build()
    if type(scheme).run is not Design.run:
        return _Pools(0, 0, {})
    return _Pools(scheme.largest_pool, scheme.efficiency, scheme.independent_pools())
