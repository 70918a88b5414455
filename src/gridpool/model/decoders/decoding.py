"""The function `decode`, which makes calls from readings without a study."""

import numpy as np
from numpy.typing import ArrayLike

from gridpool.errors import require
from gridpool.model.arrays import Array
from gridpool.model.decoders.local import Paper
from gridpool.model.designs.design import Design
from gridpool.model.parts import Decoder
from gridpool.model.readings import Prior, Readings


def decode(
    design: Design,
    readings: ArrayLike,
    decoder: Decoder | None = None,
    prior: Prior | None = None,
) -> Array:
    """Which items are called positive, given the readings of a design's pools.

    Args:
        design: The design that was tested.
        readings: One value for each pool, or a (pools, replicates) array. A negative pool reads 0,
            and larger is stronger. `load_from_ct` converts Ct values.
        decoder: The paper's Algorithm 1, if left out.
        prior: The prevalence, loads and assay, which `Posterior` needs.

    Returns:
        A boolean for each item, or an (items, replicates) array of them.

    >>> from gridpool import Grid
    >>> grid = Grid(3, 2)
    >>> decode(grid, grid.read([0, 0, 0, 0, 0.7, 0, 0, 0, 0])).nonzero()[0].tolist()
    [4]
    """
    values = np.asarray(readings, float)
    require(
        values.ndim <= 2 and values.shape[:1] == (design.n_pools,),
        f"Give one reading for each of the {design.n_pools} pools, not shape {values.shape}.",
    )
    require(
        np.all(np.isfinite(values) & (values >= 0)),
        "Every reading must be a finite number: 0 for a negative pool, above 0 for a positive one.",
    )
    seen = Readings(design, values.reshape(design.n_pools, -1), prior)
    positive = seen.decoded_by(decoder or Paper()).positive
    return positive.reshape(design.n_items, *values.shape[1:])
