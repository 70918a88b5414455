"""The rows of rates.csv: a scheme and a decoder, under a model and at a prevalence."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from gridpool.errors import require
from gridpool.model.abilities import (
    DECODER,
    POPULATION,
    SCHEME,
    check_pools,
    errors_traced_to,
    is_built_in,
)
from gridpool.model.assays import PoolTooLarge
from gridpool.model.designs.design import MAX_ITEMS, Design, NoSuchDesign, whole_number
from gridpool.model.designs.grid import Rectangle
from gridpool.model.parts import Decoder, Population
from gridpool.simulation.demands import watched
from gridpool.simulation.tasks import Buildable, Builder, ModelParts, key_of
from gridpool.study.parts import Part, PartSpec


@dataclass(frozen=True, eq=False)
class Model:
    """One load model, assay and population, and the columns that tell it from the others."""

    parts: ModelParts
    columns: dict[str, float]
    #: Whether the study's settings change what the parts alone would give.
    is_altered: bool = False

    @cached_property
    def actual(self) -> "Model":
        """The model that is true: this one, unless it is that of a scenario."""
        return replace(self, parts=self.parts.actual.parts) if self.parts.actual else self


class Row(NamedTuple):
    """The scheme, decoder, model and prevalence that one row of rates.csv stands for."""

    scheme: Part
    #: None if the scheme makes its own calls.
    decoder: Part | None
    model: Model
    p: float

    @property
    def key(self) -> str:
        """What its counts are stored under."""
        return key_of(self.scheme, self.decoder, self.model.parts, self.p)

    @property
    def method(self) -> tuple[str, str]:
        """The labels of its scheme and decoder. A scheme that makes its own calls is both."""
        return self.scheme.label, (self.decoder or self.scheme).label

    @property
    def actual(self) -> "Row":
        """With the model and the p that are true. They differ from its own only in a scenario."""
        if not (actual := self.model.parts.actual):
            return self
        return self._replace(model=self.model.actual, p=actual.prevalence(self.p))

    @property
    def prevalence(self) -> float:
        """The share of its items that are truly positive, on average."""
        scheme, _, model, p = self.actual
        population = abilities_of_population(model.parts.population)
        return population.share_positive(scheme.items, p * scheme.relative_risk)


@lru_cache(256)
def abilities_of_population(part: Buildable) -> Population:
    return POPULATION.of(part.build())


def parts_of(specs: Iterable[PartSpec]) -> list[Part]:
    return [part for spec in specs for part in spec.parts()]


def scheme_part(
    spec: PartSpec, numbers: Mapping[str, float], decoders: Mapping[Part, Decoder] | None
) -> Part:
    """Builds the scheme, to learn its sizes and which decoders suit it. Raises `NoSuchDesign`."""
    chosen = spec.part(numbers)
    scheme = chosen.build()
    most = MAX_ITEMS if spec.is_simulated else 2**53  # which the tables can hold
    items = whole_number("n_items", getattr(scheme, "n_items", None), 1, most)
    if isinstance(scheme, Rectangle) and spec.is_simulated:
        scheme.check_size()
    if isinstance(scheme, Design):
        if not is_built_in(type(scheme)):
            check_pools(scheme)
        if (spec.from_grid or spec.auto) and scheme.n_tests >= items:
            raise NoSuchDesign("It has as many pools as items: L must be below n.")

    abilities = SCHEME.of(scheme)
    offered = list((decoders or {}).items()) if abilities.needs_decoder else []
    if spec.auto and offered and hasattr(scheme, "n_pools"):  # a search keeps within their limits
        entries = items * scheme.n_pools
        offered = [one for one in offered if entries <= DECODER.declared(one[1], "most_entries")]
        if not offered:
            raise NoSuchDesign("Its items × pools are past the decoder's limit. Lower one.")
    suited = tuple(one for one, decoder in offered if abilities.suits(decoder))
    require(
        suited or decoders is None or not abilities.needs_decoder,
        "none of the decoders suits it. Add `posterior` to decoders.",
    )
    sizes = {name: numbers.get(name) or SCHEME.declared(scheme, name) for name in ("n", "L")}
    columns = chosen.columns | sizes | {"items": items}
    part = replace(chosen, columns=columns, decoders=suited)
    if chosen.is_ours and hasattr(scheme, "demands"):
        part = replace(part, demands=scheme.demands())
    if isinstance(scheme, Design):
        part = replace(part, family=str(scheme.family or ""), origin=scheme.origin)
        if type(scheme).run is Design.run:
            part = replace(part, least_cost=scheme.efficiency, demands=Design.demands(scheme))
    if spec.trial:
        prior, population = Builder().prior(*spec.trial), spec.trial[0].population.build()
        with errors_traced_to([part.source] if part.source else []):
            demands = part.demands or watched(scheme, prior, population)
        PoolTooLarge.check(demands.largest_pool, prior.largest_pool)
    return part


def scheme_parts(
    spec: PartSpec, decoders: Mapping[Part, Decoder], strict: bool = True
) -> list[Part]:
    """All that can be built. If `strict`, each value that was typed for it must give some."""
    typed = [name for name in spec.axes if name not in spec.from_grid]
    parts = []
    reasons: dict[tuple[Any, ...], str] = {}
    used: set[tuple[Any, ...]] = set()
    for numbers in spec.choices():
        # The empty tuple stands for the spec as a whole.
        typed_values = [*((name, numbers[name]) for name in typed), ()]
        try:
            parts.append(scheme_part(spec, numbers, decoders))
            used.update(typed_values)
        except NoSuchDesign as error:
            for value in typed_values:
                reasons.setdefault(value, str(error))
            if isinstance(error, PoolTooLarge):  # which is the assay's doing, and no slip
                used.update(typed_values[:-1])

    unused = [reason for value, reason in reasons.items() if value not in used]
    if strict and unused:
        empty = "no point of the grid gives a design, so the grid is empty. "
        raise NoSuchDesign(f"{empty if spec.from_grid else ''}{unused[0]}")
    return parts


def distinct_parts(parts: Sequence[Part]) -> list[Part]:
    """Those that differ only in their labels are simulated once."""
    return list({part.id: part for part in parts}.values())
