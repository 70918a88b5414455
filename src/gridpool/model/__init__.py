"""Designs, schemes, populations, load models, assays and decoders. Arrays and numbers only.

The names below are what a user's own class may import.
"""

from gridpool.model.assays import Binary, Diluted, Gaussian, Ideal, Qpcr
from gridpool.model.bench import Bench, Copies
from gridpool.model.decoders import Comp, Definite, Paper, Posterior, Retest, Suspects, decode
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.designs.grid import Grid
from gridpool.model.designs.hyper import Hyper
from gridpool.model.designs.random import Random
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.designs.reed_solomon import ReedSolomon
from gridpool.model.loads import CtMixture, CtValues, Uniform, ct_from_load, load_from_ct
from gridpool.model.parts import (
    Assay,
    Calls,
    Decoder,
    LoadModel,
    People,
    Population,
    RiskClass,
    Scheme,
)
from gridpool.model.populations import Independent, Risk
from gridpool.model.readings import Prior, Readings
from gridpool.model.schemes.by_risk import ByRisk
from gridpool.model.schemes.deconvolution import Deconvolution
from gridpool.model.schemes.staged import Dorfman, Single, ThreeStage

__all__ = [
    "Assay",
    "Bench",
    "Binary",
    "ByRisk",
    "Calls",
    "Comp",
    "Copies",
    "CtMixture",
    "CtValues",
    "Decoder",
    "Deconvolution",
    "Definite",
    "Design",
    "Diluted",
    "Dorfman",
    "Gaussian",
    "Grid",
    "Hyper",
    "Ideal",
    "Independent",
    "LoadModel",
    "NoSuchDesign",
    "Paper",
    "People",
    "Population",
    "Posterior",
    "Prior",
    "Qpcr",
    "Random",
    "Readings",
    "Rectangle",
    "ReedSolomon",
    "Retest",
    "Risk",
    "RiskClass",
    "Scheme",
    "Single",
    "Suspects",
    "ThreeStage",
    "Uniform",
    "ct_from_load",
    "decode",
    "load_from_ct",
]
