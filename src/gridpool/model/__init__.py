"""The model: designs, schemes, populations, load models, assays and decoders.

It holds arrays and numbers only. The names below are what a user's own class may import.
"""

from gridpool.model.assays import Binary, Diluted, Gaussian, Ideal, Qpcr
from gridpool.model.bench import Bench, Copies
from gridpool.model.decoders.decoding import decode
from gridpool.model.decoders.definite import Dd, Definite, Scomp
from gridpool.model.decoders.local import Comp, Paper, Retest, Suspects
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.designs.grid import Grid
from gridpool.model.designs.hyper import Hyper
from gridpool.model.designs.random import Random
from gridpool.model.designs.rectangle import Rectangle
from gridpool.model.designs.redrawn import Bernoulli, NearConstant, Redrawn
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
from gridpool.model.populations import Fixed, Independent, Risk
from gridpool.model.readings import Prior, Readings
from gridpool.model.schemes.by_risk import ByRisk
from gridpool.model.schemes.classical import Halving, MasterArray, Sterrett
from gridpool.model.schemes.deconvolution import Deconvolution
from gridpool.model.schemes.staged import Dorfman, Single, ThreeStage

__all__ = [
    "Assay",
    "Bench",
    "Bernoulli",
    "Binary",
    "ByRisk",
    "Calls",
    "Comp",
    "Copies",
    "CtMixture",
    "CtValues",
    "Dd",
    "Decoder",
    "Deconvolution",
    "Definite",
    "Design",
    "Diluted",
    "Dorfman",
    "Fixed",
    "Gaussian",
    "Grid",
    "Halving",
    "Hyper",
    "Ideal",
    "Independent",
    "LoadModel",
    "MasterArray",
    "NearConstant",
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
    "Redrawn",
    "ReedSolomon",
    "Retest",
    "Risk",
    "RiskClass",
    "Scheme",
    "Scomp",
    "Single",
    "Sterrett",
    "Suspects",
    "ThreeStage",
    "Uniform",
    "ct_from_load",
    "decode",
    "load_from_ct",
]
