"""baselines.csv, from the rows that the baseline jobs stored."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridpool.study.schema import Study

_BASELINE_COLUMNS = [
    "method", "p", "efficiency", "efficiency_se", "efficiency_exact", "pool_size", "pools_per_item",
    "assay",
]  # fmt: skip


def baselines_table(study: Study, rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    noisy = [row for row in rows if "model" in row]
    for row in noisy:
        row |= study.models[row["model"]].columns
    extra = [*study.model_columns, "fn_rate", "fp_rate", "fn_se", "fp_se"] if noisy else []
    table = pd.DataFrame(rows).reindex(columns=_BASELINE_COLUMNS + extra)
    return table.sort_values(["method", "p"], kind="stable")
