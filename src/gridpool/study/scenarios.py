"""A study's scenarios, in which the truth differs from what its schemes and decoders assume."""

import inspect
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from gridpool.errors import errors_in, require
from gridpool.model.parts import Unset
from gridpool.simulation.tasks import Actual, ModelParts
from gridpool.study import values
from gridpool.study.parts import Part
from gridpool.study.rows import Model, Row

MAX_SCENARIOS = 50
_ROLES = ("loads", "assay", "population")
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
        for role, parameter, value in self.changes:
            content.setdefault(role, {})[parameter] = value
        return content | {"required": self.required}

    def true_p(self, p: float) -> float:
        return Actual.prevalence_for(p, self.p, self.p_factor)

    def of(self, row: Row) -> Row:
        """The same scheme and decoder, made for the same setting, under this truth."""
        return row._replace(model=self.applied_to(row.model))

    def applied_to(self, model: Model) -> Model:
        return _applied(self, model)


def read_scenarios(typed: Any, least_p: float) -> tuple[Scenario, ...]:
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
            scenario = _read_one(_name(name), content, least_p)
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


def _read_one(name: str, typed: Any, least_p: float) -> Scenario:
    given = values.known_keys(typed, ["p", "p_factor", *_ROLES, "required"])
    require(not {"p", "p_factor"} <= given.keys(), "give p or p_factor, and not both.")
    required = values.flag(given.get("required", True))
    require(required is not None, "required must be true or false.")
    with errors_in("p"):
        p = values.fraction(given["p"], least_p) if "p" in given else None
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
    return Scenario(name, p, factor, tuple(changes), bool(required))


@lru_cache(4096)
def _applied(scenario: Scenario, model: Model) -> Model:
    true_parts = {}
    for role in _ROLES:
        numbers = {one.parameter: one.value for one in scenario.changes if one.role == role}
        with errors_in(role):
            true_parts[role] = _changed(getattr(model.parts, role), numbers)
    actual = Actual(ModelParts(**true_parts, actual=None), scenario.p, scenario.p_factor)
    return replace(model, parts=replace(model.parts, actual=actual))


def _changed(part: Part, numbers: Mapping[str, float]) -> Part:
    """The part itself, if it has those values already."""
    if not numbers:
        return part
    is_made = not (part.is_ours or inspect.isclass(part.maker()))
    present = _values_of_instance(part.build()) if is_made else _values_of_arguments(part, numbers)
    require(present, f"{part.class_name} has no parameters for a scenario to change.")
    if part.is_ours or not numbers.keys() <= present.keys():
        numbers = values.known_keys(numbers, present)
    if all(present[name] == value for name, value in numbers.items()):
        return part
    changed = replace(part, parameters=part.parameters | dict(numbers))
    if is_made:
        instance = replace(part.build(), **numbers)
        changed = replace(changed, spec=replace(part.spec, built_in=lambda **_: instance))
    changed.build()
    return changed


def _values_of_arguments(part: Part, wanted: Mapping[str, float]) -> dict[str, Any]:
    present: dict[str, Any] = {}
    for name, parameter in inspect.signature(part.maker()).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            present = dict.fromkeys(wanted) | present
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            is_unset = isinstance(parameter.default, Unset) and name in part.spec.defaults
            present[name] = part.spec.defaults[name] if is_unset else parameter.default
    present |= part.parameters
    is_plain = {name: not isinstance(of, str | list | tuple | dict) for name, of in present.items()}
    return {name: value for name, value in present.items() if is_plain[name]}


def _values_of_instance(made: Any) -> dict[str, Any]:
    require(
        is_dataclass(made),
        f"this {type(made).__name__} is already made, so a scenario cannot change it. Pass the "
        "class and its parameters, as in {'kind': MyClass, 'noise': 0.1}.",
    )
    return {one.name: getattr(made, one.name) for one in fields(made) if one.init}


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
