"""Load models: how strong a positive item is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from gridpool.errors import require
from gridpool.model.abilities import LOADS
from gridpool.model.arrays import Array
from gridpool.model.parts import LoadModel

#: On the Ct scale a load is the number of cycles before this one, so that larger is stronger.
LAST_CYCLE = 60.0
MAX_LEVELS = 10**9

#: (weight, mean, SD) of SARS-CoV-2 Ct values. docs/method.md gives the source.
SARS_COV_2 = ((0.33, 20.13, 3.60), (0.54, 29.41, 3.02), (0.13, 34.81, 1.31))
#: The limit of detection on the scale of those Ct values, as their source has it.
SARS_COV_2_CUTOFF = 35.6


def load_from_ct(ct: ArrayLike) -> Array:
    """The load of a Ct value, which is the number of cycles before the 60th.

    Args:
        ct: One or more Ct values. An infinite one stands for a negative.

    Returns:
        An array of loads, of the same shape, with 0 for a negative.

    >>> load_from_ct([25, math.inf]).tolist()
    [35.0, 0.0]
    """
    return np.maximum(LAST_CYCLE - np.asarray(ct, float), 0)


def ct_from_load(load: ArrayLike) -> Array:
    """The Ct value of a load, as the reverse of `load_from_ct`.

    Args:
        load: One or more loads or readings on the Ct scale.

    Returns:
        An array of Ct values, of the same shape, with infinity for a load of 0.
    """
    load = np.asarray(load, float)
    return np.where(load > 0, LAST_CYCLE - load, np.inf)


def as_loads(drawn: Array, model: LoadModel) -> Array:
    """What `model.draw` returned, as floats on the scale of loads."""
    whole = drawn.dtype.kind in "iu"
    return (
        drawn / (LOADS.declared(model, "levels") or 1) if whole else drawn.astype(float, copy=False)
    )


def check_levels(K: float) -> None:
    require(
        np.ndim(K) == 0
        and not isinstance(K, str)
        and (math.inf == K or (1 <= K <= MAX_LEVELS and K % 1 == 0)),
        f"K must be a whole number from 1 to {MAX_LEVELS:,}, or float('inf'), not {K!r}.",
    )


@dataclass(frozen=True)
class Uniform(LoadModel):
    """The paper's load model. It draws a positive's load uniformly from the K levels 1/K, …, 1.

    Args:
        K: The number K of levels. The loads are uniform on {1/K, …, 1}, or on (0, 1] for K = inf.
    """

    K: float

    def __post_init__(self) -> None:
        check_levels(self.K)

    @property
    def levels(self) -> float:  # type: ignore[override]
        """K, the number of levels."""
        return self.K

    uniform_levels = levels

    def draw(self, rng: Generator, size: int) -> Array:
        if math.isinf(self.K):
            return 1 - rng.random(size)
        # NumPy draws 16-bit integers faster than 8-bit ones.
        dtype = np.uint16 if self.K < 2**16 else np.uint32
        return rng.integers(1, int(self.K), size, dtype, endpoint=True)

    def cdf(self, loads: Array) -> Array:
        """The chance that a positive's load is at most each of these."""
        if math.isinf(self.K):
            return np.clip(loads, 0, 1)
        level = np.rint(loads * self.K)
        return np.clip(level - (level / self.K > loads), 0, self.K) / self.K


@dataclass(frozen=True)
class CtMixture(LoadModel):
    """A load model. It draws a positive's cycle threshold (Ct) from a mixture of Gaussians.

    Args:
        components: The list of each component's weight, mean and SD. If left out, it is the mixture
            for SARS-CoV-2.
        shift: The Ct shift, in cycles. It is added to every Ct value, so more is weaker.
    """

    components: Sequence[Sequence[float]] = SARS_COV_2
    shift: float = 0.0

    ct_scale = True

    def __post_init__(self) -> None:
        form = "components must be rows of [weight, mean, SD]"
        try:
            weight, mean, sd = self._columns()
        except (TypeError, ValueError):
            require(False, f"{form}, such as [[0.4, 22, 3], [0.6, 30, 3]].")
        require(
            np.shape(self.components) == (weight.size, 3) and min(*weight, *sd) > 0,
            f"{form}, with weight and SD above 0.",
        )
        require(abs(weight.sum() - 1) < 1e-6, "the weights in components must add up to 1.")
        require(all((mean > 0) & (mean < 50)), "each mean Ct, after shift, must be from 0 to 50.")

    @property
    def atomless(self) -> bool:  # type: ignore[override]
        """Loads that `draw` holds at the weakest do tie, so there must be next to none."""
        _, mean, sd = self._columns()
        return bool(np.all(mean + 6 * sd < LAST_CYCLE - 1))

    @property
    def assay_defaults(self) -> dict[str, float]:
        """The values that suit these loads, for the parameters that an assay leaves unset."""
        is_built_in = np.array_equal(self.components, SARS_COV_2)
        return {"cutoff": SARS_COV_2_CUTOFF} if is_built_in else {}

    def _columns(self) -> tuple[Array, Array, Array]:
        weight, mean, sd = np.array(self.components, float).T
        return weight, mean + self.shift, sd

    def draw(self, rng: Generator, size: int) -> Array:
        weight, mean, sd = self._columns()
        component = rng.choice(weight.size, size, p=weight / weight.sum())
        # A positive stays positive, however weak.
        return load_from_ct(np.minimum(rng.normal(mean[component], sd[component]), LAST_CYCLE - 1))

    def cdf(self, loads: Array) -> Array:
        """The chance that a positive's load is at most each of these."""
        from scipy.special import ndtr

        weight, mean, sd = self._columns()
        return (weight * ndtr((loads[..., None] - load_from_ct(mean)) / sd)).sum(axis=-1)


class Empirical(LoadModel):
    """A load model that draws, with replacement, from the given loads."""

    def __init__(self, loads: ArrayLike) -> None:
        self._sorted = np.sort(np.asarray(loads, float))

    @property
    def values(self) -> Array:
        """The loads, from the weakest up."""
        return self._sorted

    def draw(self, rng: Generator, size: int) -> Array:
        return rng.choice(self._sorted, size)

    def cdf(self, loads: Array) -> Array:
        """The chance that a positive's load is at most each of these."""
        return np.searchsorted(self._sorted, loads, side="right") / self._sorted.size


class CtValues(Empirical):
    """A load model that draws, with replacement, from measured Ct values.

    Args:
        ct: The Ct values of positive samples, between 0 and 60.
    """

    ct_scale = True

    def __init__(self, ct: ArrayLike) -> None:
        ct = np.asarray(ct, float)
        require(
            ct.size and np.all((ct > 0) & (ct < LAST_CYCLE)),
            f"Give at least one Ct value, all between 0 and {LAST_CYCLE:g}.",
        )
        super().__init__(load_from_ct(ct))
