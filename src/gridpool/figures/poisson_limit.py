"""Both error rates against L for several K, as np → ln 2. It stands for the paper's Figure 2."""

import math

from matplotlib.figure import Figure

from gridpool.figures import palette
from gridpool.figures.axes import rate_scale
from gridpool.figures.page import Page
from gridpool.theory import poisson_limit

_LEVELS = (2, 5, 10, 30, 200, math.inf)
_DIRECTIONS = range(2, 15)


def draw(_: object) -> Figure:
    page = Page()
    misses, false_calls = page.panels(2, height=2.7)
    for index, K in enumerate(_LEVELS):
        rates = [poisson_limit(math.log(2), L, K) for L in _DIRECTIONS]
        style = palette.of_step(index, len(_LEVELS)) | {"markersize": 3, "linewidth": 0.8}
        label = f"K = {K if math.isfinite(K) else '∞'}"
        misses.plot(_DIRECTIONS, [one.fn for one in rates], **style, label=label)
        false_calls.plot(_DIRECTIONS, [one.fp for one in rates], **style)
    for ax, name in ((misses, "FN rate (%)"), (false_calls, "FP rate (%)")):
        ax.set(ylabel=name, xticks=_DIRECTIONS[::2])
        rate_scale(ax, "y", 0.7, 1e-6)
    title = "Error rates of Algorithm 1 in the Poisson limit, np → ln 2"
    return page.finish(title, "Pools for each item L")
