"""The variants of a study's parts, with one value for each parameter, and the rows they make."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from gridpool.errors import require
from gridpool.model.abilities import SCHEME, PopulationAbilities, SchemeAbilities, is_built_in
from gridpool.model.checks import check_pools
from gridpool.model.designs.design import MAX_ITEMS, Design, NoSuchDesign, whole_number
from gridpool.model.parts import Decoder, Demands
from gridpool.simulation.counts import Cell
from gridpool.simulation.tasks import Buildable, ModelParts
from gridpool.study.columns import column_of
from gridpool.study.parts import Part
from gridpool.study.specs import PartSpec


@dataclass(frozen=True, eq=False)
class Variant:
    """A part of a study, such as a decoder, with one value chosen from each of its lists.

    Its counts go by its id, which does not depend on its label.
    """

    spec: PartSpec
    part: Part
    #: Its numeric parameters, by their columns.
    columns: dict[str, Any]

    @property
    def id(self) -> str:
        return self.part.id

    @property
    def label(self) -> str:
        return self.spec.label


@dataclass(frozen=True, eq=False)
class SchemeVariant(Variant):
    """A scheme with one value for each parameter, and the decoders that suit it.

    Its columns also hold `n`, `L` and `items`.
    """

    #: The decoders that suit it; none if it makes its own calls.
    decoders: tuple[Variant, ...] = ()
    #: If each risk class is tested apart: the variant for each. Those are what is simulated.
    classes: tuple["SchemeVariant", ...] = ()
    #: The prevalence in its batch, over p.
    relative_risk: float = 1.0
    #: Designs of one family share a pass of the simulation, which makes them cheaper to run.
    family: str = ""
    #: How it was read from a file, if it was.
    origin: str = ""
    #: The tests per item of its first round, if that is known without simulation.
    least_cost: float = 0.0
    #: What it asks of a laboratory, if it states that. `demands_of` knows it of any scheme.
    demands: Demands | None = None

    @property
    def items(self) -> int:
        return self.columns["items"]

    @property
    def simulated(self) -> tuple["SchemeVariant", ...]:
        return self.classes or (self,)

    @property
    def cells(self) -> int:
        return len(self.decoders) or 1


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

    scheme: SchemeVariant
    #: None if the scheme makes its own calls.
    decoder: Variant | None
    model: Model
    p: float

    @property
    def cell(self) -> Cell:
        decoder = self.decoder.id if self.decoder else None
        return Cell(self.scheme.id, decoder, self.model.parts.id, self.p)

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
def abilities_of_population(part: Buildable) -> PopulationAbilities:
    return PopulationAbilities.of(part.build())


def variant_of(spec: PartSpec, numbers: Mapping[str, float]) -> Variant:
    columns = {column_of(spec.role, name): value for name, value in numbers.items()}
    return Variant(spec, spec.part(numbers), columns)


def variants_of(specs: Iterable[PartSpec]) -> list[Variant]:
    return [variant_of(spec, numbers) for spec in specs for numbers in spec.choices()]


def scheme_variant(
    spec: PartSpec, numbers: Mapping[str, float], decoders: Mapping[Variant, Decoder] | None
) -> SchemeVariant:
    """Builds the scheme, to learn its sizes and which decoders suit it. Raises `NoSuchDesign`."""
    chosen = variant_of(spec, numbers)
    scheme = chosen.part.build()
    items = whole_number("n_items", getattr(scheme, "n_items", None), 1, MAX_ITEMS)
    if isinstance(scheme, Design):
        if not is_built_in(type(scheme)):
            check_pools(scheme)
        if (spec.from_grid or spec.auto) and scheme.n_tests >= items:
            raise NoSuchDesign("It has as many pools as items: L must be below n.")

    abilities = SchemeAbilities.of(scheme)
    offered = (decoders or {}).items()
    suited = tuple(one for one, decoder in offered if abilities.is_tried_with(decoder))
    require(
        suited or decoders is None or not abilities.needs_decoder,
        "none of the decoders suits it. Add `posterior` to decoders.",
    )
    sizes = {name: numbers.get(name) or SCHEME.declared(scheme, name) for name in ("n", "L")}
    columns = chosen.columns | sizes | {"items": items}
    variant = SchemeVariant(spec, chosen.part, columns, suited)
    if chosen.part.is_ours and hasattr(scheme, "demands"):
        variant = replace(variant, demands=scheme.demands())
    if not isinstance(scheme, Design):
        return variant
    variant = replace(variant, family=str(scheme.family or ""), origin=scheme.origin)
    if type(scheme).run is not Design.run:
        return variant
    return replace(variant, least_cost=scheme.efficiency, demands=Design.demands(scheme))


def scheme_variants(
    spec: PartSpec, decoders: Mapping[Variant, Decoder], strict: bool = True
) -> list[SchemeVariant]:
    """All that can be built. If `strict`, each value that was typed for it must give some."""
    typed = [name for name in spec.axes if name not in spec.from_grid]
    variants = []
    reasons: dict[tuple[Any, ...], str] = {}
    used: set[tuple[Any, ...]] = set()
    for numbers in spec.choices():
        # The empty tuple stands for the spec as a whole.
        typed_values = [*((name, numbers[name]) for name in typed), ()]
        try:
            variants.append(scheme_variant(spec, numbers, decoders))
            used.update(typed_values)
        except NoSuchDesign as error:
            for value in typed_values:
                reasons.setdefault(value, str(error))

    unused = [reason for value, reason in reasons.items() if value not in used]
    if strict and unused:
        empty = "no point of the grid gives a design, so the grid is empty. "
        raise NoSuchDesign(f"{empty if spec.from_grid else ''}{unused[0]}")
    return variants


def distinct_parts(variants: Sequence[Variant]) -> list[Part]:
    """Variants that differ only in their labels are simulated once."""
    return list({variant.id: variant.part for variant in variants}.values())
