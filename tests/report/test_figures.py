import io
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import RELEASED, ROOT
from in_process import graph_of, run, run_step
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from matplotlib.text import Text

from gridpool import exact_rates, load
from gridpool.errors import InputError
from gridpool.report.figures.index import possible_figures
from gridpool.report.figures.style import drawn, render_all, save
from gridpool.report.summary import summary
from gridpool.study.schema import PAPERS_SIZES

STUDIES = {
    "one cell": "replicates: 1\ngrid: {n: 5, L: 2, p: 0.02, K: 1}\nlimits: {epsilon: 0.1}",
    "nothing feasible": "grid: {n: [7, 9], L: [2, 3], p: [0.5, 0.9], K: inf}\n"
    "decoders: [paper, comp]",
    "forty p": "replicates: 30\ngrid: {n: [5, 11], L: [3, 4], K: 30, p: {from: 0.005, to: 0.2, "
    "step: 0.005}}\nlimits: {epsilon: [0.02, 0.2]}",
    "designs": "grid: {n: [6, 7], L: 3, p: 0.4, K: 5}\nlimits: {epsilon: 0.5, eta: 0.9}\n"
    "schemes: [grid, {kind: hyper, items: 20, pools: [6, 12]}]\ndecoders: [paper, definite]",
    "qpcr": "grid: {n: [5, 7], L: 3, p: 0.05}\nlimits: {epsilon: 0.2}\nloads: ct_mixture\n"
    "assay: {kind: qpcr, noise_sd: [0.2, 1], cutoff: 40, dropout: 0, contamination: 0}\n"
    "certify: false\ndecoders: [comp, {kind: paper, tolerance: [1, 2]}]",
}


def words_of(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text)).split()


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def percentages_in(text):
    return [float(number) / 100 for number in re.findall(r"([\d.]+)%", text)]


def points_of(ax, marker):
    return [
        xy for one in ax.lines if one.get_marker() == marker for xy in one.get_xydata().tolist()
    ]


@pytest.mark.filterwarnings("error::UserWarning")  # such as a layout that collapsed
@pytest.mark.parametrize(("name", "width"), [*zip(STUDIES, [7, 3.5, 3.5, 7, 7], strict=True)])
@pytest.mark.slow
def test_every_figure_adapts_to_the_grid_and_has_a_caption_but_no_title(results_of, name, width):
    stored = results_of(STUDIES[name])
    names = possible_figures(stored.study, stored.results.outline).keys()
    for figure in (stored.figure(one, width) for one in names - {"poisson_limit", "toy_example"}):
        figure.savefig(io.BytesIO(), dpi=20)
        assert "nan" not in [*words_of(figure), *re.findall(r"\w+", figure.caption)]
        assert figure.caption.endswith(".") and figure.get_figheight() < 10
        assert ("tables have all" in figure.caption) == bool(figure.get_suptitle())
        assert not any(one.get_title().get_text() for one in figure.legends)
        assert len(figure.axes) > 1 or not figure.axes[0].get_title()
        sentences = figure.caption.split(". ")
        assert len(set(sentences)) == len(sentences)
    assert "nan" not in summary(stored.results).split()


def test_the_papers_figures_show_the_tables_numbers_and_no_more(results_of):
    grid = PAPERS_SIZES | {"p": [0.05, 0.1, 0.2], "K": 30}
    stored = results_of(f"replicates: 2\ngrid: {grid}\nfigures: {{rule: exact}}")
    for name, expected in (("optimal_L", ["8", "–"]), ("optimal_n", ["19", "–"])):
        figure = stored.figure(name)
        texts = [text.get_text() for text in figure.axes[0].texts]
        assert [texts[0], texts[6]] == expected
        assert all(re.fullmatch(r"\d+|–", text) for text in texts)
        assert name[-1] in figure.axes[-1].get_xlabel().split()  # the scale says what they are

    figure = stored.figure("efficiency")
    (ax,) = figure.axes
    assert legend_of(figure) == ["ε = 2%", "ε = 8%", "ε = 20%", "Dorfman", "Mézard", "Lower bound"]
    two_points = points_of(ax, "o")
    assert two_points[0] == pytest.approx([0.05, 8 / 19]) and len(two_points) == 2
    assert ax.lines[1].get_xydata() == pytest.approx(np.array(two_points))
    slope, _ = np.polyfit(*np.transpose(points_of(ax, "^")), 1)
    assert np.polyfit(*ax.lines[5].get_data(), 1)[0] == pytest.approx(slope)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear") and not ax.texts
    lacking = stored.optimal.query("rule == 'exact' and not feasible")
    stated = re.search(r"p = ([\d.]+) \(ε = (.*?)\)", figure.caption)
    assert {float(stated[1])} == set(lacking["p"])
    assert percentages_in(stated[2]) == lacking["epsilon"].tolist()
    assert "exact" in figure.caption and 0.01 in percentages_in(figure.caption)


def test_a_wide_range_of_prevalences_gets_logarithmic_axes(results_of):
    stored = results_of("replicates: 2\ngrid: {n: 5, L: 3, p: [0.02, 0.41], K: 30}")
    (ax,) = stored.figure("efficiency").axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_long_row_labels_stay_inside_the_saved_image(results_of, tmp_path):
    figure = results_of("grid: {n: [5, 7], L: 2, p: [0.05, 0.4], K: [2, 200]}").figure("selection")
    save(figure, [tmp_path / "selection.png"])
    image = imread(tmp_path / "selection.png")
    assert image[:, :2].min() == image[:, -2:].min() == 1


def test_the_selection_figure_holds_the_doubts(results_of):
    stored = results_of(
        "grid: {n: [11, 17], L: {from: 5, to: 9}, p: [0.05, 0.1], K: [5, 30]}\ncertify: false"
    )
    figure = stored.figure("selection")
    rows = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    optimal = stored.optimal.query("epsilon == 0.02")
    optimal["y"] = [rows.index(f"K = {one.K:g}, p = {one.p:g}") for one in optimal.itertuples()]
    chosen, exact = (optimal.query(f"rule == '{r}' and feasible") for r in ("estimate", "exact"))
    exceeding = chosen.query("fn_exact >= 0.02 or fp_exact >= 0.01")
    for marker, expected in (("|", exact), ("D", exceeding), ("o", chosen.drop(exceeding.index))):
        shown = sorted(points_of(figure.axes[0], marker))
        assert shown == sorted(expected[["efficiency", "y"]].to_numpy().tolist()) != []
    bands = sorted(x for x, _ in points_of(figure.axes[0], "<"))
    undecided = optimal.query("rule == 'estimate'")["efficiency_undecided"].dropna()
    assert bands == sorted(undecided) != []
    savings = percentages_in(" ".join(text.get_text() for text in figure.axes[0].texts))
    assert savings == pytest.approx(
        chosen.sort_values("y")["possible_saving"].dropna().tolist(), abs=0.01
    )
    hollow = [line for line in figure.axes[0].lines if line.get_markerfacecolor() == "white"]
    assert sum(len(line.get_xdata()) for line in hollow) == chosen["on_edge"].notna().sum() > 0

    figure = stored.figure("efficiency")
    shown = stored.optimal.query("rule == 'estimate' and feasible")
    exceeding = shown.query("fn_exact >= epsilon or fp_exact >= eta")
    hollow = [line for ax in figure.axes for line in ax.lines if line.get_mfc() == "white"]
    assert sorted(y for line in hollow for y in line.get_ydata()) == sorted(exceeding["efficiency"])
    stated = re.search(r"(\d+) of the (\d+) [^.;]*exact rates", figure.caption)
    assert [*map(int, stated.groups())] == [len(exceeding), len(shown)]

    for ax, error in zip(stored.figure("agreement").axes, ("fn", "fp"), strict=False):
        assert ax.lines[0].get_ydata().tolist() == stored.rates[f"{error}_rate"].tolist()
        assert ax.get_ylim()[0] < 0


def test_the_sensitivity_figure_keeps_its_sparse_bins(results_of):
    stored = results_of(STUDIES["qpcr"].replace("0.2}", "0.2, eta: 0.5}"))
    shown = stored.figure("sensitivity").axes[1].lines[0].get_xdata() - 0.5
    bins = stored.sensitivity.query("decoder == 'comp' and noise_sd == 1 and ct >= @shown[0]")
    assert list(shown) in bins.groupby("n")["ct"].agg(list).tolist()
    assert bins["positives"].min() < 20


def test_the_sensitivity_figure_says_what_it_leaves_out_at_the_strong_end(results_of):
    stored = results_of(
        "grid: {n: 23, L: 2, p: 0.05}\nloads: ct_mixture\nassay: qpcr\ndecoders: [comp]"
    )
    figure = stored.figure("sensitivity")
    start, least = map(float, re.search(r"at Ct (\d+).* least ([\d.]+)%", figure.caption).groups())
    strong = stored.sensitivity.query("ct < @start")
    assert 0 <= 100 * strong["found"].sum() / strong["positives"].sum() - least < 0.1
    assert figure.axes[0].lines[0].get_xdata()[0] == start + 0.5


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_workers_draw_the_same_files_and_are_forked_only_on_linux(tmp_path, monkeypatch, platform):
    stored = load(RELEASED / "0e40fda" / "results" / "ideal")
    figures, forks, fork = [stored.drawing("optimal_n")], [], os.fork
    monkeypatch.setattr("gridpool.report.figures.style.sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    captions = render_all(stored.results, figures, tmp_path, ["svg"], workers=2)
    assert bool(forks) == (platform == "linux")
    figure = stored.figure("optimal_n")
    save(figure, [tmp_path / "alone.svg"])
    assert captions == {"optimal_n": figure.caption}
    assert (tmp_path / "optimal_n.svg").read_bytes() == (tmp_path / "alone.svg").read_bytes()


def test_a_pdf_embeds_its_text_as_truetype(tmp_path):
    save(drawn("paper.draw_poisson_limit", None), [tmp_path / "figure.pdf"])
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content


def test_the_index_needs_no_matplotlib():
    code = "import sys, gridpool.report.figures.index; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_toy_example_shows_each_outcome():
    outcomes = {"Positive, found", "Positive, missed", "Negative, called positive"}
    assert set(legend_of(drawn("paper.draw_toy_example", None))) == outcomes


def test_a_figure_cannot_be_left_out_of_the_index_or_lack_a_caption(monkeypatch):
    folder = ROOT / "src" / "gridpool" / "report" / "figures"
    functions = {
        f"{path.stem}.{name}"
        for path in folder.glob("*.py")
        for name in re.findall(
            r"^def ([^_]\w*)\([^:]*: Results\) -> StyledFigure", path.read_text("utf-8"), re.M
        )
    }
    assert "misses.draw_league" in functions
    listed = re.findall(r'"(\w+\.draw\w*)"', (folder / "index.py").read_text("utf-8"))
    assert functions <= {*listed}, "add it to index.py"
    monkeypatch.setattr("gridpool.report.figures.paper.draw_toy_example", lambda _: object())
    with pytest.raises(TypeError, match="no caption"):
        drawn("paper.draw_toy_example", None)


@pytest.mark.slow
def test_a_run_and_plot_write_the_same_files_and_leave_the_rest_to_be_asked_for(results_of, cli):
    stored = results_of(
        "replicates: 5\ngrid: {n: 5, L: 2, p: 0.4}\nloads: ct_mixture\n"
        "figures: {sweeps: {x: p, y: ppv}}"
    )
    graph, folder = graph_of(), Path("results/study/figures")
    run_step(graph, graph.plots)
    made = {path: path.read_bytes() for path in folder.iterdir()}
    captions = made[folder / "captions.md"].decode()
    assert re.findall("^## (.*)", captions, re.M) == stored.figure_names
    assert stored.figure_names == ["ppv_by_p", "efficiency", "sensitivity", "agreement"]
    assert stored.figure("efficiency").caption in captions

    (folder / "captions.md").unlink()
    assert "replace" not in cli("plot results/study")
    assert "optimal_L.md" in cli("plot results/study optimal_L --width 3.5")
    assert stored.figure("optimal_L").caption in (folder / "optimal_L.md").read_text("utf-8")
    assert all(path.read_bytes() == content for path, content in made.items())
    assert "Did you mean 'optimal_n'" in cli("plot results/study optimal-n", fails=True)
    with pytest.raises(InputError, match="inches"):
        stored.figure("efficiency", width=0)

    run()
    assert (folder / "optimal_L.png").exists()
    run("study.yaml", "figures={rule: confident}")
    assert not list(folder.iterdir()) and list(folder.parent.glob("history/*/figures/optimal_L.md"))


def test_a_certified_studys_figures_go_by_its_certified_rates(results_of, here):
    here(  # a population for which no formula is known
        "class Alike:\n batches_are_alike = True\n"
        " def draw(self, rng, shape, p): return rng.random(shape) < p",
        "own.py",
    )
    stored = results_of(
        "replicates: 3\ncertify: {budget: 3e5}\ngrid: {n: [5, 7, 11], L: [2, 3, 4], p: 0.03}\n"
        "limits: {epsilon: [0.1, 0.3], eta: 0.05}\nloads: ct_mixture\ndecoders: [paper, retest]\n"
        "population: {kind: 'own.py:Alike'}"
    )
    best = stored.optimal.query("rule == 'certified' and decoder == 'paper'")
    ax = stored.figure("feasible_map").axes[0]
    grades = np.reshape(ax.collections[0].get_array(), (3, 3))
    for grade, (n, L) in enumerate(best[["n", "L"]].to_numpy()):
        assert grades[[2, 3, 4].index(L), [5, 7, 11].index(n)] <= grade
    for row, column in zip(*np.nonzero(grades == 0), strict=True):
        floor = best[["efficiency", "efficiency_undecided"]].iloc[0].min()
        assert [2, 3, 4][row] / [5, 7, 11][column] >= floor

    strictest = best.iloc[:1]
    seen = stored.sensitivity.merge(strictest[["decoder", "n", "L"]])["positives"].sum()
    expected = 0.03 * (strictest["replicates"] * strictest["items"]).item()
    assert seen > expected - 5 * expected**0.5 > 100
    assert [ax.get_title() for ax in stored.figure("sensitivity").axes] == ["ε = 10%", "ε = 30%"]


def test_a_figure_takes_a_width_and_a_font(results_of):
    stored = results_of(STUDIES["designs"])
    figure = stored.figure("schemes", width=3.5, style={"font.family": "serif"})
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.get_figwidth() == 3.5
    assert figure.axes[0].get_position().height * figure.get_figheight() > 0.6
    assert {text.get_fontfamily()[0] for text in figure.findobj(Text)} == {"serif"}
    assert {"grid, 1 round", "grid, 2 rounds"} <= {t.get_text() for t in figure.findobj(Text)}


def test_figures_of_risk_classes_say_whose_n_they_show_and_none_is_empty(results_of):
    stored = results_of(
        "replicates: 20\ngrid: {n: [3, 5], L: [2, 3], p: 0.05, K: 30}\nlimits: {epsilon: 0.5}\n"
        "population: {kind: risk, classes: [[0.5, 1], [0.5, 4]]}\n"
        "schemes: [{kind: by_risk, items: 100}, dorfman]\ndecoders: [paper, comp]"
    )
    assert "agreement" not in stored.figure_names
    for name in ("optimal_n", "feasible_map", "tradeoff"):
        assert re.search(r"by_risk[^.]*largest", stored.figure(name).caption)

    figure = stored.figure("classes")
    rows = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    best = stored.optimal.query("rule == 'estimate' and scheme == 'by_risk' and decoder == 'paper'")
    classes = stored.classes.merge(best[["scheme", "decoder", "n_1", "L_1", "n_2", "L_2"]])
    for ax, measure in zip(figure.axes, ("fn_rate", "fp_rate"), strict=True):
        points = points_of(ax, "o") + points_of(ax, "s")
        shown = [x for x, y in points if rows[round(y)] == "by_risk, paper"]
        assert shown == classes[measure].tolist() and len(shown) == 2
    assert re.findall(r"[\d.]+", legend_of(figure)[1]) == ["2", "50", "1.6"]  # 4 / 2.5


@pytest.mark.filterwarnings("error")
def test_a_searched_study_shows_its_certified_designs(results_of):
    stored = results_of(
        "grid: {p: [0.05, 0.1], K: 1}\nlimits: {epsilon: 0.2, eta: 0.2}\ndecoders: [comp]\n"
        "assay: {kind: binary, sensitivity: 0.99, specificity: 0.99}\n"
        "schemes:\n- {kind: dorfman, n: {auto: true, from: 2, to: 8}}\n"
        "- {kind: grid, n: {auto: true, from: 3, to: 8}, L: 2}"
    )
    assert not {"feasible_map", "agreement"} & {*stored.figure_names}
    assert "optimal_n" in stored.figure_names
    best = stored.optimal.query("p == 0.05")
    league, schemes = (stored.figure(name).axes[0] for name in ("league", "schemes"))
    shown = sorted(points_of(league, "o") + points_of(league, "s"))
    assert shown == sorted(best[["fn_rate", "efficiency"]].to_numpy().tolist())
    assert sorted(x for x, _ in points_of(schemes, "o")) == sorted(best["efficiency"])

    dorfman = best.query("scheme == 'dorfman'").iloc[0]
    (simulated,) = best.query("scheme == 'grid'")[["fn_low", "fn_high"]].to_numpy().tolist()
    bars = [bar[:, 0].tolist() for one in league.collections for bar in one.get_segments()]
    assert simulated in bars and simulated[0] < simulated[1]
    sweep = stored.figure("sweep", x="p", y="efficiency").axes[0]
    assert points_of(sweep, "o")[0] == [0.05, dorfman["efficiency"]]
    assert len(points_of(sweep, "o")) == 2


def test_a_search_that_tests_one_class_singly_gets_its_figure_by_class(results_of):
    stored = results_of(
        "grid: {n: {auto: true, from: 3, to: 12}, L: 2, p: 0.1, K: 1}\ndecoders: [comp]\n"
        "limits: {epsilon: 0.05, eta: 0.008}\nschemes: [{kind: by_risk, items: 1000}]\n"
        "population: {kind: risk, classes: [[0.9, 1], [0.1, 40]]}"
    )
    assert stored.optimal["n_2"].tolist() == [1]
    false_positives = stored.figure("classes").axes[1]
    (pooled,), (single,) = (points_of(false_positives, marker) for marker in "os")
    assert single[0] == 0 < pooled[0] < 0.01


def test_the_map_keeps_grey_for_failure_and_says_where_no_design_meets_the_limits(results_of):
    stored = results_of("replicates: 30\ngrid: {n: [7, 11], L: [3, 4], p: [0.02, 0.6], K: 30}")
    figure = stored.figure("feasible_map")
    ax, without = figure.axes
    *meets, exceeds = (np.ptp(to_rgb(one)) for one in ax.collections[0].get_cmap().colors)
    assert len(meets) == 3 and min(meets) > 0.25 > 0.05 > exceeds
    assert not ax.texts and "No design" in without.texts[0].get_text()


def test_two_schemes_with_the_same_design_both_show_in_the_league(results_of):
    stored = results_of(
        "replicates: 20\ngrid: {n: 5, L: 3, p: 0.02, K: 30}\n"
        "schemes: [grid, {kind: grid, label: b}]"
    )
    below, above = (
        one for one in stored.figure("league").axes[0].lines if one.get_marker() in "os"
    )
    assert below.get_xydata().tolist() == above.get_xydata().tolist()
    assert below.get_markersize() >= 2 * above.get_markersize()


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_figure_copes_with_a_method_that_has_no_design_small_enough(results_of):
    stored = results_of(
        "grid: {p: 0.1}\nloads: ct_mixture\ncertify: {budget: 1e5}\nscenarios: {a: {p: 0.2}}\n"
        "limits: {epsilon: 0.3, max_rounds: 2}\ndecoders: [comp]\nschemes:\n"
        "- {kind: three_stage, n: {auto: true, from: 4, to: 6}, subpool: 2}\n"
        "- {kind: dorfman, n: {auto: true, from: 2, to: 4}}"
    )
    assert set(stored.rates["scheme"]) == {"dorfman"}
    figures = {
        name: stored.figure(name) for name in possible_figures(stored.study, stored.results.outline)
    }
    figures["sweep"] = stored.figure("sweep", x="p", y="fn_rate")
    for figure in figures.values():
        assert "nan" not in [*words_of(figure), *re.findall(r"\w+", figure.caption)]
    rows = [label.get_text() for label in figures["schemes"].axes[0].get_yticklabels()]
    assert rows == ["dorfman, 2 rounds", "three_stage"]


@pytest.mark.parametrize("certify", ["false", "{budget: 1e5}"])
def test_the_league_has_a_named_series_for_each_decoder(results_of, certify):
    stored = results_of(
        "replicates: 50\ngrid: {n: [11, 13, 19], L: [3, 4, 5], p: 5%, K: 30}\n"
        f"limits: {{epsilon: 30%}}\ncertify: {certify}\nschemes: [grid, dorfman]\n"
        "decoders: [paper, {kind: posterior, threshold: [0.1, 0.3]}]"
    )
    names = ["grid, paper, 1 round", "grid, posterior, 1 round", "dorfman, 2 rounds"]
    figure = stored.figure("league")
    assert legend_of(figure) == [*names, "Lower bound", "Limit ε"]
    cells = stored.rates.query("decoder == 'paper' and fp_exact < 0.01").sort_values("efficiency")
    front = cells[cells["fn_exact"] == cells["fn_exact"].cummin()]
    listed = stored.league.query("decoder == 'paper'")
    assert listed["fn_exact"].tolist() == front["fn_exact"].tolist()
    exact = stored.rates.query("decoder == 'paper'")[["fn_exact", "efficiency"]].to_numpy().tolist()
    assert points_of(figure.axes[0], "o") and all(
        point in exact for point in points_of(figure.axes[0], "o")
    )


@pytest.mark.parametrize("keys", ["figures: {rule: exact}\ncertify: false", ""])
@pytest.mark.slow
def test_figures_that_go_by_exact_rates_do_not_depend_on_the_seed(results_of, keys):
    study = (
        "replicates: 2\ngrid: {n: [5, 11, 43], L: [2, 3, 5], p: 0.2%, K: 30}\n"
        f"limits: {{epsilon: 1%}}\nschemes: [grid, dorfman]\nscenarios: {{a: {{p: 1%}}}}\n{keys}\n"
    )

    def drawn_with(seed):
        stored = results_of(f"{study}seed: {seed}")
        names = ("league", "selection", "scenarios", "feasible_map")
        axes = {name: stored.figure(name).axes[0] for name in names}
        shades = axes["feasible_map"].collections[0].get_array().tolist()
        points = {name: points_of(ax, "o") for name, ax in axes.items()}
        assert not points_of(axes["selection"], "<") + points_of(axes["selection"], "D")
        return points, shades

    points, shades = drawn_with(1)
    assert (points, shades) == drawn_with(2) and all(points.values())
    every = [(exact_rates(n, L, 0.002, 30).fn, L / n) for n in (5, 11, 43) for L in (2, 3, 5)]
    assert all(any(point == pytest.approx(one) for one in every) for point in points["league"])
