"""The cells that a study spans: each scheme that can be built, with the decoders that suit it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from gridpool.errors import InputError, require
from gridpool.model.designs.design import MAX_ITEMS, Design, NoSuchDesign, whole_number
from gridpool.model.designs.grid import Grid
from gridpool.model.parts import Decoder, Scheme
from gridpool.plugins.part import Part
from gridpool.study import values
from gridpool.study.columns import SCHEME_SIZES
from gridpool.study.entries import Entry
from gridpool.study.schema import MAX_CELLS, Study

MAX_SCHEMES = 1_000_000


class SchemeVariant(NamedTuple):
    part: Part
    #: `scheme`, which is its label; `n`, `L` and `items`; and its other numeric parameters.
    columns: dict[str, Any]
    #: Positions in `Study.decoder_variants`; none if it makes its own calls.
    decoders: tuple[int, ...]
    #: The parameters in which a cheaper scheme may lie just outside the study, parted by spaces.
    edges: str
    #: Whether its first round begins with that of the variant before it.
    extends_last: bool
    #: Whether it holds a list of its transfers, which takes memory.
    lists_transfers: bool

    @property
    def items(self) -> int:
        return self.columns["items"]

    @property
    def cells(self) -> int:
        return len(self.decoders) or 1


@dataclass(frozen=True)
class Catalogue:
    """Unlike the study, this needs the study's files, and runs its own classes."""

    study: Study
    schemes: list[SchemeVariant]
    #: How many points of the grid's axes gave no design.
    skipped: int
    #: How each design in a file was read.
    origins: list[str]

    @property
    def cells(self) -> int:
        """The rows of rates.csv."""
        methods = sum(variant.cells for variant in self.schemes)
        return methods * len(self.study.grid.p) * self.study.model_count

    @cached_property
    def scheme_columns(self) -> list[str]:
        """The schemes' numeric parameters, other than their sizes."""
        names = {name: None for variant in self.schemes for name in variant.columns}
        return [name for name in names if name not in ("scheme", *SCHEME_SIZES)]

    @cached_property
    def shard_axes(self) -> set[str]:
        study = self.study
        known = ["scheme", *SCHEME_SIZES, *self.scheme_columns, "p", *study.model_columns]
        written = {study.column_names.as_written.get(name, name): name for name in known}
        try:
            given = (
                values.known_keys(dict.fromkeys(study.shard_by), written) if study.shard_by else ()
            )
        except InputError as error:
            raise InputError(f"{study.source}: shard_by: {error}") from None
        return {written[name] for name in given}


def build(study: Study, part: Part) -> Any:
    """The part, or a message that says where the study names it."""
    try:
        return part.build(study.folder)
    except NoSuchDesign:
        raise
    except InputError as error:
        raise InputError(f"{study.source}: {part.role}: {error}") from None


def catalogue_of(study: Study) -> Catalogue:
    decoders = [build(study, variant.part) for variant in study.decoder_variants]
    schemes: list[SchemeVariant] = []
    origins: dict[str, None] = {}
    skipped = 0
    for entry in study.schemes:
        whole = _with_grid_axes(entry, study)
        built = list(_buildable(whole, entry, study))
        skipped += whole.count - len(built)
        schemes += _variants(whole, built, decoders, study)
        origins |= {one.origin: None for _, one in built if isinstance(one, Design) and one.origin}
    catalogue = Catalogue(study, schemes, skipped, list(origins))
    _check(catalogue)
    return catalogue


def _with_grid_axes(entry: Entry, study: Study) -> Entry:
    """A scheme takes n, L and the seed from the study, if it has them and is not given them."""
    try:
        accepted = entry.part({}).accepts(study.folder)
    except InputError as error:
        raise InputError(f"{study.source}: schemes: {error}") from None
    lacking = set(accepted) - {*entry.axes, *entry.options}
    axes = entry.axes | {name: axis for name, axis in study.grid if name in lacking & {"n", "L"}}
    # n comes first and L last, so that each design follows the one that it extends.
    order = sorted(axes, key=lambda name: {"n": 0, "L": 2}.get(name, 1))
    seed = {"seed": study.seed} if "seed" in lacking else {}
    whole = replace(entry, axes={name: axes[name] for name in order}, options=entry.options | seed)
    require(
        whole.count <= MAX_SCHEMES,
        f"{study.source}: schemes: {entry.label} has {whole.count:,} variants, which is past the "
        f"limit of {MAX_SCHEMES:,}. Shorten its lists.",
    )
    return whole


def _buildable(whole: Entry, typed: Entry, study: Study) -> Iterator[tuple[Part, Scheme]]:
    """Every choice of the entry's own values must give a scheme at some point of the grid."""
    on_grid = whole.axes.keys() != typed.axes.keys()
    unbuilt = dict.fromkeys(product(*typed.axes.values()), "")
    for part in whole.variants():
        own_values = tuple(part.parameters[name] for name in typed.axes)
        try:
            scheme = build(study, part)
            if on_grid and isinstance(scheme, Design) and scheme.n_tests >= scheme.n_items:
                raise NoSuchDesign("It has as many pools as items: L must be below n.")
        except NoSuchDesign as error:
            if unbuilt.get(own_values) == "":
                unbuilt[own_values] = str(error)
            continue
        unbuilt.pop(own_values, None)
        yield part, scheme
    for reason in unbuilt.values():
        empty = "no point of the grid gives a design, so the grid is empty. " if on_grid else ""
        raise InputError(f"{study.source}: schemes: {typed.label}: {empty}{reason}")


def _variants(
    entry: Entry, built: list[tuple[Part, Scheme]], decoders: list[Decoder], study: Study
) -> Iterator[SchemeVariant]:
    where = f"{study.source}: schemes: {entry.label}"
    used = {name: {part.parameters[name] for part, _ in built} for name in entry.axes}
    # An L that no n admits is still within the study, so the edge in L is that of its axis.
    ends = {name: (min(axis), max(used[name])) for name, axis in entry.axes.items() if axis[1:]}
    if "L" in ends:
        ends["L"] = min(entry.axes["L"]), max(entry.axes["L"])
    last = None
    for part, scheme in built:
        items = whole_number(f"{where}: n_items", getattr(scheme, "n_items", None), 1, MAX_ITEMS)
        columns = {study.column_names.of("schemes", name): part.parameters[name] for name in used}
        sizes = {"n": columns.get("n") or scheme.n, "L": columns.get("L") or scheme.L}
        columns = {"scheme": entry.label} | columns | sizes | {"items": items}

        suited = tuple(scheme.positions_of_suited(decoders))
        require(
            suited or not scheme.needs_decoder,
            f"{where}: none of the decoders suits it. Add `posterior` to decoders.",
        )
        edges = " ".join(name for name in ends if _on_edge(name, part, scheme, *ends[name]))
        extends = last is not None and scheme.extends(last)
        lists = not isinstance(scheme, Grid)
        yield SchemeVariant(part, columns, suited, edges, extends, lists)
        last = scheme


def _on_edge(name: str, part: Part, scheme: Scheme, lowest: float, highest: float) -> bool:
    if name not in scheme.tunable:
        return False
    value = part.parameters[name]
    # With L = n − 1, one more direction would cost as much as testing singly.
    most = part.parameters.get("n", math.inf) - 1 if name == "L" else math.inf
    return highest == value < most or lowest == value > scheme.tunable[name]


def _check(catalogue: Catalogue) -> None:
    study = catalogue.study
    require(
        catalogue.cells <= MAX_CELLS,
        f"{study.source}: grid: {catalogue.cells:,} cells is past the limit of {MAX_CELLS:,}. "
        "Split the study.",
    )
    methods = len(study.schemes) * len(study.decoder_variants)
    limits = len(study.limits.epsilon) * len(study.limits.eta)
    require(
        methods * study.model_count * len(study.grid.p) * limits <= MAX_CELLS,
        f"{study.source}: limits: more than {MAX_CELLS:,} settings to select for. Give fewer.",
    )
    distinct = {frozenset(variant.columns.items()) for variant in catalogue.schemes}
    require(
        len(distinct) == len(catalogue.schemes),
        f"{study.source}: schemes: two entries would look alike in the tables. "
        "Remove one, or add a `label`.",
    )
    _ = catalogue.shard_axes
