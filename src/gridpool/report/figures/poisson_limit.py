"""The figure of both error rates against L as np → ln 2, which stands for the paper's Figure 2."""

import math

from gridpool.report.figures import captions, palette
from gridpool.report.figures.axes import rate_scale
from gridpool.report.figures.page import Page
from gridpool.report.figures.style import StyledFigure
from gridpool.theory import poisson_limit

_LEVELS = (2, 5, 10, 30, 200, math.inf)
_DIRECTIONS = range(2, 15)


def draw(_: object) -> StyledFigure:
    page = Page()
    misses, false_calls = page.panels([[], []], height=2.6)
    for index, K in enumerate(_LEVELS):
        rates = [poisson_limit(math.log(2), L, K) for L in _DIRECTIONS]
        style = palette.of_step(index, len(_LEVELS)) | {"markersize": 3, "linewidth": 0.8}
        label = f"K = {K if math.isfinite(K) else '∞'}"
        misses.plot(_DIRECTIONS, [one.fn for one in rates], **style, label=label)
        false_calls.plot(_DIRECTIONS, [one.fp for one in rates], **style)
    for ax, name in ((misses, "False negative rate (%)"), (false_calls, "False positive rate (%)")):
        ax.set(ylabel=name, xticks=_DIRECTIONS[::2])
        rate_scale(ax, "y", 0.7, 1e-6)
    page.remark(captions.RATES)
    caption = (
        "The error rates of Algorithm 1 in the limit of large pools, with the pool size n times "
        "the prevalence p held at ln 2, as the paper's Section 6 recommends. More load levels K "
        "mean fewer false positives, and none at K = ∞. They also mean more misses, because ties "
        "by chance rescue some hidden positives."
    )
    return page.finish(caption, "Pools per item L")
