"""A study's scenarios, in which the truth differs from what its schemes and decoders assume."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from gridpool.errors import errors_in, require
from gridpool.model.descriptions import from_round
from gridpool.simulation.tasks import Actual, ModelParts
from gridpool.study import values
from gridpool.study.parts import by_round
from gridpool.study.rows import Model, Row

MAX_SCENARIOS = 50
_ROLES = ("loads", "assay", "population")
_MOST_ROUNDS = 10_000
_EXAMPLE = "{surge: {p_factor: 2}}"


class Change(NamedTuple):
    """One parameter of the loads, assay or population that a scenario changes, and its value."""

    role: str
    parameter: str
    value: float


@dataclass(frozen=True)
class Scenario:
    """A named case in which the true prevalence or model differs from what the designs assume.

    Its name shapes no number.
    """

    name: str = field(compare=False)
    #: The true prevalence; or else the factor between that and the study's own.
    p: float | None = None
    p_factor: float = 1.0
    changes: tuple[Change, ...] = ()
    #: Whether a design must meet the limits in it.
    required: bool = True

    def resolved(self) -> dict[str, Any]:
        """As it would be written in a study file."""
        content: dict[str, Any] = {"p": self.p} if self.p else {}
        content |= {"p_factor": self.p_factor} if self.p_factor != 1 else {}
        for role in _ROLES:
            if first := by_round(self.numbers_of(role))[1]:
                content[role] = first
        if later := written_rounds(self.numbers_of("assay")):
            content["assay_from_round"] = later
        return content | {"required": self.required}

    def numbers_of(self, role: str) -> dict[str, float]:
        """The parameters of that part which it changes, and their values."""
        return {one.parameter: one.value for one in self.changes if one.role == role}

    def true_p(self, p: float) -> float:
        return Actual.prevalence_for(p, self.p, self.p_factor)

    def of(self, row: Row) -> Row:
        """The same scheme and decoder, made for the same setting, under this truth."""
        return row._replace(model=self.applied_to(row.model))

    def applied_to(self, model: Model) -> Model:
        return _applied(self, model)


def read_scenarios(typed: Any) -> tuple[Scenario, ...]:
    if values.is_none(typed) or typed == ():
        return ()
    require(
        isinstance(typed, Mapping) and typed,
        f"must give each scenario a name and its changes, as in {_EXAMPLE}.",
    )
    require(len(typed) <= MAX_SCENARIOS, f"more than the limit of {MAX_SCENARIOS}. Give fewer.")
    scenarios: dict[str, Scenario] = {}
    for name, content in typed.items():
        with errors_in(str(name)):
            scenario = _read_one(_name(name), content)
            look = values.as_it_looks(scenario.name)
            require(look not in scenarios, "another scenario has this name. Rename one.")
            scenarios[look] = scenario
    return tuple(scenarios.values())


def _name(typed: Any) -> str:
    """A spreadsheet would take a name that begins with a sign for a formula."""
    name = unicodedata.normalize("NFC", str(typed)).strip()
    require(
        re.fullmatch(r"[^\W_].{0,59}", name) and name.isprintable(),
        "a name must begin with a letter or a digit, and have up to 60 characters on one line.",
    )
    return name


def _read_one(name: str, typed: Any) -> Scenario:
    given = values.known_keys(typed, ["p", "p_factor", *_ROLES, "assay_from_round", "required"])
    require(not {"p", "p_factor"} <= given.keys(), "give p or p_factor, and not both.")
    required = values.flag(given.get("required", True))
    require(required is not None, "required must be true or false.")
    with errors_in("p"):
        p = values.fraction(given["p"], values.MIN_P) if "p" in given else None
    with errors_in("p_factor"):
        factor = values.as_in_tables(values.number(given.get("p_factor", 1)))
        require(factor > 0, "must be above 0.")

    changes = []
    for role in filter(given.__contains__, _ROLES):
        require(
            isinstance(given[role], Mapping) and given[role],
            f"{role}: name the numeric parameters that differ, as in assay: {{cutoff: 37}}.",
        )
        for parameter, value in given[role].items():
            with errors_in(f"{role}: {parameter}"):
                require(str(parameter).casefold() != "kind", "a scenario changes only numbers.")
                changes.append(Change(role, str(parameter), values.as_typed(value)))
    with errors_in("assay_from_round"):
        for parameter, value in read_rounds(given.get("assay_from_round", ())).items():
            require(len(value) == 1, "a scenario takes one value for each parameter.")
            changes.append(Change("assay", parameter, value[0]))
    return Scenario(name, p, factor, tuple(changes), bool(required))


def read_rounds(typed: Any) -> dict[str, tuple[float, ...]]:
    """The values that `assay_from_round` gives, by the names of their columns."""
    if values.is_none(typed) or typed == ():
        return {}
    form = "give each round the numbers that change from it on, as in {2: {sensitivity: 99%}}."
    require(isinstance(typed, Mapping) and typed, form)
    rounds: dict[int, Any] = {}
    for key, content in typed.items():
        require(isinstance(content, Mapping) and content, form)
        with errors_in(f"round {key}"):
            require(values.number(key) != 1, "is read by `assay` itself. Begin at round 2.")
            number = values.whole(key, 2, _MOST_ROUNDS)
            require(number not in rounds, "is given twice. Keep one.")
        rounds[number] = content

    axes = {}
    for number, content in sorted(rounds.items()):
        # A number among the keys is the rest of a value with a decimal comma.
        names = filter(str.isidentifier, map(str, content))
        for name, value in values.known_keys(content, names).items():
            with errors_in(f"round {number}: {name}"):
                is_table = isinstance(value, Mapping) and not values.is_range(value)
                require(
                    name.casefold() != "kind" and not is_table,
                    "only numbers can change from a round on, such as sensitivity.",
                )
                axes[from_round(name, number)] = tuple(
                    sorted({values.as_typed(one) for one in values.axis(value)})
                )
    return axes


def written_rounds(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `read_rounds`, for those of an assay's parameters that have a later round."""
    return {str(first): given for first, given in by_round(parameters).items() if first > 1}


@lru_cache(4096)
def _applied(scenario: Scenario, model: Model) -> Model:
    true_parts = {}
    for role in _ROLES:
        with errors_in(role):
            true_parts[role] = getattr(model.parts, role).with_numbers(scenario.numbers_of(role))
    actual = Actual(ModelParts(**true_parts, actual=None), scenario.p, scenario.p_factor)
    return replace(model, parts=replace(model.parts, actual=actual))


def check_scenario(scenario: Scenario, models: list[Model], prevalences: tuple[float, ...]) -> None:
    """It must be possible in every setting of the study, and differ from at least one."""
    with errors_in(f"scenarios: {scenario.name}"):
        for p in prevalences:
            true_p = scenario.true_p(p)
            require(
                1e-9 <= true_p < 1,
                f"at p = {p:g} the true prevalence would be {true_p:g}. Change p_factor.",
            )
        true_models = [scenario.applied_to(model).actual for model in models]
        differ = [
            one.parts.id != own.parts.id for one, own in zip(true_models, models, strict=True)
        ]
        require(
            any(differ) or any(scenario.true_p(p) != p for p in prevalences),
            "it changes nothing, since the study has these values already. Give it another p, a "
            "p_factor, or other parameters of the assay, loads or population; or remove it.",
        )
