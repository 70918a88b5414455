"""The keys of a study, with their defaults (the paper's) and limits."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from gridpool.errors import InputError, require, suggest
from gridpool.model.designs.design import smallest_prime_factor
from gridpool.model.loads import Uniform
from gridpool.plugins.part import Part
from gridpool.study import values
from gridpool.study.entries import Entry, read_entry

MAX_N = 3_000
MAX_L = 200
MIN_P = 1e-6
MAX_REPLICATES = 10**9
MAX_CELLS = 5_000_000
MAX_JOBS = 100_000
MAX_DECODERS = 1_000

RULES = ("estimate", "confident", "exact")
#: Keys that hold further keys.
SECTIONS = ("grid", "limits", "figures")
#: Columns that the tables have already. A parameter with such a name gets its role as a prefix.
_TAKEN = re.compile(
    r"n|L|p|K|decoder|replicates|rule|epsilon|eta|feasible|method|assay|ct|positives|found|setting"
    r"|(fn|fp|efficiency|sensitivity|pool|pools|on|meets)(_.*)?"
)


def _axis(read: Callable[[Any], float]) -> PlainValidator:
    return PlainValidator(lambda typed: tuple(sorted({read(x) for x in values.axis(typed)})))


def _whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda typed: values.whole(typed, low, high))


def _name(typed: Any) -> str:
    typed = unicodedata.normalize("NFC", typed) if isinstance(typed, str) else typed
    require(
        isinstance(typed, str) and re.fullmatch(r"\w([\w .+-]{0,78}[\w+])?", typed),
        f"'{typed}' is not a plain folder name. Set `name:` to letters, digits, - and _, "
        "such as my-study.",
    )
    return str(typed)


def _rule(typed: Any) -> str:
    require(str(typed).casefold() in RULES, f"unknown rule '{typed}'. {suggest(str(typed), RULES)}")
    return str(typed).casefold()


def _is_stored(info: ValidationInfo) -> bool:
    return bool(info.context and info.context["stored"])


def _part(role: str) -> PlainValidator:
    return PlainValidator(lambda typed, info: read_entry(role, typed, _is_stored(info)))


def _decoders(typed: Any, info: ValidationInfo) -> tuple[Entry, ...]:
    listed = list(typed) if values.is_list(typed) else [typed]
    require(listed, "is empty. Name at least one, such as [paper].")
    return tuple(read_entry("decoders", item, _is_stored(info)) for item in listed)


def _names(typed: Any) -> tuple[str, ...]:
    return tuple(map(str, typed if values.is_list(typed) else [typed]))


Levels = Annotated[tuple[float, ...], _axis(values.levels)]
Fractions = Annotated[tuple[float, ...], _axis(values.fraction)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, typed: Any) -> Any:
        return typed if isinstance(typed, cls) else values.known_keys(typed, cls.model_fields)


class GridAxes(Section):
    n: Annotated[tuple[int, ...], _axis(partial(values.whole, low=2, high=MAX_N))] = (
        3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47,
    )  # fmt: skip
    L: Annotated[tuple[int, ...], _axis(partial(values.whole, low=2, high=MAX_L))] = tuple(
        range(2, 15)
    )
    p: Annotated[tuple[float, ...], _axis(partial(values.fraction, low=MIN_P))] = (
        0.05, 0.1, 0.15, 0.2,
    )  # fmt: skip
    K: Levels = (2, 5, 10, 30, 200, 500)


class Limits(Section):
    epsilon: Fractions = (0.02, 0.08, 0.2)
    eta: Fractions = (0.01,)


class FigureOptions(Section):
    rule: Annotated[str, PlainValidator(_rule)] = "estimate"
    K: Annotated[tuple[float, ...] | None, _axis(values.levels)] = None

    model_config = ConfigDict(frozen=True, validate_default=False)


class Model(NamedTuple):
    """One load model with one assay, and the table columns that tell it from the others."""

    loads: Part
    assay: Part
    columns: dict[str, float]


class DecoderVariant(NamedTuple):
    part: Part
    #: `decoder`, which is its label, and its numeric parameters.
    columns: dict[str, Any]


class Study(Section):
    name: Annotated[str, PlainValidator(_name)] = "paper"
    seed: Annotated[int, _whole(0, 2**63 - 1)] = 2020
    replicates: Annotated[int, _whole(1, MAX_REPLICATES)] = 200
    grid: GridAxes = GridAxes.model_construct()
    limits: Limits = Limits.model_construct()
    shard_by: Annotated[tuple[str, ...], PlainValidator(_names)] = ("p", "K")
    replicates_per_job: Annotated[int, _whole(1, MAX_REPLICATES)] = MAX_REPLICATES
    loads: Annotated[Entry, _part("loads")] = "uniform"  # type: ignore[assignment]
    assay: Annotated[Entry, _part("assay")] = "ideal"  # type: ignore[assignment]
    decoders: Annotated[tuple[Entry, ...], PlainValidator(_decoders)] = "paper"  # type: ignore[assignment]
    figures: FigureOptions = FigureOptions.model_construct()

    #: Where relative paths start, and how messages name the study.
    _folder: Path = Path()
    _source: str = "study"

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def source(self) -> str:
        return self._source

    @property
    def uniform(self) -> bool:
        return self.loads.kind == "uniform"

    @cached_property
    def designs(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each n, with its L that are below n and that Lemma 2.1 admits."""
        largest = {n: min(n - 1, smallest_prime_factor(n) + 1) for n in self.grid.n}
        nested = [(n, tuple(L for L in self.grid.L if largest[n] >= L)) for n in self.grid.n]
        return [(n, Ls) for n, Ls in nested if Ls]

    @property
    def design_count(self) -> int:
        return sum(len(Ls) for _, Ls in self.designs)

    @property
    def cells(self) -> int:
        """The rows of rates.csv."""
        models = self.loads.count * self.assay.count * (len(self.grid.K) if self.uniform else 1)
        decoders = sum(spec.count for spec in self.decoders)
        return self.design_count * len(self.grid.p) * models * decoders

    def _column(self, role: str, parameter: str) -> str:
        specs = (self.loads, self.assay, *self.decoders)
        roles = {spec.role for spec in specs if parameter in spec.axes}
        clash = len(roles) > 1 or _TAKEN.fullmatch(parameter)
        return f"{role.replace('decoders', 'decoder')}_{parameter}" if clash else parameter

    def _columns(self, spec: Entry, part: Part) -> dict[str, Any]:
        return {self._column(spec.role, key): part.parameters[key] for key in spec.axes}

    @cached_property
    def models(self) -> list[Model]:
        if self.uniform:
            loads = [(Part("loads", "uniform", {"K": K}, Uniform), {"K": K}) for K in self.grid.K]
        else:
            loads = [
                (part, {"K": float("nan")} | self._columns(self.loads, part))
                for part in self.loads.variants()
            ]
        return [
            Model(part, assay, columns | self._columns(self.assay, assay))
            for (part, columns), assay in product(loads, self.assay.variants())
        ]

    @cached_property
    def decoder_variants(self) -> list[DecoderVariant]:
        return [
            DecoderVariant(part, {"decoder": spec.label} | self._columns(spec, part))
            for spec in self.decoders
            for part in spec.variants()
        ]

    @property
    def model_columns(self) -> list[str]:
        """K, and the numeric parameters of the load model and the assay."""
        return list(self.models[0].columns)

    @property
    def decoder_columns(self) -> list[str]:
        """The numeric parameters of the decoders."""
        return list({key: None for v in self.decoder_variants for key in v.columns})[1:]

    def has_formula(self, decoder: Part) -> bool:
        """Whether the exact rates apply."""
        return self.uniform and self.assay.kind == "ideal" and decoder.is_ordinal

    @property
    def exact_decoders(self) -> dict[str, str]:
        """The kind of each decoder, by label, that has exact rates in some variant."""
        exact = (v for v in self.decoder_variants if self.has_formula(v.part))
        return {variant.columns["decoder"]: variant.part.kind for variant in exact}

    @property
    def algorithm_1(self) -> str | None:
        """The label of the decoder that the paper's bounds and claims are about."""
        return next((label for label, kind in self.exact_decoders.items() if kind == "paper"), None)

    @cached_property
    def shard_axes(self) -> set[str]:
        known = ["n", "L", "p", *self.model_columns]
        return set(values.known_keys(dict.fromkeys(self.shard_by), known) if self.shard_by else ())

    def resolved(self) -> dict[str, Any]:
        """A study file that gives this study, with no key left to its default."""
        content = {key: getattr(self, key) for key in type(self).model_fields}
        for section in SECTIONS:
            content[section] = {key: v for key, v in content[section] if v is not None}
        if not self.uniform:
            del content["grid"]["K"]
        return content | {
            "loads": self.loads.resolved(),
            "assay": self.assay.resolved(),
            "decoders": [spec.resolved() for spec in self.decoders],
        }

    @model_validator(mode="after")
    def _consistent(self) -> "Study":
        require(
            self.uniform or "K" not in self.grid.model_fields_set,
            f"grid.K: K belongs to the uniform load model, not to {self.loads.kind}. Remove it.",
        )
        require(
            self.designs,
            "grid: no pair (n, L) is left, so the grid is empty. L must be below n, and L − 2 "
            "below the smallest prime factor of n (Lemma 2.1). Raise n, or lower L.",
        )
        require(
            self.cells <= MAX_CELLS,
            f"grid: {self.cells:,} cells is past the limit of {MAX_CELLS:,}. Split the study.",
        )
        settings = self.cells // self.design_count
        require(
            settings * len(self.limits.epsilon) * len(self.limits.eta) <= MAX_CELLS,
            f"limits: more than {MAX_CELLS:,} settings to select for. Give fewer limits.",
        )
        require(
            sum(spec.count for spec in self.decoders) <= MAX_DECODERS,
            f"decoders: more than the limit of {MAX_DECODERS:,} variants. Shorten the lists.",
        )
        seen = {frozenset(variant.columns.items()) for variant in self.decoder_variants}
        kinds = {(spec.label, spec.kind) for spec in self.decoders}
        require(
            len(seen) == len(self.decoder_variants) and len(kinds) == len(dict(kinds)),
            "decoders: two entries would look alike in the tables. Remove one, or add a `label`.",
        )
        require(
            self.figures.rule != "exact"
            or all(self.has_formula(variant.part) for variant in self.decoder_variants),
            "figures.rule: not every decoder here has exact rates. Use estimate or confident.",
        )
        try:
            _ = self.shard_axes
        except InputError as error:
            raise InputError(f"shard_by: {error}") from None
        return self


def validate(content: Mapping[str, Any], source: str, folder: Path, stored: bool = False) -> Study:
    try:
        study = Study.model_validate(content, context={"stored": stored})
    except ValidationError as failure:
        problems = [
            ": ".join(filter(None, [source, ".".join(map(str, error["loc"])), _message(error)]))
            for error in failure.errors()
        ]
        raise InputError("\n".join(problems)) from None
    study._folder, study._source = folder, source
    return study


def _message(error: Any) -> str:
    """Our own words; and for a key on the wrong level, the section that it belongs in."""
    message = str(error.get("ctx", {}).get("error", error["msg"]))
    if not error["loc"] and (key := re.match(r"unknown key '(.*?)'\.", message)):
        for section, model in (("grid", GridAxes), ("limits", Limits)):
            if key[1].casefold() in map(str.casefold, model.model_fields):
                return f"{key[0]} It goes under `{section}:`."
    return message
