"""The paper's Figure 5."""

from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures.choices import draw_choices


def draw(results: Results) -> Figure:
    return draw_choices(results, "n", "Best pool size n")
