"""One table of the numbers that a seed gives today, which shows an unintended change.

After a change that is meant to move them, write it again: python tests/test_todays_numbers.py
"""

from pathlib import Path

import pandas as pd

import gridpool

TABLE = Path(__file__).with_name("todays_numbers.csv")
DESIGNS = [
    "grid",
    "rectangle",
    {"kind": "random", "items": 120},
    {"kind": "hyper", "items": 120, "pools": 24},
    {"kind": "reed_solomon", "items": 120, "field": 8},
    {"kind": "bernoulli", "items": 100, "pools": 40, "density": 0.15},
    {"kind": "near_constant", "items": 100, "pools": 40},
]
ADAPTIVE = [
    "single",
    "dorfman",
    {"kind": "three_stage", "subpool": 3},
    "halving",
    "sterrett",
    "master_array",
    {"kind": "deconvolution", "group": 4, "items": 280},
]
TOLERANT = [{"kind": "paper", "tolerance": 1.5}, "posterior", "safe_posterior"]
MODELS = {
    "ideal": {"K": 30, "decoders": ["paper", "retest", "comp", "dd", "scomp", "posterior"]},
    "diluted": {"K": float("inf"), "assay": "diluted", "decoders": ["definite", "posterior"]},
    "gaussian": {"K": 10, "assay": "gaussian", "population": "fixed"},
    "binary": {"assay": "binary", "population": "risk", "decoders": ["suspects", "posterior"]},
    "qpcr": {"loads": "ct_mixture", "assay": "qpcr", "decoders": TOLERANT},
}


def todays_numbers():
    tables = [
        gridpool.simulate(7, 3, 0.05, replicates=10, schemes=DESIGNS + ADAPTIVE, **keys).assign(
            model=name
        )
        for name, keys in MODELS.items()
    ]
    columns = ["model", "scheme", "decoder", "fn_mean", "fp_mean", "efficiency"]
    return pd.concat(tables)[columns].to_csv(index=False, float_format="%.6g", lineterminator="\n")


def test_a_seed_gives_the_numbers_in_the_table():
    assert todays_numbers().splitlines() == TABLE.read_text().splitlines()


if __name__ == "__main__":
    TABLE.write_text(todays_numbers())
