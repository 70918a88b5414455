"""The table of the built-in schemes, populations, load models, assays and decoders, by name.

Jobs never import this, so a new kind outdates no shard.
"""

from collections.abc import Callable
from typing import Any

from gridpool.model import assays, loads, populations
from gridpool.model.decoders import definite, local, posterior, safe
from gridpool.model.designs import fitted, grid, hyper, random, rectangle, redrawn, reed_solomon
from gridpool.model.schemes import by_risk, classical, deconvolution, staged
from gridpool.study.file_parts import ct_file, design_file

BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "schemes": {
        "grid": grid.Grid,
        "rectangle": rectangle.Rectangle,
        "random": random.Random,
        "hyper": hyper.Hyper,
        "reed_solomon": reed_solomon.ReedSolomon,
        "fitted": fitted.fitted,
        "bernoulli": redrawn.Bernoulli,
        "near_constant": redrawn.NearConstant,
        "file": design_file,
        "single": staged.Single,
        "dorfman": staged.Dorfman,
        "three_stage": staged.ThreeStage,
        "halving": classical.Halving,
        "sterrett": classical.Sterrett,
        "master_array": classical.MasterArray,
        "deconvolution": deconvolution.Deconvolution,
        "by_risk": by_risk.ByRisk,
    },
    "population": {
        "independent": populations.Independent,
        "fixed": populations.Fixed,
        "risk": populations.Risk,
    },
    "loads": {"uniform": loads.Uniform, "ct_mixture": loads.CtMixture, "ct_file": ct_file},
    "assay": {
        "ideal": assays.Ideal,
        "qpcr": assays.Qpcr,
        "diluted": assays.Diluted,
        "gaussian": assays.Gaussian,
        "binary": assays.Binary,
    },
    "decoders": {
        "paper": local.Paper,
        "retest": local.Retest,
        "comp": local.Comp,
        "suspects": local.Suspects,
        "definite": definite.Definite,
        "dd": definite.Dd,
        "scomp": definite.Scomp,
        "posterior": posterior.Posterior,
        "safe_posterior": safe.SafePosterior,
        "safe": safe.Safe,
    },
}
