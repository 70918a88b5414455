"""Both error rates against L for several K, as np → ln 2 (Section 4)."""

import math

from matplotlib.figure import Figure

from gridpool.figures.style import finish, panels, series
from gridpool.theory import poisson_limit

_LEVELS = (2, 5, 10, 30, 200, math.inf)
_DIRECTIONS = range(2, 15)


def draw(_: object) -> Figure:
    figure, (misses, false_calls) = panels(2, height=2.7)
    for index, K in enumerate(_LEVELS):
        rates = [poisson_limit(math.log(2), L, K) for L in _DIRECTIONS]
        style = series(index) | {"markersize": 3}
        label = f"K = {K}" if math.isfinite(K) else "K = ∞ (FP = 0)"
        misses.semilogy(_DIRECTIONS, [r.fn for r in rates], **style, label=label)
        if math.isfinite(K):
            false_calls.semilogy(_DIRECTIONS, [r.fp for r in rates], **style)
    for ax, name in ((misses, "FN rate"), (false_calls, "FP rate")):
        ax.set(ylabel=name, xticks=_DIRECTIONS[::2])
        ax.minorticks_off()
    title = "Error rates of Algorithm 1 in the Poisson limit, np → ln 2"
    return finish(figure, title, "Pools for each item L")
