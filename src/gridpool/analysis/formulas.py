"""The exact rates of a study's cells, wherever their parts declare what the formulas need."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gridpool.model.abilities import (
    AssayAbilities,
    DecoderAbilities,
    LoadAbilities,
    SchemeAbilities,
    is_built_in,
)
from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design
from gridpool.model.parts import Verdicts
from gridpool.study.variants import Model, Row, SchemeVariant, Variant, abilities_of_population
from gridpool.theory.decoded import decoded_rates

_COLUMNS = ("fn_exact", "fp_exact", "efficiency_exact")
#: Cells at a time, since each takes a row of up to 416 load levels.
_AT_A_TIME = 2_000


class _Pools(NamedTuple):
    """What the formulas for exact rates need to know of a design's pools."""

    n: int
    efficiency: float
    #: The share of the items that are in each number of pools. Empty if no formula applies.
    splits: dict[int, float]


class _Assumed(NamedTuple):
    """What the formulas for exact rates need to know of the loads, assay and population."""

    loads: LoadAbilities
    assay: AssayAbilities
    items_are_independent: bool

    @property
    def K(self) -> float:
        """That of the formulas which hold for the loads; 0 if none do."""
        return math.inf if self.loads.atomless else self.loads.uniform_levels or 0

    def hidden_in(self, n: int) -> float:
        """The share of positives that a pool of n cannot see."""
        if not (self.assay.hides_up_to and self.loads.cdf):
            return 0.0
        return float(self.loads.cdf(np.asarray(self.assay.hides_up_to(n))))


class Formulas:
    """A calculator of the exact error rates and costs of a study's cells, where formulas apply.

    It builds each part at most once, and only when a formula needs it.
    """

    def __init__(self) -> None:
        self._model, self._pools, self._verdicts = cache(_assumed), cache(_pools), cache(_verdicts)
        self._cost = cache(_cost_formula)

    def apply_to(self, row: Row) -> bool:
        # A user's scheme may be built for the p that it is told, which its formula takes as true.
        if row.model.parts.actual and row.decoder is None and not row.scheme.part.is_ours:
            return False
        model: _Assumed = self._model(row.model.actual)
        if row.model.is_altered or row.scheme.classes:
            return False
        if not (model.assay.reads_largest and model.items_are_independent):
            return False
        if row.decoder is None:
            return not model.assay.hides_up_to and bool(self._cost(row.scheme))
        # What dilution hides is known only from the loads' distribution.
        if not model.K or (model.assay.hides_up_to and not model.loads.cdf):
            return False
        return bool(self._verdicts(row.decoder) and self._pools(row.scheme).splits)

    def cost_without_errors(self, row: Row) -> float | None:
        """The exact tests per item, of a scheme that makes its own calls and never errs."""
        formula = self._cost(row.scheme) if row.decoder is None and self.apply_to(row) else None
        return float(formula(row.p)) if formula else None

    def columns(self, rows: Sequence[Row]) -> dict[str, Array]:
        """Not a number where no formula applies."""
        exact = np.full((len(_COLUMNS), len(rows)), np.nan)
        alike = defaultdict(list)
        for at, row in enumerate(rows):
            if not self.apply_to(row):
                continue
            row = row.actual
            if row.decoder is None and (cost := self._cost(row.scheme)):
                exact[:, at] = 0, 0, cost(row.p)
                continue
            pools, model = self._pools(row.scheme), self._model(row.model)
            exact[:, at] = 0, 0, pools.efficiency
            for L in pools.splits:
                alike[L, model.K, self._verdicts(row.decoder), model.hidden_in(pools.n)].append(at)

        for (L, K, verdicts, hidden), all_places in alike.items():
            assert verdicts
            for start in range(0, len(all_places), _AT_A_TIME):
                places = all_places[start : start + _AT_A_TIME]
                designs = [self._pools(rows[at].scheme) for at in places]
                n, p = [one.n for one in designs], [rows[at].actual.p for at in places]
                rates = decoded_rates(n, L, p, K, verdicts, hidden)
                exact[:, places] += np.array(rates) * [one.splits[L] for one in designs]
        return dict(zip(_COLUMNS, exact, strict=True))


def _assumed(model: Model) -> _Assumed:
    return _Assumed(
        LoadAbilities.of(model.parts.loads.build()),
        AssayAbilities.of(model.parts.assay.build()),
        abilities_of_population(model.parts.population).items_are_independent,
    )


def _cost_formula(scheme: SchemeVariant) -> Callable[[float], float] | None:
    """A built-in formula does not hold for a subclass that puts items in further pools."""
    built = scheme.part.build()
    formula, pools = SchemeAbilities.of(built).ideal_efficiency, getattr(built, "pools", None)
    is_outgrown = is_built_in(formula) and isinstance(pools, Design) and pools.L > built.L
    return None if is_outgrown else formula


def _verdicts(decoder: Variant) -> Verdicts | None:
    return DecoderAbilities.of(decoder.part.build()).verdicts


def _pools(variant: SchemeVariant) -> _Pools:
    scheme = variant.part.build()
    if type(scheme).run is not Design.run:
        return _Pools(0, 0, {})
    return _Pools(scheme.largest_pool, scheme.efficiency, scheme.independent_pools())
