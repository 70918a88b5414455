"""The quick ways of writing counts and tables lose nothing."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gridpool.analysis.measures.tables import as_csv
from gridpool.analysis.optima.tasks import _packed, searched_counts
from gridpool.simulation.counts import Counts
from gridpool.study.columns import Columns


@given(st.lists(st.floats() | st.sampled_from([0.0, -0.0, 0.1]), max_size=8))
def test_a_table_is_written_as_pandas_writes_it(numbers):
    table = pd.DataFrame({"x": np.array(numbers, float), "y": "a, b", "z": 3}).iloc[::-1]
    expected = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
    assert as_csv("any", table, Columns({})) == expected


def test_a_searchs_histograms_are_read_back_as_they_were():
    found = np.random.default_rng(1).integers(0, 2**40, (5, 3)).T
    counts = replace(Counts.joined([Counts.without_errors(7)] * 3), histograms={"found": found})
    assert searched_counts(json.loads(json.dumps(_packed(counts)))).as_json() == counts.as_json()
