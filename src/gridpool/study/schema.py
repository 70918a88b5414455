"""The schema of a study file: its keys, their defaults and their allowed values."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    create_model,
    model_validator,
)

from gridpool.errors import InputError, errors_in, listing, require, suggest
from gridpool.model.abilities import ASSAY
from gridpool.model.assays import Ideal
from gridpool.model.loads import Uniform
from gridpool.simulation.engine import Settings
from gridpool.simulation.tasks import ModelParts
from gridpool.study import values
from gridpool.study.limits import RATE_LIMITS, SIZE_LIMITS, Costs, Limits
from gridpool.study.parts import Part, PartSpec, by_round
from gridpool.study.rows import Model, parts_of
from gridpool.study.scenarios import Scenario, read_rounds, read_scenarios, written_rounds
from gridpool.study.specs import BUILT_IN, MAX_CELLS, MAX_DECODERS, read_spec
from gridpool.study.values import MIN_P, Auto, is_auto, read_auto

#: For a design that is simulated, and for one that goes by its formula alone.
MAX_N, MAX_N_BY_FORMULA = 3_000, 30_000_000
MAX_L = 200
MAX_REPLICATES = 10**9
#: The most items that certification simulates for any one design.
DEFAULT_BUDGET = 10**8
MAX_BUDGET = 10**13

#: The values of n and L in the paper's Section 7.
PAPERS_SIZES = {
    "n": [3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47],
    "L": list(range(2, 15)),
}
RULES = ("estimate", "confident", "exact", "certified")
#: Keys that hold further keys.
SECTIONS = ("grid", "limits", "costs", "figures")


def _axis(read: Callable[[Any], float]) -> PlainValidator:
    return PlainValidator(lambda typed: tuple(sorted({read(x) for x in values.axis(typed)})))


def _size(most: int) -> PlainValidator:
    """n or L, which may be left to the search."""

    def read(typed: Any) -> tuple[int, ...] | Auto:
        if not is_auto(typed):
            return tuple(sorted({values.whole(one, 2, most) for one in values.axis(typed)}))
        return Auto(
            *(None if one is None else values.whole(one, 2, most) for one in read_auto(typed))
        )

    return PlainValidator(read)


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


def _part(role: str) -> PlainValidator:
    return PlainValidator(lambda typed, info: read_spec(role, typed, **info.context))


def _parts(role: str) -> PlainValidator:
    def read(typed: Any, info: ValidationInfo) -> tuple[PartSpec, ...]:
        listed = list(typed) if values.is_list(typed) else [typed]
        require(listed, f"is empty. Name at least one, such as [{next(iter(BUILT_IN[role]))}].")
        return tuple(read_spec(role, item, **info.context or {}) for item in listed)

    return PlainValidator(read)


def _typed(default: str) -> Any:
    """A default as a study file would have it. It is read like any other value."""
    return default


class AtLeast(int):
    """A budget of simulated items that is only a minimum, as `certify: true` gives.

    A search that needs more keeps its own.
    """


def _budget(typed: Any) -> int:
    if isinstance(typed, Mapping):
        try:
            return values.whole(values.known_keys(typed, ["budget"])["budget"], 1, MAX_BUDGET)
        except InputError as error:
            raise InputError(f"budget: {error}") from None
    require(values.flag(typed) is not None, "write true, false, or {budget: 1e8}.")
    return AtLeast(DEFAULT_BUDGET) if values.flag(typed) else 0


def _flag(typed: Any) -> bool:
    require(values.flag(typed) is not None, "write true or false.")
    return bool(values.flag(typed))


def _costs(typed: Any) -> Costs:
    if isinstance(typed, Costs):
        typed = typed._asdict()
    prices = {}
    for key, value in values.known_keys(typed, Costs._fields).items():
        with errors_in(key):
            prices[key] = values.price(value)
    require(any(Costs(**prices)), "every design would cost 0. Give one price above 0.")
    return Costs(**prices)


def _label(typed: Any) -> str:
    require(isinstance(typed, str) and typed, "give the label of one decoder, such as scomp.")
    return unicodedata.normalize("NFC", str(typed))


def _names(typed: Any) -> tuple[str, ...]:
    return tuple(map(str, typed if values.is_list(typed) else [typed]))


def _sweeps(typed: Any) -> tuple[dict[str, str], ...]:
    """Whether the columns exist shows only once the study's schemes are built."""
    sweeps = []
    for entry in typed if values.is_list(typed) else [typed]:
        axes = values.known_keys(entry, ["x", "y"])
        require(
            all(isinstance(axes.get(name), str) for name in "xy"),
            "a sweep names one column for x and one for y, as in {x: n, y: fn_rate}.",
        )
        sweeps.append({name: str(axes[name]) for name in "xy"})
    return tuple(sweeps)


Levels = Annotated[tuple[float, ...], _axis(values.levels)]
Fractions = Annotated[tuple[float, ...], _axis(values.fraction)]


class Section(BaseModel):
    """The base class of a mapping in a study file, which matches the typed keys to its fields."""

    model_config = ConfigDict(frozen=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, typed: Any) -> Any:
        return typed if isinstance(typed, cls) else values.known_keys(typed, cls.model_fields)


class GridAxes(Section):
    """A study's key `grid`: the values of n, L, p and K to try."""

    #: One that is left out becomes `auto`, unless no scheme takes it from here.
    n: Annotated[tuple[int, ...] | Auto, _size(MAX_N_BY_FORMULA)] = Field(
        (), validate_default=False
    )
    L: Annotated[tuple[int, ...] | Auto, _size(MAX_L)] = Field((), validate_default=False)
    p: Annotated[tuple[float, ...], _axis(partial(values.fraction, low=MIN_P))] = (
        0.05, 0.1, 0.15, 0.2,
    )  # fmt: skip
    K: Levels = (2, 5, 10, 30, 200, 500)


def _further_limit(read: Callable[[Any], float]) -> tuple[Any, Any]:
    """A field that takes one value, or the word `none` for no limit."""

    def read_one(typed: Any) -> float | None:
        require(not values.is_list(typed), "takes one value. Only epsilon and eta take several.")
        return None if values.is_none(typed) else read(typed)

    return Annotated[float | None, PlainValidator(read_one)], Field(None, validate_default=False)


_FURTHER_LIMITS: dict[str, Any] = {
    **{kind.key: _further_limit(values.fraction) for kind in RATE_LIMITS[2:]},
    **{kind.key: _further_limit(partial(values.whole, low=1, high=10**9)) for kind in SIZE_LIMITS},
}


class _Pairs(Section):
    """The keys under `limits` that may have several values, which are ε and η."""

    epsilon: Fractions = (0.02, 0.08, 0.2)
    eta: Fractions = (0.01,)


if TYPE_CHECKING:
    _AllLimits = _Pairs
else:
    _AllLimits = create_model("_AllLimits", __base__=_Pairs, **_FURTHER_LIMITS)


class LimitAxes(_AllLimits):
    """The key `limits`: the values of ε and η, and one of each further limit that is set."""

    @property
    def pairs(self) -> list[tuple[float, float]]:
        return list(product(self.epsilon, self.eta))

    @property
    def each(self) -> list[Limits]:
        """What a design must achieve, for each pair of ε and η. The strictest is first."""
        return [self.at(*pair) for pair in self.pairs]

    def at(self, epsilon: float, eta: float) -> Limits:
        further = ((key, getattr(self, key)) for key in _FURTHER_LIMITS)
        return Limits(epsilon, eta, tuple(one for one in further if one[1] is not None))


class FigureOptions(Section):
    """A study's key `figures`: the rule of selection and values of K to show, and any sweeps."""

    rule: Annotated[str | None, PlainValidator(_rule)] = None
    K: Annotated[tuple[float, ...] | None, _axis(values.levels)] = None
    sweeps: Annotated[tuple[dict[str, str], ...] | None, PlainValidator(_sweeps)] = None

    model_config = ConfigDict(frozen=True, validate_default=False)


class Study(Section):
    """A validated study file, which says what to simulate and which limits designs must meet."""

    name: Annotated[str, PlainValidator(_name)] = "paper"
    seed: Annotated[int, _whole(0, 2**63 - 1)] = 2020
    #: With 0, every cell goes by its formula.
    replicates: Annotated[int, _whole(0, MAX_REPLICATES)] = 200
    grid: GridAxes = GridAxes.model_construct()
    limits: LimitAxes = LimitAxes.model_construct()
    costs: Annotated[Costs, PlainValidator(_costs)] = Costs()
    scenarios: Annotated[tuple[Scenario, ...], PlainValidator(read_scenarios)] = ()
    shard_by: Annotated[tuple[str, ...], PlainValidator(_names)] = ("p", "K")
    replicates_per_job: Annotated[int, _whole(1, MAX_REPLICATES)] = MAX_REPLICATES
    schemes: Annotated[tuple[PartSpec, ...], _parts("schemes")] = _typed("grid")
    population: Annotated[PartSpec, _part("population")] = _typed("independent")
    loads: Annotated[PartSpec, _part("loads")] = _typed("uniform")
    assay: Annotated[PartSpec, _part("assay")] = _typed("ideal")
    #: These values also join the axes of `assay`, which takes them to the tables and the jobs.
    assay_from_round: Annotated[dict[str, tuple[float, ...]], PlainValidator(read_rounds)] = Field(
        {}, validate_default=False
    )
    #: If this is left out, it becomes the posterior under an assay that has a likelihood.
    decoders: Annotated[tuple[PartSpec, ...], _parts("decoders")] = _typed("paper")
    #: The label of the decoder that the others are compared with.
    reference: Annotated[str | None, PlainValidator(_label)] = Field(None, validate_default=False)
    #: The budget, if one is given. With 0, only a search is certified.
    certify: Annotated[int | None, PlainValidator(_budget)] = Field(None, validate_default=False)
    #: Whether the paper's claims are judged, and the figures about the paper are drawn.
    claims: Annotated[bool, PlainValidator(_flag)] = False
    #: Whether the results keep copies of the files that users' classes read.
    keep_inputs: Annotated[bool, PlainValidator(_flag)] = False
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
        return self.loads.built_in is Uniform

    @property
    def is_searched(self) -> bool:
        """Whether anything is `auto`. Searches then take the place of the shards."""
        sizes_are_auto = isinstance(self.grid.n, Auto) or isinstance(self.grid.L, Auto)
        return sizes_are_auto or any(spec.auto for spec in self.specs)

    @property
    def is_certified(self) -> bool:
        return self.certify != 0 or self.is_searched

    @property
    def required_scenarios(self) -> list[Scenario]:
        """Those in which a design must meet the limits. Equal ones count once."""
        return list({one: None for one in self.scenarios if one.required})

    @property
    def shown_rule(self) -> str:
        """The rule that the figures and the summary go by.

        A search has only certified optima. So has a study that gives a budget for them, unless it
        names the one rule that is surer.
        """
        named = self.figures.rule
        if self.is_searched or (self.certify and named != "exact"):
            return "certified"
        uncertified = "estimate" if self.replicates else "exact"
        return named or ("certified" if self.is_certified else uncertified)

    @property
    def ideal_assay(self) -> bool:
        return self.assay.built_in is Ideal

    @property
    def has_binary_tests(self) -> bool:
        """Whether a pool reads only positive or negative, so that K says nothing."""
        if not (self.uniform and len(self.grid.K) == 1):
            return False
        return self.assay.kind == "binary" or (self.ideal_assay and self.grid.K == (1,))

    @property
    def model_count(self) -> int:
        variants = self.loads.count * self.assay.count * self.population.count
        return variants * (len(self.grid.K) if self.uniform else 1)

    @cached_property
    def models(self) -> list[Model]:
        if self.uniform:
            loads = [Part(self.loads, {"K": K}, columns={"K": K}) for K in self.grid.K]
        else:
            loads = parts_of([self.loads])
        models, is_altered = [], self.settings.alter_the_model
        assays, populations = parts_of([self.assay]), parts_of([self.population])
        for load, assay, population in product(loads, assays, populations):
            columns = {"K": math.nan} | load.columns | assay.columns | population.columns
            parts = ModelParts(load, assay, population)
            models.append(Model(parts, columns, is_altered))
        return models

    @property
    def specs(self) -> list[PartSpec]:
        return [*self.schemes, self.population, self.loads, self.assay, *self.decoders]

    @property
    def settings(self) -> Settings:
        keys = {key.name: getattr(self, key.name) for key in fields(Settings)}
        labelled = parts_of(spec for spec in self.decoders if spec.label == self.reference)
        keys["reference"] = labelled[0] if labelled else None
        return Settings(**keys)

    def resolved(self) -> dict[str, Any]:
        """A study file that gives this study, with no key left to its default."""
        content = {key: getattr(self, key) for key in type(self).model_fields}
        content["costs"] = self.costs._asdict()
        for section in SECTIONS:
            keys = dict(content[section])
            content[section] = {key: v for key, v in keys.items() if v not in (None, ())}
        for name, axis in content["grid"].items():
            content["grid"][name] = axis.resolved() if isinstance(axis, Auto) else axis
        if not self.uniform:
            del content["grid"]["K"]
        if scenarios := content.pop("scenarios"):
            content["scenarios"] = {one.name: one.resolved() for one in scenarios}
        if content.pop("assay_from_round"):
            content["assay_from_round"] = written_rounds(self.assay.axes)
        content["figures"] |= {"rule": self.shown_rule}
        if not self.reference:
            del content["reference"]
        if content.pop("certify") is not None:
            content["certify"] = self._resolved_budget()
        return content | {
            "schemes": [spec.resolved() for spec in self.schemes],
            "population": self.population.resolved(),
            "loads": self.loads.resolved(),
            "assay": self.assay.resolved(),
            "decoders": [spec.resolved() for spec in self.decoders],
        }

    def _resolved_budget(self) -> Any:
        if isinstance(self.certify, AtLeast):
            return True
        return {"budget": self.certify} if self.certify else False

    @model_validator(mode="after")
    def _consistent(self) -> "Study":
        require(
            self.uniform or "K" not in self.grid.model_fields_set,
            f"grid.K: K belongs to the uniform load model, not to {self.loads.kind}. Remove it.",
        )
        largest = max(filter(None, self.grid.n), default=0)
        require(
            largest <= MAX_N or not self.replicates,
            f"grid.n: {largest} is out of range. Give a whole number from 2 to {MAX_N:,}, or set "
            "`replicates: 0` for formulas alone.",
        )
        require(
            self.replicates or self.figures.rule not in ("estimate", "confident"),
            f"figures.rule: {self.figures.rule} needs replicates. With 0, use exact or certified.",
        )
        settings = self.model_count * len(self.grid.p)
        require(
            settings <= MAX_CELLS,
            f"grid: {settings:,} settings is past the limit of {MAX_CELLS:,}. Split the study.",
        )
        require(
            sum(spec.count for spec in self.decoders) <= MAX_DECODERS,
            f"decoders: more than the limit of {MAX_DECODERS:,} variants. Shorten the lists.",
        )
        decoders = parts_of(self.decoders)
        seen = {(one.label, frozenset([*one.columns.items(), *one.spec.auto])) for one in decoders}
        kinds = {(spec.label, spec.kind) for spec in self.decoders}
        require(
            len(seen) == len(decoders) and len(kinds) == len(dict(kinds)),
            "decoders: two entries would look alike in the tables. Remove one, or add a `label`.",
        )
        kinds = {(spec.label, spec.kind) for spec in self.schemes}
        require(
            len(kinds) == len(dict(kinds)),
            "schemes: two kinds have the same label. Give one of them another `label`.",
        )
        return self


#: The keys that reach the jobs by ways of their own. Any other must be a field of `Settings`, which
#: takes it to the simulation and into the key of every shard.
_ROUTED_KEYS = {
    "name", "replicates", "grid", "limits", "shard_by", "replicates_per_job", "schemes",
    "population", "loads", "assay", "decoders", "certify", "figures", "scenarios", "claims",
    "keep_inputs", "assay_from_round", "costs",
}  # fmt: skip
if _unrouted := (Study.model_fields.keys() - _ROUTED_KEYS) ^ {key.name for key in fields(Settings)}:
    raise TypeError(f"{_unrouted} must be a field of both Study and simulation.engine.Settings.")


def validate(content: Mapping[str, Any], source: str, folder: Path, stored: bool = False) -> Study:
    """The study with these keys, and with the defaults that depend on its other keys."""
    try:
        study = Study.model_validate(content, context={"folder": folder, "stored": stored})
    except ValidationError as failure:
        problems = [
            ": ".join(filter(None, [source, ".".join(map(str, error["loc"])), _message(error)]))
            for error in failure.errors()
        ]
        raise InputError("\n".join(problems)) from None
    study._folder, study._source = folder, source
    with errors_in(source):
        study = _with_later_rounds(_with_assay_for_the_loads(study), stored)
        if not stored:  # a record has them, and its classes are not to be run
            study = _with_levels_for_the_assay(_with_decoder_for_the_assay(study))
            study = _with_reference_as_labelled(_with_sizes_to_search(study))
        require(
            study.is_certified or study.figures.rule != "certified",
            "figures.rule: certified needs certification. Remove `certify: false`.",
        )
    return study


def _with_sizes_to_search(study: Study) -> Study:
    """n and L are `auto` if they are left out, and some scheme needs them.

    In a search, so are the subpools of built-in schemes.
    """
    if left_out := {"n", "L"} - study.grid.model_fields_set:
        with errors_in("schemes"):
            needed = {name for spec in study.schemes for name in spec.left_out()}
        searched = dict.fromkeys(sorted(left_out & needed), Auto())
        study = study.model_copy(update={"grid": study.grid.model_copy(update=searched)})
    if not study.is_searched:
        return study
    schemes = []
    for spec in study.schemes:
        lacking = spec.left_out() if spec.part({}).is_ours else ()
        auto = {name: Auto() for name in ("subpool", "subsubpool") if name in lacking}
        schemes.append(replace(spec, auto=spec.auto | auto))
    is_changed = tuple(schemes) != study.schemes
    return study.model_copy(update={"schemes": tuple(schemes)}) if is_changed else study


def _with_reference_as_labelled(study: Study) -> Study:
    """The reference is spelt as its decoder's label is, whatever its letter case."""
    typed, labels = study.reference, [*dict.fromkeys(spec.label for spec in study.decoders)]
    if typed is None:
        return study
    spelling = {values.as_it_looks(label).casefold(): label for label in labels}
    label = typed if typed in labels else spelling.get(values.as_it_looks(typed).casefold())
    require(
        label or values.is_none(typed),
        f"reference: '{typed}' is not among the decoders, whose labels are {listing(labels)}. "
        "Name one of those, or add it to `decoders`.",
    )
    entries = [spec for spec in study.decoders if spec.label == label]
    require(
        sum(spec.count + len(spec.auto) for spec in entries) <= 1,
        f"reference: {label} has several values of a parameter, and a reference needs one. Add an "
        "entry with one value and a `label` of its own to `decoders`, and name that.",
    )
    return study.model_copy(update={"reference": label})


def _with_levels_for_the_assay(study: Study) -> Study:
    """The binary assay tells no loads apart, so every K would give the same numbers."""
    if "K" in study.grid.model_fields_set or not (study.uniform and study.assay.kind == "binary"):
        return study
    return study.model_copy(update={"grid": study.grid.model_copy(update={"K": (1,)})})


def _with_decoder_for_the_assay(study: Study) -> Study:
    """An assay with a likelihood errs or has noise, which the paper's decoder cannot allow for."""
    if "decoders" in study.model_fields_set:
        return study
    with errors_in("assay"):
        assay = study.assay.part(next(study.assay.choices())).build()
    abilities = ASSAY.of(assay)
    kind = abilities.usual_decoder or ("posterior" if abilities.likelihood else "paper")
    return study.model_copy(update={"decoders": (read_spec("decoders", kind, study.folder),)})


def _with_later_rounds(study: Study, stored: bool) -> Study:
    assay, later = study.assay, study.assay_from_round
    require(len(by_round(assay.axes)) == 1, "assay: later rounds go under assay_from_round.")
    if not later:
        return study
    with errors_in("assay_from_round"):
        later = later if stored else assay.part(next(assay.choices())).spelt(later)
        settings = study.model_count * len(study.grid.p) * math.prod(map(len, later.values()))
        require(settings <= MAX_CELLS, f"{settings:,} settings is too many. Split the study.")
    return study.model_copy(update={"assay": replace(assay, axes=assay.axes | later)})


def _with_assay_for_the_loads(study: Study) -> Study:
    """A limit of detection is on the scale of the Ct values that it was measured with."""
    if study.loads.kind != "ct_mixture":
        return study
    with errors_in("loads"):
        loads = study.loads.part(next(study.loads.choices())).build()
    return study.model_copy(update={"assay": replace(study.assay, defaults=loads.assay_defaults)})


def _message(error: Any) -> str:
    """Our own words; and for a key on the wrong level, the section that it belongs in."""
    message = str(error.get("ctx", {}).get("error", error["msg"]))
    if not error["loc"] and (key := re.match(r"unknown key '(.*?)'\.", message)):
        sections = {"grid": GridAxes.model_fields, "limits": LimitAxes.model_fields}
        for section, keys in (sections | {"costs": Costs._fields}).items():
            if key[1].casefold() in map(str.casefold, keys):
                return f"{key[0]} It goes under `{section}:`."
    return message
