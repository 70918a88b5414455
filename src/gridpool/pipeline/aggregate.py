"""Merges a study's shards into tables."""

from collections.abc import Sequence

import pandas as pd

from gridpool.pipeline.shards import Shard, read_rows
from gridpool.study.schema import Study

_BASELINE_COLUMNS = [
    "method", "p", "efficiency", "efficiency_se", "efficiency_exact", "pool_size", "pools_per_item",
    "assay",
]  # fmt: skip


def baselines_table(study: Study, shards: Sequence[Shard]) -> pd.DataFrame:
    rows = [row for shard in shards for row in read_rows(shard.path)]
    noisy = [row for row in rows if "model" in row]
    for row in noisy:
        row |= study.models[row["model"]].columns
    extra = [*study.model_columns, "fn_rate", "fp_rate", "fn_se", "fp_se"] if noisy else []
    table = pd.DataFrame(rows).reindex(columns=_BASELINE_COLUMNS + extra)
    return table.sort_values(["method", "p"], kind="stable")
