"""The best efficiency of each decoder, against prevalence."""

from matplotlib.figure import Figure

from gridpool.analysis.results import Results
from gridpool.figures.by_method import draw_costs


def draw(results: Results) -> Figure:
    return draw_costs(results, "decoder", "Efficiency of each decoder's best design", "dorfman")
