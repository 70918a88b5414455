"""The paper's Figure 4."""

from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures.choices import draw_choices


def draw(results: Results) -> Figure:
    return draw_choices(results, "L", "Best number of pools for each item, L")
