"""The built-in kinds of each part. Jobs never import this, so a new kind outdates no shard."""

from collections.abc import Callable
from typing import Any

from gridpool import model
from gridpool.plugins.from_files import ct_file

BUILT_IN: dict[str, dict[str, Callable[..., Any]]] = {
    "loads": {"uniform": model.Uniform, "ct_mixture": model.CtMixture, "ct_file": ct_file},
    "assay": {"ideal": model.Ideal, "qpcr": model.Qpcr},
    "decoders": {
        "paper": model.Paper,
        "retest": model.Retest,
        "comp": model.Comp,
        "posterior": model.Posterior,
    },
}
