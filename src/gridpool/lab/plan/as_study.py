"""The study file that simulates a plan."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gridpool.errors import InputError, require
from gridpool.files.atomic import write_text
from gridpool.lab.plan.file import Entry, Plan
from gridpool.model import Qpcr
from gridpool.study.specs import BUILT_IN

#: The study has replicates for about so many positives, within so many samples.
_POSITIVES, _MOST_ITEMS, _FEWEST_BATCHES = 25_000, 6_000_000, 30
_HEADING = "# A gridpool study that simulates a plan: its design, decoder, assay and loads.\n"
_SCENARIOS = """
# To see how the plan fares if the truth differs and its decoder is not told, add scenarios:
# scenarios:
#   surge: {p_factor: 2, required: false}
"""


def write_study(path: Path, name: str, plan: Plan) -> list[Path]:
    """Write the study file, and before it any design or Ct values that it reads."""
    study, files = plan.study, dict[Path, str]()
    parts = study.model_dump(exclude_none=True)
    if (items := _built_in_batch(plan)) is None:
        items, parts["scheme"] = plan.design.n_items, {"kind": "file", "path": f"{name}.design.csv"}
        rows = [f"{item + 1},{pool + 1}\n" for item, pool in np.transpose(plan.design.transfers())]
        files[path.with_name(parts["scheme"]["path"])] = "".join(["sample,pool\n", *rows])
    if plan.ct_values:
        parts["loads"]["path"] = f"{name}.ct.csv"
        rows = [f"{ct}\n" for ct in plan.ct_values]
        files[path.with_name(parts["loads"]["path"])] = "".join(["Ct\n", *rows])

    if not plan.cutoff_is_given:
        # Written out, the limit of detection would count as a cutoff that the user gave.
        usual = getattr(plan.loads, "assay_defaults", {}).get("cutoff", Qpcr.cutoff)
        if parts["assay"].get("cutoff") == usual:
            del parts["assay"]["cutoff"]

    content: dict[str, Any] = {
        "name": name,
        "replicates": max(_FEWEST_BATCHES, int(min(_POSITIVES / study.p, _MOST_ITEMS) / items)),
        "grid": study.model_dump(include={"p", "K"}, exclude_none=True),
        "schemes": parts["scheme"],
        "decoders": parts.get("decoder"),
        **{key: parts[key] for key in ("population", "loads", "assay", "limits")},
        "scenarios": {one.name: one.truth for one in plan.scenarios},
    }
    given = {key: value for key, value in content.items() if value}
    text = yaml.safe_dump(given, default_flow_style=None, sort_keys=False, allow_unicode=True)
    files[path] = _HEADING + text + ("" if plan.scenarios else _SCENARIOS)

    for file in files:
        require(not file.exists(), f"{file} exists already. Choose another name, or remove it.")
    for file, text in files.items():
        write_text(file, text)
    return [*files]


def _built_in_batch(plan: Plan) -> int | None:
    """The items that a study simulates at once, if the scheme's entry still gives these pools."""
    scheme = plan.study.scheme or Entry(kind="file")
    with suppress(InputError, KeyError, TypeError):
        built = BUILT_IN["schemes"][scheme.kind](**scheme.parameters)
        is_defined_by_its_sizes = scheme.kind in ("grid", "dorfman")
        if is_defined_by_its_sizes or np.array_equal(built.pools_of, plan.design.pools_of):
            return int(built.n_items)
    return None
