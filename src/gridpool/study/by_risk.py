"""The rows and counts of schemes that give each risk class a design of its own.

Classes share no pool, so each class's designs are simulated once, and a row of rates.csv adds up
one from each class. Its columns `n_1`, `L_1`, `n_2` and so on say which; n = 1 means single tests.
"""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gridpool.errors import require
from gridpool.model.designs.design import whole_number
from gridpool.model.parts import Decoder, RiskClass
from gridpool.model.schemes import Single
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.study.parts import Part, PartSpec, column_of
from gridpool.study.rows import Model, Row, abilities_of_population, scheme_part, scheme_parts

MAX_COMBINATIONS = 1_000_000


def is_by_class(spec: PartSpec) -> bool:
    return bool(getattr(spec.maker(), "for_each_class", False))


def class_column(parameter: str, risk_class: int) -> str:
    return column_of("schemes", f"{parameter}_{risk_class + 1}")


def fixed_classes(models: Sequence[Model]) -> Sequence[RiskClass]:
    populations = [abilities_of_population(model.parts.population) for model in models]
    classes = populations[0].risk_classes
    require(
        classes and all(p.items_are_independent and p.risk_classes == classes for p in populations),
        "it needs fixed risk classes. Set `population: {kind: risk, classes: …}`.",
    )
    return classes


def class_specs(spec: PartSpec, classes: Sequence[RiskClass]) -> Iterator[list[PartSpec]]:
    """For each size of batch, a spec for each class's share of it."""
    default = inspect.signature(spec.maker()).parameters["items"].default
    for items in spec.axes.get("items", [default]):
        sizes = [max(1, round(one.share * whole_number("items", items))) for one in classes]
        yield [
            replace(spec, axes=spec.axes | {"items": (size,)}, risk_class=number)
            for number, size in enumerate(sizes)
        ]


def tested_singly(of_class: PartSpec) -> Part:
    (items,) = of_class.axes["items"]
    spec = replace(of_class, kind="single", built_in=Single, axes={"items": (items,)}, options={})
    spec = replace(spec, auto={})
    columns = {"n": 1, "L": 1, "items": items}
    return Part(spec, {"items": items}, columns, least_cost=1.0)


def combinations(
    spec: PartSpec, decoders: Mapping[Part, Decoder], classes: Sequence[RiskClass]
) -> Iterator[Part]:
    """Every way to give each class one of the spec's designs, or single tests."""
    for specs in class_specs(spec, classes):
        # A class may be too small for some pools, or for any.
        choices = [
            [*scheme_parts(one, decoders, strict=False), tested_singly(one)] for one in specs
        ]
        count = math.prod(map(len, choices))
        require(
            count <= MAX_COMBINATIONS,
            f"the classes' designs make {count:,} combinations, which is past the limit of "
            f"{MAX_COMBINATIONS:,}. Give it fewer values of n and L, or set them to auto.",
        )
        suited = max((one.decoders for of_class in choices for one in of_class), key=len)
        yield from (combination(spec, chosen, classes, suited) for chosen in product(*choices))


def combination(
    spec: PartSpec,
    chosen: Sequence[Part],
    classes: Sequence[RiskClass],
    decoders: tuple[Part, ...],
) -> Part:
    items = sum(one.items for one in chosen)
    columns = {size: max(one.columns[size] for one in chosen) for size in ("n", "L")}
    columns["items"] = items
    for number, part in enumerate(chosen):
        columns |= {class_column(size, number): part.columns[size] for size in ("n", "L")}
    risks = (one.items * of.relative_risk for one, of in zip(chosen, classes, strict=True))
    # It is never built, so its parameters only give it an id.
    parameters = {"classes": [one.id for one in chosen]}
    least_cost = sum(one.least_cost * one.items for one in chosen) / items
    risk = sum(risks) / items
    return Part(spec, parameters, columns, decoders, tuple(chosen), risk, least_cost=least_cost)


def axes_by_class(axes: Mapping[str, Sequence[float]], classes: int) -> dict[str, Sequence[float]]:
    """A search's axes: each class has its own, but for `items`."""
    shared = {name: values for name, values in axes.items() if name == "items"}
    return shared | {
        f"{name}_{number + 1}": sorted({1, *values}) if name == "n" else values
        for number in range(classes)
        for name, values in axes.items()
        if name not in shared
    }


def combination_at(
    spec: PartSpec,
    numbers: Mapping[str, float],
    decoders: Mapping[Part, Decoder],
    classes: Sequence[RiskClass],
) -> Part:
    """`numbers` has a value from each of `axes_by_class`."""
    items = {"items": (numbers["items"],)} if "items" in numbers else {}
    (specs,) = class_specs(replace(spec, axes=spec.axes | items), classes)
    chosen = []
    for number, of_class in enumerate(specs, start=1):
        own = {name: numbers[f"{name}_{number}"] for name in spec.numeric if name != "items"}
        own["items"] = of_class.axes["items"][0]
        is_single = own.get("n") == 1
        chosen.append(
            tested_singly(of_class) if is_single else scheme_part(of_class, own, decoders)
        )
    suited = max((one.decoders for one in chosen), key=len) or tuple(decoders)
    return combination(spec, chosen, classes, suited)


def simulated_rows(row: Row) -> list[Row]:
    """The row itself, or one for each of its classes."""
    if not row.scheme.classes:
        return [row]
    return [
        Row(part, row.decoder if part.decoders else None, row.model, row.p)
        for part in row.scheme.classes
    ]


def counts_of(rows: Sequence[Row], simulated: CellCounts) -> Counts:
    """The counts of any rows, with those of a row's classes added up."""
    keys: list[str] = []
    starts = []
    for row in rows:
        starts.append(len(keys))
        keys += [one.key for one in simulated_rows(row)]
    counts = simulated.of(keys)
    return counts.side_by_side(np.array(starts)) if len(keys) > len(rows) else counts
