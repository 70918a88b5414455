"""Designs, load models, assays and decoders. Arrays and numbers only.

The names below are what a user's own model, assay or decoder may import.
"""

from gridpool.model.assays import Ideal, Qpcr
from gridpool.model.decoders.local import Comp, Paper, Retest, decode
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design, Grid
from gridpool.model.loads import CtMixture, CtValues, Uniform, ct_from_load, load_from_ct
from gridpool.model.protocols import Assay, Calls, Decoder, LoadModel
from gridpool.model.readings import Prior, Readings

__all__ = [
    "Assay",
    "Calls",
    "Comp",
    "CtMixture",
    "CtValues",
    "Decoder",
    "Design",
    "Grid",
    "Ideal",
    "LoadModel",
    "Paper",
    "Posterior",
    "Prior",
    "Qpcr",
    "Readings",
    "Retest",
    "Uniform",
    "ct_from_load",
    "decode",
    "load_from_ct",
]
