"""The allowances that confidence limits make for rare events which cause many errors in one batch.

Such an event may be too rare for the replicates to have shown it.

docs/selection.md states these allowances to users, as the assumptions of the guarantee.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache, lru_cache

import numpy as np

from gridpool.analysis.confidence import Clumps
from gridpool.model.abilities import ROLES, AssayAbilities
from gridpool.study.parts import Part
from gridpool.study.sizes import demands_of
from gridpool.study.variants import Model, Row, abilities_of_population

#: Where batches are not all alike, a kind that has not been seen may have so many times the mean
#: number of positives.
OUTBREAK_FACTOR = 20
#: A pool or a batch that is lost may hold so many standard deviations more than its mean positives.
_UNLUCKY = 2.0


class _Reach(IntEnum):
    """The extent of what one rare event can spoil, from a few items to a whole batch."""

    FEW_ITEMS = 0
    POOL = 1
    BATCH = 2
    OUTBREAK = 3


def clumps_of(rows: Sequence[Row]) -> Clumps:
    """Each of its arrays has a value for each row."""
    of_model, of_part = cache(_reach_of_model), cache(_reach_of_choice)
    of_design = cache(_of_design)
    found = np.zeros((len(Clumps._fields), len(rows)))
    for at, (scheme, decoder, model, p) in enumerate(rows):
        if reach := max(of_model(model), of_part(scheme), of_part(decoder)):
            found[:, at] = of_design(scheme, model, p, reach)
    return Clumps(*found)


def _of_design(scheme: Part, model: Model, p: float, reach: _Reach) -> Clumps:
    row = Row(scheme, None, model, p)
    items = demands_of(row).largest_pool if reach is _Reach.POOL else row.scheme.items
    positives = _positives_among(items, row)
    if reach is _Reach.OUTBREAK:
        positives = min(items, max(positives, OUTBREAK_FACTOR * items * row.prevalence))
    return Clumps(fn=positives, fp=items, has_outbreaks=reach is _Reach.OUTBREAK)


def _positives_among(items: int, row: Row) -> float:
    """Given that there is one. Risk classes that are pooled apart have prevalences of their own."""
    classes = abilities_of_population(row.model.parts.population).risk_classes
    risks = [one.relative_risk for one in classes] if row.scheme.classes else [1.0]
    others = (items - 1) * max(row.prevalence, row.actual.p * max(risks))
    return min(items, 1 + others + _UNLUCKY * math.sqrt(others))


def _reach_of_model(assumed: Model) -> _Reach:
    model = assumed.actual
    if not abilities_of_population(model.parts.population).has_one_kind_of_batch:
        return _Reach.OUTBREAK
    return _reach_of_part(model.parts.assay)


def _reach_of_choice(part: Part | None) -> _Reach:
    """Of a scheme or a decoder."""
    if part is None or part.is_ours:
        return _Reach.FEW_ITEMS
    return max(_reach_of_part(one) for one in part.simulated)


@lru_cache(1024)
def _reach_of_part(part: Part) -> _Reach:
    built = part.build()
    is_local = ROLES[part.role].errors_are_local(built)
    if part.role != "assay":
        return _Reach.FEW_ITEMS if is_local else _Reach.BATCH
    assay = AssayAbilities.of(built)
    if assay.reads_largest:
        return _Reach.POOL if assay.hides_up_to else _Reach.FEW_ITEMS
    return _Reach.POOL if is_local else _Reach.BATCH
