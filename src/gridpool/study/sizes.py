"""The sizes that a study's designs ask of a laboratory, and their check against the limits.

Each design's sizes are worked out once, and only when they are needed.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

from gridpool.model.abilities import DECODER, errors_traced_to
from gridpool.model.parts import Demands, Verdict
from gridpool.simulation.demands import watched
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method
from gridpool.simulation.tasks import Builder
from gridpool.study.limits import Limits
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row

#: For each scheme that is still in use, by the model and the prevalence if those may matter.
_WATCHED: WeakKeyDictionary[Part, dict[object, Demands]] = WeakKeyDictionary()


def demands_of(row: Row) -> Demands:
    """Risk classes that are tested apart share no pool, so each is a batch by itself."""
    of_classes = [_watched(row._replace(scheme=one)) for one in row.scheme.simulated]
    return Demands(*map(max, zip(*of_classes, strict=True)))


class Obstacle(NamedTuple):
    """The limit on sizes that rules out every design of a method, and a value that would not."""

    key: str
    value: float


class Sizes:
    """A check of schemes against the limits on sizes, in one setting, before they are simulated."""

    def __init__(self, limits: Limits, model: Model, p: float) -> None:
        self._limits, self._model, self._p = limits, model, p
        self._retests: dict[Part | None, bool] = {}
        self._shares = cache(self._shares_of)

    def fit(self, scheme: Part) -> bool:
        """Whether it is within them, with at least one of its decoders."""
        return not self._limits.on_sizes or max(self._shares(scheme).values()) < 1

    def obstacle(self, schemes: Sequence[Part]) -> Obstacle:
        """For schemes of which none fits: what rules out the one that comes nearest."""

        def distance(shares: dict[str, float]) -> tuple[int, float]:
            return sum(share > 1 for share in shares.values()), max(shares.values())

        nearest = min(map(self._shares, schemes), key=distance)
        key = max(nearest, key=nearest.__getitem__)
        return Obstacle(key, self._limits.relaxed(key, nearest[key]))

    def _shares_of(self, scheme: Part) -> dict[str, float]:
        rows = [Row(scheme, one, self._model, self._p) for one in scheme.decoders or [None]]
        demands = demands_of(rows[0])
        if "max_rounds" in self._limits.values and all(map(self._adds_retests, rows)):
            demands = demands._replace(rounds=demands.rounds + 1)
        shares = self._limits.size_shares(demands._asdict())
        return {key: float(share) for key, share in shares.items()}

    def _adds_retests(self, row: Row) -> bool:
        if row.decoder not in self._retests:
            self._retests[row.decoder] = _adds_retests(row)
        return self._retests[row.decoder]


def _adds_retests(row: Row) -> bool:
    """Whether its decoder adds a round of single tests. If it does not say, one batch shows it."""
    decoded = next((one for one in row.scheme.simulated if one.decoders), None)
    if not (decoded and row.decoder):
        return False
    if verdicts := DECODER.of(row.decoder.build()).verdicts:
        return Verdict.RETEST in verdicts
    builder, parts = Builder(), row.model.parts
    with errors_traced_to([one.source for one in (decoded, row.decoder) if one.source]):
        method = Method(decoded.build(), [row.decoder.build()])
        prior, population = builder.prior(parts, row.p), parts.population.build()
        counts = run(Experiment([method], prior, population, 1, Settings(0)))
    return int(counts.rounds[0]) > _watched(row._replace(scheme=decoded)).rounds


def _watched(row: Row) -> Demands:
    scheme, parts = row.scheme, row.model.parts
    if scheme.demands:
        return scheme.demands
    # A user's scheme may choose its pools by what it is told of the setting.
    setting = None if scheme.is_ours else (*(part.id for part in parts), row.p)
    known = _WATCHED.setdefault(scheme, {})
    if setting not in known:
        with errors_traced_to([part.source for part in (scheme, *parts) if part.source]):
            prior, population = Builder().prior(parts, row.p), parts.population.build()
            known[setting] = watched(scheme.build(), prior, population)
    return known[setting]
