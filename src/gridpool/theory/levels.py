"""Means over the K load levels, at a cost that does not grow with K."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridpool.model.arrays import Array

_NODES = 32
_HALVINGS = 13


@lru_cache(64)
def level_rule(K: float) -> tuple[Array, Array]:
    """Depths d = 1 − j/K below the top load, and weights that average over j = 1 … K.

    Few levels are listed one by one. Many are covered by Gaussian quadrature for evenly spaced
    points, on panels that halve toward the top load, where a crowded pool's reading lies.

    >>> depth, weight = level_rule(10**6)
    >>> round(float(weight @ depth), 10)
    0.4999995
    """
    if K <= _NODES * _HALVINGS:
        return np.arange(K) / K, np.full(int(K), 1 / K)
    edges = np.concatenate([[0], 0.5 ** np.arange(_HALVINGS)[::-1]])
    if math.isfinite(K):
        edges = np.unique(np.rint(edges * K)) / K
    depths, weights = [], []
    for low, high in pairwise(edges):
        width = high - low
        nodes, weight = _gauss(round(width * K) if math.isfinite(K) else K)
        depths.append(low + width * nodes)
        weights.append(width * weight)
    return np.concatenate(depths), np.concatenate(weights)


def _gauss(count: float) -> tuple[Array, Array]:
    """The Gauss rule for a mean over 0, 1/count, … below 1, by Golub and Welsch's method."""
    if count <= _NODES:
        return np.arange(count) / count, np.full(int(count), 1 / count)
    k = np.arange(1, _NODES)
    # The recurrence of the discrete Chebyshev polynomials; Legendre's when count is infinite.
    coupling = k / 2 * np.sqrt((1 - (k / count) ** 2) / (4 * k * k - 1))
    nodes, vectors = np.linalg.eigh(np.diag(coupling, -1))
    return nodes + (1 - 1 / count) / 2, vectors[0] ** 2
