"""What each of a study's designs asks of a laboratory, worked out once and only when needed."""

from weakref import WeakKeyDictionary

from gridpool.model.checks import errors_traced_to
from gridpool.model.parts import Demands
from gridpool.simulation.demands import watched
from gridpool.simulation.engine import Experiment, Method, Settings, run
from gridpool.simulation.tasks import Builder
from gridpool.study.variants import Row, SchemeVariant

#: For each variant that is still in use, by the model and the prevalence if those may matter.
_WATCHED: WeakKeyDictionary[SchemeVariant, dict[object, Demands]] = WeakKeyDictionary()


def demands_of(row: Row) -> Demands:
    """Risk classes that are tested apart still make one batch between them."""
    if not row.scheme.classes:
        return _watched(row)
    of_classes = [_watched(row._replace(scheme=one)) for one in row.scheme.classes]
    return Demands(
        batch_items=row.scheme.items,
        batch_pools=round(row.scheme.least_cost * row.scheme.items),
        largest_pool=max(one.largest_pool for one in of_classes),
        most_splits=max(one.most_splits for one in of_classes),
        rounds=max(one.rounds for one in of_classes),
    )


def adds_retests(row: Row) -> bool:
    """Whether its decoder adds a round of single tests. One batch is simulated to find out."""
    decoded = next((one for one in row.scheme.simulated if one.decoders), None)
    if not (decoded and row.decoder):
        return False
    builder, parts = Builder(), row.model.parts
    with errors_traced_to([one.source for one in (decoded.part, row.decoder.part) if one.source]):
        method = Method(decoded.part.build(), [row.decoder.part.build()])
        prior, population = builder.prior(parts, row.p), parts.population.build()
        counts = run(Experiment([method], prior, population, 1, Settings(0)))
    return int(counts.rounds[0]) > _watched(row._replace(scheme=decoded)).rounds


def _watched(row: Row) -> Demands:
    variant, parts = row.scheme, row.model.parts
    if variant.demands:
        return variant.demands
    # A user's scheme may choose its pools by what it is told of the setting.
    setting = None if variant.part.is_ours else (*(part.id for part in parts), row.p)
    known = _WATCHED.setdefault(variant, {})
    if setting not in known:
        with errors_traced_to([part.source for part in (variant.part, *parts) if part.source]):
            prior, population = Builder().prior(parts, row.p), parts.population.build()
            known[setting] = watched(variant.part.build(), prior, population)
    return known[setting]
