"""Schemes as the simulator runs them, and as the tables list them."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from gridpool.model.parts import RiskClass
from gridpool.plugins.part import Part


class SchemeVariant(NamedTuple):
    """A scheme with one value for each parameter, as it is simulated."""

    part: Part
    #: `scheme`, which is its label; `n`, `L` and `items`; and its other numeric parameters.
    columns: dict[str, Any]
    #: Positions in `Study.decoder_variants`; none if it makes its own calls.
    decoders: tuple[int, ...]
    #: The parameters in which a cheaper scheme may lie just outside the study.
    edges: tuple[str, ...] = ()
    #: Whether its first round begins with that of the variant before it.
    extends_last: bool = False
    #: Whether it holds a list of its transfers, which takes memory.
    lists_transfers: bool = True

    @property
    def items(self) -> int:
        return self.columns["items"]

    @property
    def cells(self) -> int:
        return len(self.decoders) or 1


class Entrant(NamedTuple):
    """A scheme as the tables list it: one variant, or one for each risk class, side by side."""

    #: Positions in `Catalogue.schemes`.
    variants: tuple[int, ...]
    columns: dict[str, Any]
    decoders: tuple[int, ...]
    edges: tuple[str, ...]
    #: The items of each class, if classes are pooled apart, and the batch's prevalence over p.
    class_items: tuple[int, ...] = ()
    relative_risk: float = 1.0


def combinations(
    schemes: Sequence[SchemeVariant], choices: Sequence[Sequence[int]], classes: Sequence[RiskClass]
) -> Iterator[Entrant]:
    """Every way to give each class one of its `choices`, which are positions in `schemes`."""
    decoders = max((schemes[at].decoders for options in choices for at in options), key=len)
    class_items = tuple(schemes[options[0]].items for options in choices)
    risks = (items * one.relative_risk for items, one in zip(class_items, classes, strict=True))
    relative_risk = sum(risks) / sum(class_items)
    for chosen in product(*choices):
        variants = [schemes[at] for at in chosen]
        columns = {"scheme": variants[0].columns["scheme"], "items": sum(class_items)}
        columns |= {size: max(one.columns[size] for one in variants) for size in ("n", "L")}
        edges = []
        for number, variant in enumerate(variants, start=1):
            columns |= {f"{size}_{number}": variant.columns[size] for size in ("n", "L")}
            edges += [f"{name}_{number}" for name in variant.edges]
        yield Entrant(chosen, columns, decoders, tuple(edges), class_items, relative_risk)
