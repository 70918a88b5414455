"""The built-in kinds of each part. Jobs never import this, so a new kind outdates no shard."""

from collections.abc import Callable
from typing import Any

from gridpool import model
from gridpool.plugins.from_files import ct_file, design_file

BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "schemes": {
        "grid": model.Grid,
        "rectangle": model.Rectangle,
        "random": model.Random,
        "hyper": model.Hyper,
        "reed_solomon": model.ReedSolomon,
        "file": design_file,
    },
    "loads": {"uniform": model.Uniform, "ct_mixture": model.CtMixture, "ct_file": ct_file},
    "assay": {"ideal": model.Ideal, "qpcr": model.Qpcr},
    "decoders": {
        "paper": model.Paper,
        "retest": model.Retest,
        "comp": model.Comp,
        "suspects": model.Suspects,
        "definite": model.Definite,
        "posterior": model.Posterior,
    },
}
