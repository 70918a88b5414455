import io
from importlib import import_module

import pytest
from conftest import ROOT
from in_process import run
from matplotlib.text import Text

from gridpool import load
from gridpool.analysis.summary import summary
from gridpool.figures.index import FIGURES

STUDIES = {
    "one cell": "replicates: 1\ngrid: {n: 5, L: 2, p: 0.02, K: 1}\nlimits: {epsilon: 0.1}",
    "nothing feasible": "grid: {n: [7, 9], L: [2, 3], p: [0.5, 0.9], K: inf}\n"
    "decoders: [paper, comp]",
    "forty p": "replicates: 30\ngrid: {n: [5, 11], L: [3, 4], K: 30, p: {from: 0.005, to: 0.2, "
    "step: 0.005}}\nlimits: {epsilon: [0.02, 0.2]}",
    "designs": "grid: {n: [6, 7], L: 3, p: 0.4, K: 5}\nlimits: {epsilon: 0.5, eta: 0.9}\n"
    "schemes: [grid, {kind: hyper, items: 20, pools: [6, 12]}]\ndecoders: [paper, definite]",
    "qpcr": "grid: {n: [5, 7], L: 3, p: 0.05}\nlimits: {epsilon: 0.2}\nloads: ct_mixture\n"
    "assay: {kind: qpcr, noise_sd: [0.2, 1]}\ndecoders: [comp, {kind: paper, tolerance: [1, 2]}]",
}


@pytest.fixture
def results_of(here):
    def results(text):
        here(text)
        run()
        return load("results/study")

    return results


def draw(name, results):
    return import_module(f"gridpool.figures.{name}").draw(results)


@pytest.mark.filterwarnings("error::UserWarning")  # such as a layout that collapsed
@pytest.mark.parametrize("name", STUDIES)
def test_every_figure_and_the_summary_adapt_to_the_grid(results_of, name):
    stored = results_of(STUDIES[name])
    results = stored.results
    for figure_name in set(stored.figure_names) - {"poisson_limit"}:
        figure = draw(figure_name, results)
        figure.savefig(io.BytesIO(), dpi=20)
        words = " ".join(text.get_text() for text in figure.findobj(Text)).split()
        assert figure.get_suptitle() and "nan" not in words and figure.get_figheight() < 12
    text = summary(results)
    assert "settings have a feasible design" in text
    assert ("edge of the grid" in text) == (name in ("forty p", "qpcr", "designs"))
    assert ("Dorfman's scheme misses" in text) == ("(ideal)" in text) == (name == "qpcr")


def test_figures_show_the_tables_numbers_and_mark_the_gaps(results_of):
    results = results_of(
        "grid: {p: [0.05, 0.2], K: 30}\nlimits: {epsilon: 0.02}\nfigures: {rule: exact}"
    ).results
    for name, expected in (("optimal_L", ["8", "–"]), ("optimal_n", ["19", "–"])):
        assert [text.get_text() for text in draw(name, results).axes[0].texts] == expected
    (ax,) = draw("efficiency", results).axes
    dots = [
        xy for line in ax.lines if line.get_marker() == "o" for xy in line.get_xydata().tolist()
    ]
    optimum, gap = dots
    assert optimum == pytest.approx([0.05, 8 / 19])
    assert gap[0] == 0.2 and gap[1] > ax.get_yticks().max()
    assert ax.texts[0].get_text() == "No feasible design"


def test_the_toy_example_shows_each_outcome():
    legend = draw("toy_example", None).legends[0]
    assert {text.get_text() for text in legend.get_texts()} == {"Found", "Missed", "False call"}


def test_every_figure_has_a_caption():
    assert {path.name for path in ROOT.glob("workflow/report/*.png.rst")} == {
        f"{name}.png.rst" for name in FIGURES
    }
