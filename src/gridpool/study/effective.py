"""The two records of a study in provenance.json: as its file gave it, and as it took effect.

The first gives the same study again, with the same columns in its tables. The second is for
readers. It has every default, and nothing that played no part.
"""

import inspect
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from pydantic import BaseModel

from gridpool.model.abilities import ASSAY, tables_of_values
from gridpool.model.parts import Unset
from gridpool.study.catalogue import Catalogue, with_bounds
from gridpool.study.parts import SIZES, PartSpec, bare_name, with_texts
from gridpool.study.schema import Study
from gridpool.study.values import Auto

#: A search has one job for each scheme, decoder and setting.
_ONLY_FOR_LISTS = ("replicates_per_job", "shard_by")


def as_given(study: Study) -> dict[str, Any]:
    """A study file that gives this study, with only the keys that its own file had."""
    return {"name": study.name} | _only_given(study, study.resolved())


def _only_given(section: BaseModel, content: dict[str, Any]) -> dict[str, Any]:
    given = {}
    for key, value in content.items():
        if key in section.model_fields_set:
            inner = getattr(section, key)
            given[key] = _only_given(inner, value) if isinstance(inner, BaseModel) else value
    return {key: value for key, value in given.items() if value != {}}


def in_effect(study: Study, catalogue: Catalogue) -> dict[str, Any]:
    """The study's keys with every default of every part, and without those that played no part."""
    content = study.resolved()
    content["schemes"] = [_scheme_in_effect(spec) for spec in catalogue.schemes]
    for role in ("population", "loads", "assay"):
        content[role] = with_defaults(getattr(study, role))
    content["decoders"] = [with_defaults(spec) for spec in _used_decoders(study, catalogue)]

    for name in SIZES:
        if name in content["grid"] and all(name not in s.from_grid for s in catalogue.schemes):
            del content["grid"][name]
    if not study.uniform:
        content["figures"].pop("K", None)
        content["shard_by"] = [name for name in study.shard_by if name.casefold() != "k"]

    unused = set() if content["decoders"] else {"decoders"}
    if study.replicates_per_job >= study.replicates:
        unused.add("replicates_per_job")
    if study.is_searched:
        unused.update(_ONLY_FOR_LISTS)
        assay = ASSAY.of(study.models[0].parts.assay.build())
        has_own_calls = not all(scheme.decoders for scheme in catalogue.scheme_parts)
        may_be_exact = assay.reads_largest or (assay.binary_accuracy and has_own_calls)
        if study.replicates and not may_be_exact:
            unused.add("replicates")  # which only check a search by formula
        if not study.certify:  # its optima are certified all the same, within its own budget
            unused.add("certify")
    return {key: value for key, value in content.items() if key not in unused}


def with_defaults(spec: PartSpec) -> dict[str, Any]:
    """A part as a study file would have it, with the default of each parameter that was left out.

    Each `auto` has both its bounds. A default of None is worked out by the part itself.
    """
    written = with_bounds(spec).resolved()
    defaults = defaults_of(spec.maker())
    for name, value in defaults.items():
        if isinstance(value, Unset):
            defaults[name] = spec.defaults.get(name, float(value))
    if spec.role == "loads" and spec.built_in:
        defaults.pop("K", None)  # which the study's grid gives
    for table, name in tables_of_values(spec.maker()).items():
        defaults.pop(name if table in written else table, None)
    left_out = {name: value for name, value in defaults.items() if name not in written}
    return with_texts(written | left_out, bare_name)


def _scheme_in_effect(spec: PartSpec) -> dict[str, Any]:
    """Lists that it takes from the grid stand there. The bounds of `auto` are the scheme's own."""
    listed = [name for name in spec.from_grid if not isinstance(spec.auto.get(name), Auto)]
    return {name: value for name, value in with_defaults(spec).items() if name not in listed}


def _used_decoders(study: Study, catalogue: Catalogue) -> list[PartSpec]:
    used = {decoder.label for scheme in catalogue.simulated for decoder in scheme.decoders}
    return [spec for spec in study.decoders if spec.label in used]


def defaults_of(maker: Any) -> dict[str, Any]:
    """The default of each parameter of a class or function that has one."""
    parameters = inspect.signature(maker).parameters.values()
    defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
    for field in fields(maker) if is_dataclass(maker) else ():
        if field.name in defaults and field.default_factory is not MISSING:
            defaults[field.name] = field.default_factory()
    return defaults
