"""The cells that a study spans: each scheme that can be built, with the decoders that suit it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from gridpool.errors import errors_in, require
from gridpool.model.abilities import ASSAY
from gridpool.model.designs.design import MAX_ITEMS
from gridpool.model.parts import Decoder
from gridpool.study import by_risk
from gridpool.study.parts import SIZES, Part, PartSpec, exactly
from gridpool.study.rows import Model, Row, parts_of, scheme_parts
from gridpool.study.scenarios import check_scenario
from gridpool.study.space import Space
from gridpool.study.specs import MAX_CELLS, MAX_DECODERS
from gridpool.study.values import Auto, values_between, with_both_bounds

if TYPE_CHECKING:  # jobs load a catalogue, and need not wait for pydantic
    from gridpool.study.schema import Study

MAX_SCHEMES = 1_000_000
#: About so many values of a decoder are tried, between all its `auto` parameters.
_DECODERS_SEARCHED = 48
#: In a pool, on average, where formulas alone set no other limit on its size.
_MOST_POSITIVES = 20
#: The parameters of built-in schemes that are the size of a pool.
_POOL_SIZES = {"n", "subpool", "subsubpool"}


@dataclass(frozen=True)
class Catalogue:
    """The schemes, decoders, models and prevalences whose combinations are a study's cells.

    It covers a whole study, or one job's share of it. Unlike the study, it runs users' classes.
    """

    #: These have taken their axes from the study's grid.
    schemes: Sequence[PartSpec]
    decoders: Sequence[PartSpec]
    models: Sequence[Model]
    p: Sequence[float]
    #: Then only the search says which cells there are, and a few designs stand for each scheme.
    is_searched: bool = False

    @cached_property
    def decoder_parts(self) -> list[Part]:
        return parts_of(self.decoders)

    def built_decoders(self) -> dict[Part, Decoder]:
        with errors_in("decoders"):
            return {part: part.build() for part in self.decoder_parts}

    def spaces(self, most_items: float = math.inf) -> list[Space]:
        """For each of the schemes, what a search may visit."""
        decoders, spaces = self.built_decoders(), []
        for spec in self.schemes:
            with errors_in(f"schemes: {spec.label}"):
                classes = by_risk.fixed_classes(self.models) if by_risk.is_by_class(spec) else ()
                spaces.append(Space(spec, decoders, classes, most_items))
        return spaces

    @cached_property
    def scheme_parts(self) -> list[Part]:
        decoders = self.built_decoders()
        parts: list[Part] = []
        if self.is_searched:
            for space in self.spaces():
                with errors_in(f"schemes: {space.spec.label}"):
                    parts += filter(None, map(space.scheme, space.starts(self.p[-1])))
            return parts
        for spec in self.schemes:
            with errors_in(f"schemes: {spec.label}"):
                if by_risk.is_by_class(spec):
                    classes = by_risk.fixed_classes(self.models)
                    parts += by_risk.combinations(spec, decoders, classes)
                else:
                    parts += scheme_parts(spec, decoders)
        return parts

    @cached_property
    def simulated(self) -> list[Part]:
        """The schemes that jobs simulate, each once."""
        distinct = {one: None for part in self.scheme_parts for one in part.simulated}
        # Those of one risk class stay together, so that they share their populations.
        return sorted(distinct, key=lambda part: part.risk_class or 0)

    @cached_property
    def cells(self) -> int:
        """The number of rows in rates.csv."""
        methods = sum(part.cells for part in self.scheme_parts)
        return methods * len(self.p) * len(self.models)

    @property
    def skipped(self) -> int:
        """How many combinations of the schemes' axes gave no design."""
        specs = {id(one.spec): one.spec for one in self.simulated}
        return sum(spec.count for spec in specs.values()) - len(self.simulated)

    @property
    def origins(self) -> list[str]:
        """How each design in a file was read."""
        return list({part.origin: None for part in self.simulated if part.origin})

    @property
    def class_columns(self) -> list[str]:
        """The columns that give each risk class's design."""
        combined = next((one.columns for one in self.scheme_parts if one.classes), {})
        return [name for name in combined if name not in SIZES]

    def paired_with(self, reference: str | None) -> set[str]:
        """The labels of the schemes that run with the decoder of that label, and with another."""
        labels = ((one.label, {each.label for each in one.decoders}) for one in self.scheme_parts)
        return {scheme for scheme, decoders in labels if {reference} < decoders}

    def rows_under(self, model: Model) -> Iterator[Row]:
        """Each scheme with each of its decoders, at the first prevalence."""
        for scheme in self.scheme_parts:
            yield from (Row(scheme, one, model, self.p[0]) for one in scheme.decoders or [None])

    def rows(self) -> list[Row]:
        """In the order of rates.csv."""
        by_label: dict[str, dict[Part | None, list[Part]]] = defaultdict(dict)
        for part in self.scheme_parts:
            for decoder in part.decoders or [None]:
                by_label[part.label].setdefault(decoder, []).append(part)
        return [
            Row(part, decoder, model, p)
            for by_decoder in by_label.values()
            for decoder, parts in by_decoder.items()
            for p, model, part in product(self.p, self.models, parts)
        ]


def catalogue_of(study: "Study") -> Catalogue:
    """The cells that the study spans. Each part is built once, so a faulty one is refused."""
    with errors_in(study.source):
        for role in ("loads", "assay", "population"):
            with errors_in(role):
                for part in {getattr(model.parts, role): None for model in study.models}:
                    part.build()
        with errors_in("assay_from_round"):
            for assay in {model.parts.assay: None for model in study.models}:
                assay.later  # noqa: B018 (which builds them)
        for scenario in study.scenarios:
            check_scenario(scenario, study.models, study.grid.p)
        schemes = [with_grid_axes(spec, study) for spec in study.schemes]
        schemes = [with_bounds(spec) for spec in schemes]
        decoders = [with_values_for_auto(spec) for spec in study.decoders]
        catalogue = Catalogue(schemes, decoders, study.models, study.grid.p, study.is_searched)
        _check(catalogue, study)
    return catalogue


def with_grid_axes(spec: PartSpec, study: "Study") -> PartSpec:
    """A scheme takes n, L and the seed from the study, if it has them and is not given them.

    If its default batch is past the limit `max_items`, it takes that as its `items`.
    """
    with errors_in("schemes"):
        lacking = spec.left_out()
    from_grid = tuple(name for name in ("n", "L") if name in lacking)
    axes, auto = dict(spec.axes), dict(spec.auto)
    for name in from_grid:
        axis = getattr(study.grid, name)
        if isinstance(axis, Auto):
            auto[name] = axis
        else:
            axes[name] = axis
    # n comes first and L last, so that each design follows the one that it extends.
    order = sorted(axes, key=lambda name: {"n": 0, "L": 2}.get(name, 1))
    options = spec.options | ({"seed": study.seed} if "seed" in lacking else {})
    most_items = study.limits.each[0].values.get("max_items", math.inf)
    usual_items = lacking["items"].default if "items" in lacking else None
    if isinstance(usual_items, int) and usual_items > most_items:
        options["items"] = int(most_items)
    axes = {name: axes[name] for name in order}
    if not study.replicates and "n" in auto and auto["n"].high is None:
        auto["n"] = auto["n"]._replace(high=_largest_pool(spec, study.grid.p[0]))
    whole = replace(spec, axes=axes, auto=auto, options=options, from_grid=from_grid)
    whole = replace(whole, is_simulated=study.replicates > 0)
    whole = _within_known_pools(whole, study)
    require(
        whole.count <= MAX_SCHEMES,
        f"schemes: {spec.label} has {whole.count:,} variants, which is past the limit of "
        f"{MAX_SCHEMES:,}. Shorten its lists.",
    )
    return whole


def _largest_pool(spec: PartSpec, p: float) -> int | None:
    """For a search by formula alone, if the scheme's best pools grow as 1 / p past its range."""
    if spec.kind not in ("grid", "rectangle", "halving") or "items" in spec.numeric:
        return None
    most = math.ceil(_MOST_POSITIVES / p)
    return max(spec.maker().ranges["n"][1], most if spec.kind == "grid" else min(most, MAX_ITEMS))


def _within_known_pools(spec: PartSpec, study: "Study") -> PartSpec:
    """If the assay rules out large pools, each design is checked, and no search seeks them."""
    parts = study.models[0].parts
    largest = ASSAY.declared(parts.assay.build(), "largest_known_pool")
    if math.isinf(largest):
        return spec
    auto = dict(with_bounds(spec).auto)
    for name in auto.keys() & _POOL_SIZES if spec.part({}).is_ours else ():
        low, high = auto[name]
        assert low is not None and high is not None
        auto[name] = Auto(low, max(low, min(high, largest)))
    return replace(spec, auto=auto, trial=(parts, study.grid.p[0]))


def with_bounds(spec: PartSpec) -> PartSpec:
    """Each `auto` has both its bounds, from the class where the study gives none."""
    auto = {}
    for name, bounds in spec.auto.items():
        with errors_in(f"{spec.role}: {spec.label}: {name}"):
            auto[name] = with_both_bounds(bounds, spec.maker(), name)
    return replace(spec, auto=auto)


def with_values_for_auto(decoder: PartSpec) -> PartSpec:
    """One pass of the simulation serves all of a decoder's values, so a search tries them all."""
    decoder = with_bounds(decoder)
    if not decoder.auto:
        return decoder
    each = max(3, round(_DECODERS_SEARCHED ** (1 / len(decoder.auto))))
    axes = {name: values_between(bounds, each) for name, bounds in decoder.auto.items()}
    decoder = replace(decoder, axes=decoder.axes | axes)
    require(
        decoder.count <= MAX_DECODERS,
        f"decoders: {decoder.label} has more than the limit of {MAX_DECODERS:,} variants, with "
        f"{each} values for each `auto`. Shorten its lists.",
    )
    return decoder


def _check(catalogue: Catalogue, study: "Study") -> None:
    cells = catalogue.cells * (1 + len(study.scenarios))
    require(
        cells <= MAX_CELLS,
        f"grid: {cells:,} cells is past the limit of {MAX_CELLS:,}. Split the study.",
    )
    methods = len(study.schemes) * len(catalogue.decoder_parts)
    settings = len(study.models) * len(study.grid.p) * len(study.limits.pairs)
    require(
        methods * settings <= MAX_CELLS,
        f"limits: more than {MAX_CELLS:,} settings to select for. Give fewer.",
    )
    require(
        not study.reference or catalogue.paired_with(study.reference),
        f"reference: no scheme runs both with {study.reference} and with another decoder. Give "
        "two decoders and a design that takes them, such as grid, or remove `reference`.",
    )
    # Two entries' searches may meet at a design, which is then listed once.
    looks = [(one.label, frozenset(one.columns.items())) for one in catalogue.scheme_parts]
    options = [exactly(one.spec.options) for one in catalogue.scheme_parts]
    designs = len({*zip(looks, options, strict=True)}) if catalogue.is_searched else len(looks)
    require(
        len({*looks}) == designs,
        "schemes: two entries would look alike in the tables. Remove one, or add a `label`.",
    )
