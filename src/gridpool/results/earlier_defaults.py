"""The defaults that a study had up to results format 5, which its record leaves out."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpool.analysis import paper
from gridpool.errors import InputError
from gridpool.study.schema import PAPERS_SIZES, validate

_LEVELS = [2, 5, 10, 30, 200, 500]
_QPCR = {"cutoff": 40.0, "dropout": 0.0, "contamination": 0.0}
_WITH_TOLERANCE = ("paper", "retest", "definite", "dd", "scomp")


def with_earlier_defaults(study: dict[str, Any], in_effect: dict[str, Any]) -> dict[str, Any]:
    """The recorded study, with each default that has changed since written out.

    `in_effect` has the defaults of a user's assay, which may derive from the built-in one. A number
    that stands in no list makes no column of the stored tables.
    """
    assay = study.get("assay", {"kind": "ideal"})
    had = _QPCR if assay["kind"] == "qpcr" else in_effect.get("assay", {})
    assay = assay | {name: had[name] for name in _QPCR if name in had and name not in assay}

    decoders = study.get("decoders", [{"kind": "paper", "label": "paper"}])
    if assay["kind"] not in ("ideal", "diluted", "binary"):
        decoders = [
            {"tolerance": 0} | one if one["kind"] in _WITH_TOLERANCE else one for one in decoders
        ]

    is_uniform = study.get("loads", {"kind": "uniform"})["kind"] == "uniform"
    grid = PAPERS_SIZES | ({"K": _LEVELS} if is_uniform else {}) | study.get("grid", {})
    study = {"certify": False} | study | {"grid": grid, "assay": assay, "decoders": decoders}
    with suppress(InputError):  # whoever reads the study next reports that, with the file's name
        study["claims"] = not paper.obstacle(validate(study, "", Path(), stored=True))
    return study
