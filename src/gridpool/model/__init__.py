"""The model: designs, schemes, populations, load models, assays and decoders.

It holds arrays and numbers only. The names below are what a user's own class may import.
"""

from gridpool.model.assays import Binary, Diluted, Gaussian, Ideal, Qpcr, Sum
from gridpool.model.bench import Bench, Copies
from gridpool.model.decoders.nnls import Nnls
from gridpool.model.decoders.plain import Comp, Dd, Definite, Paper, Retest, Scomp, Suspects, decode
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.deconvolution import Deconvolution
from gridpool.model.designs.design import Design, NoSuchDesign
from gridpool.model.designs.families import Hyper, Random, ReedSolomon
from gridpool.model.designs.grid import ByRisk, Grid, Rectangle
from gridpool.model.designs.redrawn import Bernoulli, NearConstant, Redrawn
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
from gridpool.model.populations import Beta, Fixed, Independent, Risk
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings
from gridpool.model.schemes import (
    Dorfman,
    FourStage,
    Halving,
    MasterArray,
    Single,
    SquareArray,
    Sterrett,
    ThreeStage,
)

__all__ = [
    "Assay",
    "Bench",
    "Bernoulli",
    "Beta",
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
    "FourStage",
    "Gaussian",
    "Grid",
    "Halving",
    "Hyper",
    "Ideal",
    "Independent",
    "LoadModel",
    "MasterArray",
    "NearConstant",
    "Nnls",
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
    "SquareArray",
    "Sterrett",
    "Sum",
    "Suspects",
    "ThreeStage",
    "Uniform",
    "ct_from_load",
    "decode",
    "load_from_ct",
]
