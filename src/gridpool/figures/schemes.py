"""The best efficiency of each scheme, against prevalence."""

from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures.by_method import draw_costs


def draw(results: Results) -> Figure:
    return draw_costs(results, "scheme", "Efficiency of each scheme at its best", "bound")
