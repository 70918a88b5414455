"""The cells that a study spans: each scheme that can be built, with the decoders that suit it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gridpool.errors import InputError
from gridpool.model.designs.design import NoSuchDesign
from gridpool.plugins.part import Part
from gridpool.study import values
from gridpool.study.columns import SCHEME_SIZES
from gridpool.study.entrants import Entrant, SchemeVariant
from gridpool.study.schema import Study


@dataclass(frozen=True)
class Catalogue:
    """Unlike the study, this needs the study's files, and runs its own classes."""

    study: Study
    schemes: list[SchemeVariant]
    entrants: list[Entrant]
    #: How many points of the grid's axes gave no design.
    skipped: int
    #: How each design in a file was read.
    origins: list[str]

    @property
    def cells(self) -> int:
        """The rows of rates.csv."""
        methods = sum(len(entrant.decoders) or 1 for entrant in self.entrants)
        return methods * len(self.study.grid.p) * self.study.model_count

    @cached_property
    def scheme_columns(self) -> list[str]:
        """The schemes' numeric parameters, other than their sizes."""
        names = {name: None for entrant in self.entrants for name in entrant.columns}
        return [name for name in names if name not in ("scheme", *SCHEME_SIZES)]

    @cached_property
    def shard_axes(self) -> set[str]:
        study = self.study
        simulated = {name: None for variant in self.schemes for name in variant.columns}
        known = [*simulated, "p", *study.model_columns]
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
