"""Designs, schemes, load models, assays and decoders. Arrays and numbers only.

The names below are what a user's own class may import.
"""

from gridpool.model.assays import Ideal, Qpcr
from gridpool.model.decoders import Comp, Definite, Paper, Posterior, Retest, Suspects, decode
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.designs.grid import Grid
from gridpool.model.designs.hyper import Hyper
from gridpool.model.designs.random import Random
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.designs.reed_solomon import ReedSolomon
from gridpool.model.loads import CtMixture, CtValues, Uniform, ct_from_load, load_from_ct
from gridpool.model.parts import Assay, Calls, Decoder, LoadModel
from gridpool.model.readings import Prior, Readings

__all__ = [
    "Assay",
    "Calls",
    "Comp",
    "CtMixture",
    "CtValues",
    "Decoder",
    "Definite",
    "Design",
    "Grid",
    "Hyper",
    "Ideal",
    "LoadModel",
    "NoSuchDesign",
    "Paper",
    "Posterior",
    "Prior",
    "Qpcr",
    "Random",
    "Readings",
    "Rectangle",
    "ReedSolomon",
    "Retest",
    "Suspects",
    "Uniform",
    "ct_from_load",
    "decode",
    "load_from_ct",
]
