"""The division of a study's simulation into jobs, and the names of those jobs."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar

from gridpool.errors import errors_in, require, warn
from gridpool.simulation.blocks import block_size
from gridpool.simulation.tasks import Task
from gridpool.study import values
from gridpool.study.catalogue import Catalogue
from gridpool.study.columns import Columns
from gridpool.study.parts import SIZES, PartSpec
from gridpool.study.rows import distinct_parts, parts_of
from gridpool.study.scenarios import Scenario

if TYPE_CHECKING:
    from gridpool.study.schema import Study

MAX_JOBS = 100_000

T = TypeVar("T")
#: The words that name a shard's values on the axes of `shard_by`, such as ("p0.05", "K30").
Words = tuple[str, ...]


class Sharding:
    """The division of one study into jobs, by its keys `shard_by` and `replicates_per_job`."""

    def __init__(self, study: "Study", catalogue: Catalogue) -> None:
        self._study, self._catalogue = study, catalogue
        self._columns = Columns.of(study.specs)
        self._axes = self._known_axes()
        self._prevalences = self._split(catalogue.p, lambda p: {"p": p})
        self._models = self._split(catalogue.models, lambda model: model.columns)
        # Tasks list their parts in an order of their own, since the study's shapes no count.
        self._schemes = sorted(catalogue.schemes, key=_rank)
        self._decoders = sorted(catalogue.decoders, key=_rank)

    def tasks(self, scenario: Scenario | None = None) -> Iterator[tuple[str, Task]]:
        """Each simulation job's name and task. A scenario's blocks follow its true prevalence."""
        study, catalogue = self._study, self._catalogue
        true_p = {p: scenario.true_p(p) if scenario else p for p in catalogue.p}
        specs = {id(part.spec): part.spec for part in catalogue.simulated}
        ranks = {key: _rank(spec) for key, spec in specs.items()}
        ordered = sorted(catalogue.simulated, key=lambda part: ranks[id(part.spec)])
        distinct = list({part.id: part for part in ordered}.values())
        schemes = self._split(distinct, lambda one: {"scheme": one.label} | one.columns)
        starts = self._job_starts([*true_p.values()], may_warn=not scenario)
        settings = len(self._prevalences) * len(self._models)
        jobs = len(schemes) * settings * len(starts) + len(catalogue.p)
        require(
            jobs <= MAX_JOBS,
            f"{study.source}: shard_by: {jobs:,} jobs is past the limit of {MAX_JOBS:,}. "
            "Name fewer axes, or raise replicates_per_job.",
        )

        decoders = distinct_parts(parts_of(self._decoders))
        for by_scheme, parts in schemes.items():
            sizes = {part.items for part in parts}
            is_decoded = any(part.decoders for part in parts)
            for by_p, by_model, first in product(self._prevalences, self._models, starts):
                stop = min(first + study.replicates_per_job, study.replicates)
                cases = product(sizes, map(true_p.__getitem__, self._prevalences[by_p]))
                if not (end := _end_of_blocks({block_size(*case) for case in cases}, first, stop)):
                    continue
                models = self._models[by_model]
                task = Task(
                    settings=study.settings,
                    schemes=parts,
                    decoders=decoders if is_decoded else [],
                    models=[(scenario.applied_to(m) if scenario else m).parts for m in models],
                    p=self._prevalences[by_p],
                    # Only the last block can be short, so more replicates leave earlier tasks
                    # alone.
                    replicates=min(study.replicates, end),
                    first=first,
                    stop=stop,
                )
                part = [f"from{first}"] if first else []
                yield job_name([*by_scheme, *by_p, *by_model, *part]), task

    def catalogues(self) -> Iterator[tuple[str, Catalogue]]:
        """The study, split as its shards are, but with all the values of a scheme together."""
        schemes = self._split(self._schemes, lambda spec: {"scheme": spec.label})
        for by_scheme, by_p, by_model in product(schemes, self._prevalences, self._models):
            share = replace(
                self._catalogue,
                schemes=schemes[by_scheme],
                decoders=self._decoders,
                models=self._models[by_model],
                p=self._prevalences[by_p],
            )
            yield job_name([*by_scheme, *by_p, *by_model]), share

    def searches(self) -> Iterator[tuple[str, Catalogue]]:
        """The study, split into one scheme, decoder and setting for each job."""
        whole = self._catalogue
        methods = {
            (part.label, decoder.label if decoder else ""): None
            for part in whole.scheme_parts
            for decoder in part.decoders or [None]
        }
        jobs = len(methods) * len(whole.p) * len(whole.models)
        require(
            jobs <= MAX_JOBS,
            f"{self._study.source}: {jobs:,} searches is past the limit of {MAX_JOBS:,}. "
            "Split the study.",
        )
        for (scheme, decoder), p, model in product(methods, whole.p, whole.models):
            share = replace(
                whole,
                schemes=[spec for spec in self._schemes if spec.label == scheme],
                decoders=[spec for spec in self._decoders if spec.label == decoder],
                models=[model],
                p=[p],
            )
            words = [scheme, decoder, *self._words({"p": p} | model.columns)]
            yield job_name([*filter(None, words)]), share

    def _known_axes(self) -> set[str]:
        study, columns = self._study, self._columns
        known = ["scheme", *SIZES, *columns.scheme, *columns.setting]
        by_header = {columns.header(name): name for name in known}
        if not study.shard_by:
            return set()
        with errors_in(f"{study.source}: shard_by"):
            typed = dict.fromkeys(map(columns.respelt, study.shard_by))
            return {by_header[name] for name in values.known_keys(typed, by_header)}

    def _split(
        self, choices: Sequence[T], columns_of: Callable[[T], Mapping[str, Any]]
    ) -> dict[Words, list[T]]:
        groups = defaultdict(list)
        for choice in choices:
            named = {name: of for name, of in columns_of(choice).items() if name in self._axes}
            groups[self._words(named)].append(choice)
        return groups

    def _words(self, columns: Mapping[str, Any]) -> Words:
        words = []
        for name, value in columns.items():
            if isinstance(value, str):
                words.append(value)
            elif value is not None and not math.isnan(value):
                words.append(f"{self._columns.header(name)}{value!r}")
        return tuple(words)

    def _job_starts(self, prevalences: Sequence[float], may_warn: bool) -> Sequence[int]:
        """The first replicate of each job of a shard. One in which no block starts is left out."""
        study = self._study
        asked = range(0, study.replicates, study.replicates_per_job)
        if len(asked) == 1 or len(asked) > MAX_JOBS:  # so many are refused
            return asked
        cases = product({one.items for one in self._catalogue.simulated}, prevalences)
        blocks = {block_size(*case) for case in cases}
        starts = [
            first
            for first in asked
            if _end_of_blocks(blocks, first, min(first + asked.step, study.replicates))
        ]
        if may_warn and len(starts) < len(asked):
            warn(
                f"{study.source}: replicates_per_job: designs this small are simulated "
                f"{min(blocks):,} at a time, which no job can split. Each shard takes "
                f"{len(starts):,} job(s). For more jobs, add n or L to shard_by."
            )
        return starts


def _end_of_blocks(sizes: set[int], first: int, stop: int) -> int:
    """Where the last block of these sizes that starts in [first, stop) ends, or 0 if none does."""
    last_starts = {size: (stop - 1) // size * size for size in sizes}
    return max((start + size for size, start in last_starts.items() if start >= first), default=0)


def _rank(spec: PartSpec) -> tuple[Any, ...]:
    """The schemes of one risk class stay together, so that they share their populations."""
    numbers = sorted(spec.axes.items()), repr(spec.auto)
    return spec.risk_class or 0, spec.kind, spec.part({}).id, numbers, spec.label


def job_name(words: Sequence[str]) -> str:
    return re.sub(r"[^\w.-]", "", "_".join(words), flags=re.ASCII)[:100] or "all"
